"""Models and markets of one shape, whatever their dates, so that tomorrow compiles nothing anew."""

from typing import TypeVar

import jax
import numpy as np

from jaxvar.core.records import Record, is_term_structure
from jaxvar.market.curves import Curve
from jaxvar.models.piecewise import Piecewise

_Padded = TypeVar("_Padded", bound=Record)
_DATES = 128
"""More than the expiries that any index lists."""


def with_padded_dates(record: _Padded) -> _Padded:
    """The same, with dates where nothing changes added to the end of each curve or `Piecewise`."""

    def pad(level: object) -> object:
        if not isinstance(level, Piecewise | Curve):
            return level
        times, extra = np.asarray(level.times), -len(level.times) % _DATES
        later = times.max(initial=0) + 1 + np.arange(extra)
        return type(level)(np.append(times, later), np.pad(level.levels, (0, extra), mode="edge"))

    return jax.tree.map(pad, record, is_leaf=is_term_structure)

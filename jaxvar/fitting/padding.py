"""Models of one shape, whatever their dates, so that another day's fit compiles nothing anew."""

from typing import Any

import jax
import numpy as np

from jaxvar.core.records import is_term_structure
from jaxvar.models.base import Model
from jaxvar.models.piecewise import Piecewise

_DATES = 128
"""More than the expiries that any index lists."""


def with_padded_dates(model: Model) -> Model:
    """The same law, with dates where nothing changes added to the end of each `Piecewise`."""

    def pad(level: Any) -> Any:
        if not isinstance(level, Piecewise):
            return level
        times, extra = np.asarray(level.times), -len(level.times) % _DATES
        later = times.max(initial=0) + 1 + np.arange(extra)
        return Piecewise(np.append(times, later), np.pad(level.values, (0, extra), mode="edge"))

    return jax.tree.map(pad, model, is_leaf=is_term_structure)

"""What a fit has to say about its model, kept with the model and repeated when it is priced."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from jaxvar.core.errors import JaxvarWarning
from jaxvar.core.records import Numeric, Record, is_traced, unchecked

_Model = TypeVar("_Model", bound=Record)
_KEY = "_provenance"
"""It is no field, so it is not in the pytree, and never causes a compilation."""
_GRACE = 7 / 365
"""A maturity may pass the last fitted expiry by a week before that is worth a warning."""


class Provenance(NamedTuple):
    """A fit's `warnings`, and its last expiry in years if prices beyond that deserve one."""

    warnings: tuple[str, ...]
    horizon: float | None


def with_provenance(
    model: _Model, warnings: Sequence[str] = (), horizon: float | None = None
) -> _Model:
    """The same model, which repeats these warnings whenever it is priced."""
    return unchecked(type(model), vars(model) | {_KEY: Provenance(tuple(warnings), horizon)})


def with_provenance_of(source: Any, model: _Model) -> _Model:
    found = vars(source).get(_KEY)
    return model if found is None else with_provenance(model, *found)


def warn_of_provenance(model: Any, maturity: Numeric = None) -> None:
    found = vars(model).get(_KEY)
    if found is None:
        return
    messages = [f"from the fit of {model.label}: {message}" for message in found.warnings]
    known = maturity is not None and found.horizon is not None and not is_traced(maturity)
    if known and np.max(maturity) > found.horizon + _GRACE:
        messages.append(
            f"a maturity of {np.max(maturity):.3g} years is past the last expiry that was fitted, "
            f"{found.horizon:.3g}, so its price is an extrapolation"
        )
    for message in messages:
        warnings.warn(message, JaxvarWarning, stacklevel=2)

"""Warnings for valid numbers that were probably meant in another unit."""

import math
import warnings
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxvar.contracts.joint import Joint
from jaxvar.contracts.variance import Realized, RealizedVolatility
from jaxvar.contracts.weighted import MomentSwap, VolatilityAverageSwap
from jaxvar.core.errors import JaxvarWarning
from jaxvar.core.records import TermStructure, is_traced
from jaxvar.models.base import Model

VOL_POINTS = 100.0
"""Vol points in a volatility of 1."""
_LOWEST_CAP = 5.0
"""In vol points."""


class Doubt(NamedTuple):
    """A size from `low` to below `high` is doubted, unless it is 0. `meaning` says why."""

    low: float
    high: float
    meaning: Callable[[float], str]


def _vol(variance: float) -> str:
    return f"{VOL_POINTS * math.sqrt(abs(variance)):.4g}%"


_VARIANCE = Doubt(
    4.0,
    math.inf,
    lambda x: (
        f"is a decimal variance, so a vol of {_vol(x)}; for {abs(x):g} vol points write "
        f"{(x / VOL_POINTS) ** 2:g}, and for {abs(x):g} variance points {abs(x) / VOL_POINTS**2:g}"
    ),
)
_VOLATILITY = Doubt(
    4.0,
    math.inf,
    lambda x: (
        f"is a decimal vol, so {VOL_POINTS * x:g}%; for {x:g} vol points write {x / VOL_POINTS:g}"
    ),
)
_RATE = Doubt(
    0.5,
    math.inf,
    lambda x: f"is a decimal, so {100 * x:g}% a year; for {x:g}% write {x / 100:g}",
)
_YEARS = Doubt(21.0, math.inf, lambda x: f"is in years; for {x:g} days write {x / 365:.4g}")
_IN_POINTS = Doubt(
    0.0,
    1.5,
    lambda x: (
        f"is in vol points, so a vol of {x:g}%; for {VOL_POINTS * x:g}% write {VOL_POINTS * x:g}"
    ),
)
_SCALE = Doubt(
    20.0,
    math.inf,
    lambda x: f"multiplies by {x:g}; for {x:g}% of the level write {x / 100:g}",
)
_BY_NAME = {
    **dict.fromkeys(("rate", "dividend", "second_dividend"), _RATE),
    **dict.fromkeys(("maturity", "start", "elapsed"), _YEARS),
    "vol_strike": _IN_POINTS,
    **dict.fromkeys(("target", "volatility_strike"), _VOLATILITY),
    "budget": _VARIANCE,
    "settlement_lag": _YEARS._replace(low=1.0),
    "time": _YEARS._replace(low=4.0),
    "spot_scale": _SCALE,
    "vol": Doubt(
        0.0, 0.25, lambda x: f"is in vol points; for {VOL_POINTS * x:g} write {VOL_POINTS * x:g}"
    ),
    "cap_multiple": Doubt(
        6.0,
        math.inf,
        lambda x: "multiplies the strike in vol points, as the usual 2.5 does; a level is vol_cap",
    ),
}


def warn_of_units(values: Mapping[str, Any], owner: Any = None, place: object = None) -> None:
    """Warn once for each named number that looks like another unit, with its likely meaning.

    The names are those of a market, of a term sheet or of a scenario's factors; or of the `owner`,
    which is a model or a class of contracts. Other names and other values are passed over.
    """
    for name, value in values.items():
        doubt, sizes = _doubt_of(name, owner), _numbers(value)
        if name == "vol_cap":
            doubt = _doubt_of_cap(_numbers(values.get("vol_strike")))
        if doubt is None:
            continue
        odd = sizes[(sizes != 0) & (doubt.low <= abs(sizes)) & (abs(sizes) < doubt.high)]
        if odd.size:
            message = f"{name} = {odd[0]:g} {doubt.meaning(float(odd[0]))}"
            where = "" if place is None else f"{place}: "
            warnings.warn(where + message, JaxvarWarning, stacklevel=3)


def is_in_volatility(kind: type) -> bool:
    """Whether the strike of this class of contracts is a volatility, and not a variance."""
    return issubclass(kind, RealizedVolatility | VolatilityAverageSwap)


def _numbers(value: Any) -> np.ndarray:
    value = value.levels if isinstance(value, TermStructure) else value
    try:
        return np.zeros(0) if is_traced(value) else np.asarray(value, float).ravel()
    except (TypeError, ValueError):
        return np.zeros(0)


def _doubt_of(name: str, owner: Any) -> Doubt | None:
    name = name.removesuffix("_shift")
    if isinstance(owner, Model) and name in owner.params:
        return _doubt_of_parameter(name, owner)
    if isinstance(owner, type) and issubclass(owner, Realized):
        if name == "accrued" and not issubclass(owner, MomentSwap):
            return _VOLATILITY if issubclass(owner, VolatilityAverageSwap) else _VARIANCE
        if name in ("strike", "cap") and not issubclass(owner, Joint | MomentSwap):
            return _VOLATILITY if is_in_volatility(owner) else _VARIANCE
    return _BY_NAME.get(name)


def _doubt_of_parameter(name: str, model: Model) -> Doubt | None:
    """A name means different things in different models."""
    stem = name.removesuffix("_2")
    if not getattr(model, "has_index", True):
        return _IN_POINTS if stem == "vix0" else None
    if stem in ("sigma", "sigma0") or (stem == "theta" and "sigma0" in model.params):
        return _VOLATILITY
    return _VARIANCE if stem in ("v0", "m0", "theta") else None


def _doubt_of_cap(strikes: np.ndarray) -> Doubt:
    """A cap of a few points, or one under the strike, is the market's multiple or a decimal."""
    lowest = np.nanmin(strikes) if np.isfinite(strikes).any() else 0.0

    def meaning(x: float) -> str:
        if x <= 1:
            return _IN_POINTS.meaning(x)
        return (
            f"is a level of {x:g} vol points; for {x:g} times the strike write cap_multiple = {x:g}"
        )

    return Doubt(0.0, max(lowest, _LOWEST_CAP), meaning)

"""Contracts on realized variance, from the terms that a desk books."""

from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any, TypeVar

import numpy as np

from jaxvar.contracts.corridor import ConditionalSwap, KnockOutCorridorSwap, within
from jaxvar.contracts.joint import Joint
from jaxvar.contracts.variance import Realized, RealizedVolatility
from jaxvar.contracts.weighted import MomentSwap, SpotWeighted, VolatilityAverageSwap
from jaxvar.core.broadcast import common_shape
from jaxvar.core.errors import JaxvarError
from jaxvar.core.files import PathLike
from jaxvar.core.records import POSITIVE, Condition, Numeric, as_numbers, from_keys, require
from jaxvar.io.history import closes_on
from jaxvar.market.calendars import as_day, sessions

_Kind = TypeVar("_Kind", bound=Realized)
_POINTS, _DAYS_A_YEAR, _RETURNS_A_YEAR = 100.0, 365, 252


def traded(
    contract: type[_Kind],
    /,
    *,
    first: Any = None,
    last: Any = None,
    today: Any = None,
    calendar: str = "XNYS",
    closes: PathLike | Mapping[Any, float] | None = None,
    vol_strike: Numeric = None,
    vol_cap: Numeric = None,
    vega_notional: Numeric = None,
    variance_notional: Numeric = None,
    **fields: Any,
) -> _Kind:
    """A contract of this type from trade dates, vol points and notionals. Other fields pass on.

    Args:
        first, last: The first and the last day whose close is observed. Every trading day of the
            exchange `calendar` between them is too, and `annualisation` is 252 unless given.
        today: The day at whose close the contract is valued.
        closes: The closes from `first` to `today`, as a file with a date and a close column or as
            a mapping from dates. Without them, a contract that has begun needs `accrued`.
        vol_strike, vol_cap: The strike and the cap in vol points: 20 is a variance of 0.04.
        variance_notional: Money for each point of variance, which is a squared vol point.
        vega_notional: Money for each vol point. On variance it is the variance notional times
            twice the strike in vol points.

    >>> terms = {"first": "2024-01-02", "last": "2024-06-28", "today": "2024-01-02"}
    >>> swap = jv.traded(jv.VarianceSwap, **terms, vol_strike=20, vega_notional=100_000)
    >>> swap.n_obs, round(float(swap.strike), 6), round(float(swap.notional))
    (123, 0.04, 25000000)
    """
    if not (isinstance(contract, type) and issubclass(contract, Realized)):
        name = getattr(contract, "__name__", repr(contract))
        raise JaxvarError(
            f"dates, vol points and notionals are for contracts on returns, not {name}"
        )
    power = 1 if issubclass(contract, RealizedVolatility | VolatilityAverageSwap) else 2
    quoted = (vol_strike, vol_cap, vega_notional, variance_notional)
    if issubclass(contract, MomentSwap | Joint) and any(x is not None for x in quoted):
        raise JaxvarError(f"a {contract.__name__} is not quoted in vol points")
    for name, points in (("strike", vol_strike), ("cap", vol_cap)):
        if points is not None:
            require(Condition(f"vol_{name}", points := as_numbers(f"vol_{name}", points), POSITIVE))
            _set(fields, f"vol_{name}", **{name: (points / _POINTS) ** power})
    if variance_notional is not None:
        if power == 1:
            raise JaxvarError(f"a {contract.__name__} takes vega_notional, not variance_notional")
        amount = as_numbers("variance_notional", variance_notional)
        _set(fields, "variance_notional", notional=_POINTS**2 * amount)
    if vega_notional is not None:
        slope: Numeric = 1
        if power == 2:
            strike = as_numbers("strike", fields.get("strike", 0))
            require(Condition("the strike, which vega_notional needs,", strike, POSITIVE))
            slope = 2 * strike**0.5
        amount = as_numbers("vega_notional", vega_notional)
        _set(fields, "vega_notional", notional=_POINTS * amount / slope)
    if first is last is today is closes is None:
        return from_keys(contract, fields)
    days = as_day("first", first), as_day("last", last), as_day("today", today)
    return _scheduled(contract, *days, calendar, closes, fields)


def _set(fields: dict[str, Any], source: str, **values: Any) -> None:
    for name in values.keys() & fields.keys():
        raise JaxvarError(f"{source} sets the {name}, which is given another way too")
    fields.update(values)


def _scheduled(
    contract: type[_Kind],
    first: np.datetime64,
    last: np.datetime64,
    today: np.datetime64,
    calendar: str,
    closes: PathLike | Mapping[Any, float] | None,
    fields: dict[str, Any],
) -> _Kind:
    if not max(first, today) < last:
        raise JaxvarError(f"last = {last} must come after first = {first} and today = {today}")
    days = sessions(calendar, first, last)
    past = days[days <= today]
    seen = max(len(past) - 1, 0)
    factor = fields.setdefault("annualisation", _RETURNS_A_YEAR)
    require(Condition("annualisation", as_numbers("annualisation", factor), POSITIVE))

    def years(day: np.datetime64) -> float:
        return int((day - today).astype(int)) / _DAYS_A_YEAR

    _set(fields, "the schedule", maturity=years(last), n_obs=len(days) - 1 - seen)
    if today < first:
        _set(fields, "the schedule", start=years(first))
    elif seen and closes is None:
        if "accrued" not in fields:
            raise JaxvarError(f"{seen} returns have passed since {first}: give closes, or accrued")
        _set(fields, "the schedule", elapsed=seen / factor)
    elif seen:
        prices = closes_on(past, closes)  # type: ignore[arg-type]
        if issubclass(contract, SpotWeighted):
            fields.setdefault("initial_spot", prices[0])
        _set(fields, "closes", **_seasoning(from_keys(contract, fields), past, prices))
    return from_keys(contract, fields)


def _seasoning(fresh: Realized, days: np.ndarray, prices: np.ndarray) -> dict[str, Any]:
    """`elapsed` and what has accrued, by the contract's own rule for a period."""
    if isinstance(fresh, KnockOutCorridorSwap):
        for day in days[1:][~within(prices[1:], fresh.knock_low, fresh.knock_high)]:
            raise JaxvarError(f"the swap was knocked out on {day}")

    if fresh.assets > 1:
        raise JaxvarError(f"closes cannot season a {fresh.label}: give accrued and elapsed_inside")

    # Closes go in as they are, so that one on a barrier stays on it.
    column = prices.reshape(-1, *[1] * len(common_shape(fresh)))
    period: Any = SimpleNamespace(
        log_return=np.diff(np.log(column), axis=0),
        spot=column[1:],
        previous_spot=column[:-1],
        initial_spot=prices[0],
    )
    elapsed = (len(prices) - 1) / fresh.annualisation
    found = {"elapsed": elapsed, "accrued": np.asarray(fresh.squared(period)).sum(0) / elapsed}
    if isinstance(fresh, ConditionalSwap):
        found["elapsed_inside"] = np.asarray(fresh.counts(period)).sum(0) / fresh.annualisation
    return found

"""Contracts on realized variance, from the terms that a desk books."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from jaxvar.contracts.desk.observations import History, Observations
from jaxvar.contracts.desk.units import VOL_POINTS, is_in_volatility, warn_of_units
from jaxvar.contracts.joint import Joint
from jaxvar.contracts.variance import Realized
from jaxvar.contracts.weighted import MomentSwap, SpotWeighted
from jaxvar.core.errors import JaxvarError
from jaxvar.core.records import (
    POSITIVE,
    Condition,
    Numeric,
    as_numbers,
    from_keys,
    require,
    require_count,
)
from jaxvar.io.history import Closes
from jaxvar.market.calendars import as_time

_Kind = TypeVar("_Kind", bound=Realized)
_RETURNS_A_YEAR = 252
_LEAST_TIME = 1e-9
"""In years: what is left of a session that runs later than the exchange's usual close."""


class Expired(JaxvarError):
    """The contract has been paid."""


def traded(
    contract: type[_Kind],
    /,
    *,
    first: Any = None,
    last: Any = None,
    today: Any = None,
    calendar: str = "XNYS",
    closes: Any = None,
    vol_strike: Numeric = None,
    vol_cap: Numeric = None,
    cap_multiple: Numeric = None,
    vega_notional: Numeric = None,
    variance_notional: Numeric = None,
    expected_returns: int | None = None,
    disrupted: Sequence[Any] = (),
    dividends: Mapping[Any, float] | None = None,
    settlement_days: int = 0,
    **fields: Any,
) -> _Kind:
    """A contract of this type from trade dates, vol points and notionals. Other fields pass on.

    Args:
        first: The first day whose close is observed. Every trading day of the exchange `calendar`
            until `last` is too, and `annualisation` is 252 unless given.
        today: A day, which stands for its close, or a time on the exchange's clock. The return in
            progress starts at the last close, so the market's spot must be the real one.
        closes: The closes from `first` to `today`: whatever `read_history` reads, or a mapping from
            dates. Without them, a contract that has begun needs `accrued`, and takes `last_close`.
        vol_strike: In vol points, like `vol_cap`: 20 is a variance of 0.04.
        cap_multiple: The cap as a multiple of the strike in vol points, such as 2.5.
        variance_notional: Money for each point of variance, which is a squared vol point.
        vega_notional: Money for each vol point. On variance it is the variance notional times
            twice the strike in vol points.
        expected_returns: What the sum of squared returns is divided by. By default it counts the
            days that are `disrupted`, and those on which the exchange was shut without notice.
        disrupted: Days whose close is not observed, so that the next return spans them.
        dividends: Amounts by ex-date. Each is taken off the close before it.
        settlement_days: Trading days from `last` to the payment.

    Examples:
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
    quoted = {"vol_strike": vol_strike, "vol_cap": vol_cap, "cap_multiple": cap_multiple}
    quoted |= {"vega_notional": vega_notional, "variance_notional": variance_notional}
    quoted = {name: as_numbers(name, x) for name, x in quoted.items() if x is not None}
    if quoted and issubclass(contract, MomentSwap | Joint):
        raise JaxvarError(f"a {contract.__name__} is not quoted in vol points")
    given = fields | quoted
    _set_amounts(contract, quoted, fields)
    scheduling = (first, last, today, closes, expected_returns, dividends)
    if any(x is not None for x in scheduling) or settlement_days or np.size(disrupted):
        schedule = Observations.of(calendar, first, last, as_time("today", today), disrupted)
        _set_dates(schedule, settlement_days, fields)
        _set_past(contract, schedule, closes, dividends, fields)
        if (expected := schedule.expected(expected_returns)) != len(schedule.days) - 1:
            _set(fields, "the schedule", divisor=expected / fields["annualisation"])
    found = from_keys(contract, fields)
    warn_of_units(given, contract, found.label)
    return found


def _set(fields: dict[str, Any], source: str, **values: Any) -> None:
    if twice := values.keys() & fields.keys():
        raise JaxvarError(f"{source} sets the {min(twice)}, which is given another way too")
    fields.update(values)


def _set_amounts(contract: type, quoted: Mapping[str, Numeric], fields: dict[str, Any]) -> None:
    """The strike, the cap and the notional, in the contract's own decimal units."""
    power = 1 if is_in_volatility(contract) else 2

    def strike(user: str) -> Numeric:
        found = as_numbers("strike", fields.get("strike", 0))
        require(Condition(f"the strike, which {user} needs,", found, POSITIVE))
        return found

    for key, value in quoted.items():
        if not key.endswith("notional"):
            require(Condition(key, value, POSITIVE))
        if key.startswith("vol_"):
            _set(fields, key, **{key.removeprefix("vol_"): (value / VOL_POINTS) ** power})
        elif key == "cap_multiple":
            _set(fields, key, cap=value**power * strike(key))
        elif key == "vega_notional":
            slope = 1 if power == 1 else 2 * strike(key) ** 0.5
            _set(fields, key, notional=VOL_POINTS * value / slope)
        elif power == 1:
            raise JaxvarError(f"a {contract.__name__} takes vega_notional, not variance_notional")
        else:
            _set(fields, key, notional=VOL_POINTS**2 * value)


def _set_dates(schedule: Observations, settlement_days: int, fields: dict[str, Any]) -> None:
    require_count("settlement_days", settlement_days, least=0)
    factor = fields.setdefault("annualisation", _RETURNS_A_YEAR)
    require(Condition("annualisation", as_numbers("annualisation", factor), POSITIVE))
    first, last = schedule.days[[0, -1]]
    paid = schedule.exchange.after(last, settlement_days)
    if schedule.exchange.local(schedule.now).astype("datetime64[D]") > paid:
        raise Expired(f"it was settled on {paid}, so today = {schedule.now} must not come after")
    maturity = max(schedule.years_until(last), _LEAST_TIME) if schedule.to_come else 0.0
    _set(fields, "the schedule", maturity=maturity, n_obs=schedule.to_come)
    if settlement_days:
        lag = max(schedule.years_until(paid) - maturity, 0.0)
        _set(fields, "settlement_days", settlement_lag=lag)
    if not len(schedule.past):
        _set(fields, "the schedule", start=max(schedule.years_until(first), 0.0))


def _set_past(
    contract: type[Realized],
    schedule: Observations,
    source: Any,
    dividends: Mapping[Any, float] | None,
    fields: dict[str, Any],
) -> None:
    if not len(schedule.past):
        return
    first, seen = schedule.days[0], schedule.seen
    if source is None:
        if seen and "accrued" not in fields:
            raise JaxvarError(f"{seen} returns have passed since {first}: give closes, or accrued")
        if seen:
            _set(fields, "the schedule", elapsed=seen / fields["annualisation"])
        return
    closes = Closes.of(source)
    if not seen and (contract.assets > 1 or not closes.has(first)):
        return  # it is being struck, at the market's spot
    history = History.of(schedule, closes, {} if dividends is None else dividends)
    if seen:
        if issubclass(contract, SpotWeighted):
            fields.setdefault("initial_spot", history.prices[0])
        fresh = from_keys(contract, fields | {"maturity": 1.0, "n_obs": 1})
        _set(fields, "closes", **history.seasoning(fresh))
    _set(fields, "closes", last_close=history.last_close)

"""The closes that a term sheet observes, and what those that have passed add up to."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxvar.contracts.corridor import ConditionalSwap, KnockOutCorridorSwap, within
from jaxvar.contracts.path import Period
from jaxvar.contracts.variance import Realized
from jaxvar.core.broadcast import common_shape
from jaxvar.core.errors import JaxvarError, JaxvarWarning
from jaxvar.core.records import NON_NEGATIVE, Condition, as_numbers, require, require_count
from jaxvar.io.history import Closes
from jaxvar.market.calendars import Exchange, as_day
from jaxvar.market.dates import Moment


class Observations(NamedTuple):
    """The `days` whose close is observed, those of them that are `past`, and those `disrupted`."""

    exchange: Exchange
    now: Moment
    days: np.ndarray
    past: np.ndarray
    disrupted: np.ndarray

    @classmethod
    def of(
        cls, calendar: str, first: Any, last: Any, now: Moment, disrupted: Sequence[Any]
    ) -> "Observations":
        first, last = as_day("first", first), as_day("last", last)
        if last <= first:
            raise JaxvarError(f"last = {last} must come after first = {first}")
        exchange = Exchange.over(calendar, first, last)
        days = exchange.sessions(first, last)
        listed = disrupted if np.ndim(disrupted) else [disrupted]
        skipped = np.unique(np.array([as_day("disrupted", x) for x in listed], "datetime64[D]"))
        stray = np.setdiff1d(skipped, np.union1d(days[1:-1], exchange.closures))
        if stray.size:
            raise JaxvarError(
                f"the disrupted day {stray[0]} is no trading day between first and last"
            )
        days = np.setdiff1d(days, skipped)
        return cls(exchange, now, days, np.intersect1d(days, exchange.closed_by(now)), skipped)

    @property
    def seen(self) -> int:
        """The number of returns that are known."""
        return max(len(self.past) - 1, 0)

    @property
    def to_come(self) -> int:
        return len(self.days) - 1 - self.seen

    def years_until(self, day: np.datetime64) -> float:
        return self.exchange.years_until(day, self.now)

    def expected(self, given: int | None) -> int:
        """The number of returns that was foreseen on the trade date, and so is the divisor."""
        if given is not None:
            require_count("expected_returns", given)
            return given
        lost = np.union1d(self.disrupted, self.exchange.closures)
        lost = lost[(self.days[0] < lost) & (lost < self.days[-1])]
        count = len(self.days) - 1 + len(lost)
        if len(closures := np.setdiff1d(lost, self.disrupted)):
            warnings.warn(
                f"{self.exchange.name} was shut without notice on {', '.join(map(str, closures))}, "
                f"so {count} returns were expected and {len(self.days) - 1} are observed; "
                "if the term sheet has another number, give expected_returns",
                JaxvarWarning,
                stacklevel=4,
            )
        return count


class History(NamedTuple):
    """The closes so far, and the dividends that went ex between each and the next, or now."""

    days: np.ndarray
    prices: np.ndarray
    payouts: np.ndarray

    @classmethod
    def of(cls, schedule: Observations, closes: Closes, dividends: Any) -> "History":
        days = schedule.past
        prices, payouts = closes.on(days, schedule.disrupted), np.zeros(len(days))
        if not hasattr(dividends, "items"):
            raise JaxvarError("dividends must be a mapping from ex-dates to amounts")
        until = min(schedule.exchange.local(schedule.now), schedule.days[-1])
        for date, amount in dividends.items():
            day, name = as_day("a dividend's ex-date", date), f"the dividend of {date}"
            require(Condition(name, amount := as_numbers(name, amount), NON_NEGATIVE))
            if days[0] < day <= until:
                payouts[np.searchsorted(days, day) - 1] += amount
        overpaid = days[payouts >= prices]
        if overpaid.size:
            raise JaxvarError(f"the dividends after {overpaid[0]} are more than that day's close")
        return cls(days, prices, payouts)

    @property
    def last_close(self) -> float:
        """Where the return in progress starts."""
        return self.prices[-1] - self.payouts[-1]

    def seasoning(self, fresh: Realized) -> Mapping[str, Any]:
        """`elapsed` and what has accrued, by the contract's own rule for a period."""
        if isinstance(fresh, KnockOutCorridorSwap):
            outside = self.days[1:][~within(self.prices[1:], fresh.knock_low, fresh.knock_high)]
            if outside.size:
                raise JaxvarError(f"the swap was knocked out on {outside[0]}")
        if fresh.assets > 1:
            raise JaxvarError(
                f"closes cannot season a {fresh.label}: give accrued and elapsed_inside"
            )
        shape = (-1, *[1] * len(common_shape(fresh)))
        before, after = (self.prices - self.payouts)[:-1], self.prices[1:]
        period = Period.known(before.reshape(shape), after.reshape(shape), self.prices[0])
        elapsed = len(after) / fresh.annualisation
        found = {"elapsed": elapsed, "accrued": np.sum(fresh.squared(period), 0) / elapsed}
        if isinstance(fresh, ConditionalSwap):
            found["elapsed_inside"] = np.sum(fresh.counts(period), 0) / fresh.annualisation
        return found

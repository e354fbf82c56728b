"""Variance swaps that count a return only while the spot is in a range."""

import dataclasses
from collections.abc import Iterator
from typing import Any, ClassVar, Literal, Self

import jax.numpy as jnp
from jax import Array

from jaxvar.contracts.base import Swap
from jaxvar.contracts.path import Period
from jaxvar.contracts.variance import Realized
from jaxvar.core.errors import JaxvarError, require_known
from jaxvar.core.records import NON_NEGATIVE, POSITIVE, Condition, Numeric, number, static
from jaxvar.market.curves import Market


def within(spot: Numeric, low: Numeric, high: Numeric) -> Numeric:
    return (True if low is None else spot > low) & (True if high is None else spot <= high)


class CorridorSwap(Realized, Swap, kw_only=True):
    """A squared return counts if `low` < S <= `high`, `tested` at its "start" or its "end".

    Leave out `low` for a downside swap, and `high` for an upside one.
    """

    low: Numeric = number(POSITIVE, default=None)
    high: Numeric = number(POSITIVE, default=None)
    tested: Literal["start", "end"] = static(default="start")
    continuous: ClassVar[bool] = False

    def __post_init__(self) -> None:
        require_known("time of the corridor's test", [self.tested], ("start", "end"))
        if self.low is None and self.high is None:
            raise JaxvarError(f"{self.label} needs low, high or both")
        super().__post_init__()

    def conditions(self) -> Iterator[Condition]:
        yield from super().conditions()
        if self.low is not None and self.high is not None:
            yield Condition("high - low", self.high - self.low, POSITIVE)

    @property
    def periods(self) -> int | None:
        return self.n_obs

    def counts(self, period: Period) -> Array:
        spot = period.spot if self.tested == "end" else period.previous_spot
        return within(spot, self.low, self.high)

    def squared(self, period: Period) -> Array:
        return self.counts(period) * super().squared(period)


class _WithAccruingStrike(CorridorSwap, kw_only=True):
    """The running total is the sum of squared returns, and the life that has counted."""

    _owed: Numeric = dataclasses.field(default=None, init=False, repr=False)
    accrues_strike: ClassVar[bool] = True

    def __post_init__(self) -> None:
        self.__dict__.update(_owed=None)
        super().__post_init__()

    @property
    def counted(self) -> Numeric:
        """The part of the past life for which the strike is owed."""
        booked = 0 if self.elapsed is None else self._elapsed_that_counted
        return booked if self._owed is None else booked + self._owed

    @property
    def _elapsed_that_counted(self) -> Numeric:
        return self.elapsed

    def having_lived(self, years: Numeric, market: Market | None) -> Self:
        owed = years if market is None else years * self._owes_at(market)
        return self._with(_owed=owed if self._owed is None else self._owed + owed)

    def _owes_at(self, market: Market) -> Numeric:
        return 1

    def share(self, period: Period) -> Numeric:
        """The life that a period stands for."""
        if self.n_obs is not None:
            return self.remaining / self.count
        return (period.end - period.start) * (self.remaining / self.span)

    def payoff(self, total: Any, last: Period) -> Array:
        return self.realized(total[0]) - self.strike * (self.counted + total[1]) / self.life


class ConditionalSwap(_WithAccruingStrike, kw_only=True):
    """A `CorridorSwap` whose strike is paid only for the share of the returns that count.

    A seasoned one needs `elapsed_inside`, the part of `elapsed` that counted.
    """

    elapsed_inside: Numeric = number(NON_NEGATIVE, default=None)

    def __post_init__(self) -> None:
        if (self.elapsed is None) != (self.elapsed_inside is None):
            raise JaxvarError("ConditionalSwap: elapsed and elapsed_inside go together")
        super().__post_init__()

    def conditions(self) -> Iterator[Condition]:
        yield from super().conditions()
        if self.elapsed is not None:
            outside = self.elapsed - self.elapsed_inside
            yield Condition("elapsed - elapsed_inside", outside, NON_NEGATIVE)

    @property
    def _elapsed_that_counted(self) -> Numeric:
        return self.elapsed_inside

    def _owes_at(self, market: Market) -> Numeric:
        watched = market.second() if self.assets > 1 else market
        return within(watched.spot, self.low, self.high)

    def initial(self, spot: Numeric) -> Any:
        return 0.0, 0.0

    def observe(self, total: Any, period: Period) -> Any:
        return total[0] + self.squared(period), total[1] + self.counts(period) * self.share(period)


class KnockOutCorridorSwap(_WithAccruingStrike, kw_only=True):
    """A `CorridorSwap` that ends once a return ends outside `knock_low` < S <= `knock_high`.

    That return still counts. The strike is owed for the life until then, and all is paid at
    maturity.
    """

    knock_low: Numeric = number(POSITIVE, default=None)
    knock_high: Numeric = number(POSITIVE, default=None)

    def __post_init__(self) -> None:
        if self.knock_low is None and self.knock_high is None:
            raise JaxvarError("KnockOutCorridorSwap needs knock_low, knock_high or both")
        super().__post_init__()

    def initial(self, spot: Numeric) -> Any:
        return 0.0, 0.0, 1.0

    def observe(self, total: Any, period: Period) -> Any:
        squares, life, alive = total
        stays = jnp.asarray(within(period.spot, self.knock_low, self.knock_high))
        return (
            squares + alive * self.squared(period),
            life + alive * self.share(period),
            alive * stays,
        )

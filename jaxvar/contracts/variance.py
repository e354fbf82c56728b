"""Contracts on realized variance, which is annualised and decimal."""

import numbers
from typing import Literal

import jax.numpy as jnp
from jax import Array

from jaxvar.contracts.base import Contract, Option, Swap
from jaxvar.contracts.path import Period
from jaxvar.core.errors import JaxvarError, require_known
from jaxvar.core.records import NON_NEGATIVE, POSITIVE, Numeric, number, static


class Realized(Contract, kw_only=True):
    """A contract on the sum of squared returns over its life, divided by that life in years.

    `maturity` and `n_obs` count what is still to come: `n_obs` evenly spaced returns, or
    continuous sampling if it is None. A seasoned contract has already run for `elapsed` years,
    over which it realized the annualised variance `accrued`.
    """

    maturity: Numeric = number(POSITIVE)
    n_obs: int | None = static(default=None)
    elapsed: Numeric = number(NON_NEGATIVE, default=None)
    accrued: Numeric = number(NON_NEGATIVE, default=None)

    def __post_init__(self) -> None:
        n = self.n_obs
        if n is not None and (isinstance(n, bool) or not isinstance(n, numbers.Integral) or n < 1):
            raise JaxvarError(
                f"{self.label}: n_obs = {n!r} must be one whole number of returns, at least 1, "
                "or None for continuous sampling"
            )
        super().__post_init__()
        if (self.elapsed is None) != (self.accrued is None):
            raise JaxvarError(f"{self.label}: a seasoned contract needs both elapsed and accrued")

    @property
    def life(self) -> Numeric:
        """Years from the first observation to the last."""
        return self.maturity if self.elapsed is None else self.elapsed + self.maturity

    def realized(self, future: Numeric) -> Numeric:
        """Realized variance at maturity, given the sum of the squared returns still to come."""
        return (
            future if self.elapsed is None else self.elapsed * self.accrued + future
        ) / self.life

    @property
    def periods(self) -> int | None:
        return self.n_obs or 1

    def observe(self, total: Array, period: Period) -> Array:
        return total + self.squared(period)

    def squared(self, period: Period) -> Array:
        """What a period adds to the sum of squared returns."""
        return period.variation if self.n_obs is None else period.log_return**2

    def underlying(self, total: Array, last: Period) -> Array:
        return self.realized(total)


class VarianceSwap(Realized, Swap, kw_only=True):
    """Pays realized variance less the strike. `returns` are "log" or "simple".

    >>> halfway = jv.VarianceSwap(maturity=0.5, n_obs=126, strike=0.04, elapsed=0.5, accrued=0.05)
    """

    returns: Literal["log", "simple"] = static(default="log")

    def __post_init__(self) -> None:
        require_known("kind of returns", [self.returns], ("log", "simple"))
        super().__post_init__()

    @property
    def periods(self) -> int | None:
        return self.n_obs if self.returns == "simple" else super().periods

    def squared(self, period: Period) -> Array:
        if self.returns == "simple":
            return jnp.expm1(period.log_return) ** 2
        return super().squared(period)


class GammaSwap(Realized, Swap, kw_only=True):
    """A variance swap whose squared log returns are each weighted by S / S₀ at their end.

    S₀ is `initial_spot`, the spot at inception. A fresh swap may leave it None, and is then struck
    at whatever today's spot is. The `accrued` variance of a seasoned swap includes the weights.
    """

    initial_spot: Numeric = number(POSITIVE, default=None)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.initial_spot is None and self.elapsed is not None:
            raise JaxvarError(
                "GammaSwap: a seasoned swap needs initial_spot, its spot at inception"
            )

    @property
    def periods(self) -> int | None:
        return self.n_obs

    def squared(self, period: Period) -> Array:
        initial = period.initial_spot if self.initial_spot is None else self.initial_spot
        return period.spot / initial * super().squared(period)


class VarianceOption(Realized, Option, kw_only=True):
    """A call or put on realized variance."""

    strike: Numeric = number(NON_NEGATIVE)


class RealizedVolatility(Realized, kw_only=True):
    """A contract on the square root of realized variance. `accrued` is still a variance."""

    def underlying(self, total: Array, last: Period) -> Array:
        variance = self.realized(total)
        return jnp.where(variance == 0, 0, jnp.sqrt(jnp.where(variance == 0, 1, variance)))


class VolatilitySwap(RealizedVolatility, Swap, kw_only=True):
    """Pays realized volatility less the strike."""


class VolatilityOption(RealizedVolatility, Option, kw_only=True):
    """A call or put on realized volatility."""

    strike: Numeric = number(NON_NEGATIVE)

"""Volatility-average swaps: Kwok and Zheng (2022), section 4.3.4."""

import jax.numpy as jnp
from jax import Array, lax

from jaxvar.contracts import VolatilityAverageSwap
from jaxvar.core.records import Numeric, is_absent, static
from jaxvar.market.curves import Market, carry_over
from jaxvar.methods.base import Estimate
from jaxvar.methods.fourier import payoffs
from jaxvar.methods.fourier.laws import unit_of
from jaxvar.methods.moments import mean_variation
from jaxvar.methods.schedule import periods_of, total_over_periods
from jaxvar.models.adapters.on_grid import resolution_of
from jaxvar.models.base import Model
from jaxvar.models.exponent import Dates
from jaxvar.numerics import elementary as el
from jaxvar.numerics.inversion.bromwich import Accuracy
from jaxvar.numerics.inversion.lines import Cumulant, Law
from jaxvar.numerics.quadrature import gauss_legendre, legendre_projection

_TIMES = 20


class _Return(Law):
    """The log return of a period picked at random, less the logarithm of its mean growth."""

    model: Model
    market: Market
    first: Numeric
    length: Numeric
    count: int = static()

    def carries(self, *arguments: Numeric) -> Array:
        start = Dates(self.first, self.length, self.count, self.length).starts(*arguments)
        return carry_over(self.market, start, self.length)

    @property
    def growth(self) -> Array:
        return jnp.exp(self.carries()).mean()

    def cumulant(self, z: Array) -> Cumulant:
        dates = Dates(self.first, self.length, self.count, self.length)
        value, _, error = self.model.over_periods(dates, (0, 0), (el.as_complex(z), 0))
        value += z * (self.carries(z) - jnp.log(self.growth))
        total = el.log_sum(value, 1 / self.count)
        return Cumulant(
            total, error=lax.stop_gradient(error * jnp.exp((value - total).real)).mean(0)
        )

    def exists(self, a: Array) -> Array:
        return (a >= 0) & (a <= 1)


class _BrownianVariance(Law):
    """The variance of the price's Brownian part at time t, over `unit`."""

    model: Model
    t: Numeric
    unit: Numeric

    def cumulant(self, z: Array) -> Cumulant:
        offset, factor = self.model.variance_line()
        value, _, error = self.model.exponent(self.t, 0, 0, z * (factor / self.unit))
        return Cumulant(value + z * (offset / self.unit), error=error)


def average_volatility(
    model: Model, swap: VolatilityAverageSwap, market: Market, accuracy: Accuracy
) -> Estimate:
    sampled = (
        _continuous(model, swap) if swap.n_obs is None else _discrete(model, swap, market, accuracy)
    )
    return Estimate(swap.realized(sampled.value), sampled.error / swap.life)


def _discrete(
    model: Model, swap: VolatilityAverageSwap, market: Market, accuracy: Accuracy
) -> Estimate:
    """An absolute return is a forward-starting straddle."""
    assert swap.n_obs is not None

    def straddles(first: Numeric, length: Numeric, move: Numeric, count: int = 1) -> Array:
        law = _Return(model, market, first, length, count)
        growth = law.growth * jnp.exp(move)
        smile = payoffs.option_on_exponential(law, 1 / growth[None], accuracy)
        return count * growth * (jnp.stack(smile.call) + jnp.stack(smile.put))

    def period(index: Numeric) -> Array:
        return straddles(*periods_of(model, swap, market, index[0]))

    if model.clock is None and resolution_of(model) is not None:  # one matrix gives all periods
        apart = int(not is_absent(swap.move(market.spot)))
        total: Numeric = period([0]) if apart else 0
        if apart < swap.n_obs:
            start, length, _ = periods_of(model, swap, market, apart)
            total += straddles(start, length, 0.0, swap.n_obs - apart)
        return Estimate(*(swap.weight * total[:, 0]))
    return Estimate(*(swap.weight * total_over_periods(period, swap, block=1)))


def _continuous(model: Model, swap: VolatilityAverageSwap) -> Estimate:
    """∫ E[σ] dt, in the cube root of time, since the law of σ spreads fastest at first."""
    (nodes, weights), unit = (
        gauss_legendre(_TIMES),
        unit_of(mean_variation(model, swap) / swap.span),
    )
    value, error = lax.map(
        lambda t: payoffs.mean_of_root(_BrownianVariance(model, t, unit), 1.0),
        swap.first_fixing + swap.span * nodes**3,
    )
    scale = 3 * nodes**2 * swap.span * jnp.sqrt(unit)
    last = (scale * value * legendre_projection(_TIMES)[:, -1]).sum()
    total = (weights * scale * value).sum()
    return Estimate(total, (weights * scale * error).sum() + last**2 / (total + 1e-30))

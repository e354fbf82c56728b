"""Corridor swaps: Kwok and Zheng (2022), section 4.3.2.

Weighted by a squared return, the log spot at which that return is tested has a measure of its own.
A corridor's floating leg is the part of it between the barriers, a difference of two digitals.
"""

import itertools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxvar.contracts.corridor import ConditionalSwap, CorridorSwap, within
from jaxvar.core.records import Numeric, is_absent, static
from jaxvar.market.curves import Market, carry_over
from jaxvar.methods.base import Estimate, Legs
from jaxvar.methods.fourier import payoffs
from jaxvar.methods.fourier.laws import unit_of
from jaxvar.methods.moments import mean_variation
from jaxvar.methods.schedule import calendar_periods
from jaxvar.models.adapters.on_grid import resolution_of
from jaxvar.models.base import Model
from jaxvar.models.exponent import Dates
from jaxvar.numerics import elementary as el
from jaxvar.numerics.autodiff import derivative
from jaxvar.numerics.inversion.bromwich import Accuracy
from jaxvar.numerics.inversion.lines import Cumulant, Law

_PANELS, _LEVELS = 10, 5


class _Tested(Law):
    """ln(S / today's spot) at the tests, in runs of periods that begin at each of `first`.

    A period's weight is its squared return over `unit` if `squares`. If it has no `length`, that is
    a rate, and the periods are the nodes of an integral over time.
    """

    model: Model
    market: Market
    first: Array
    spacing: Array
    length: Numeric
    unit: Numeric
    weights: tuple[float, ...] = static()
    squares: bool = static()
    at_end: bool = static()

    def cumulant(self, z: Array) -> Cumulant:
        z = el.as_complex(z)

        def run(times: tuple[Array, Array]) -> tuple[Array, Array]:
            def exponent(h: Numeric, u: Numeric) -> tuple[Array, Array]:
                dates, u = Dates(*times, len(self.weights), h), u + z * self.at_end
                start = dates.starts(z)
                value, _, error = self.model.over_periods(dates, (z, 0), (u, 0))
                drift = z * self.market.carry(start) + u * carry_over(self.market, start, h)
                return value + drift, error + 0 * value.real

            h = 0.0 if self.length is None else self.length
            value, error = exponent(h, 0.0)
            if self.squares:

                def second(h: Numeric) -> Array:
                    slope = derivative(lambda u: exponent(h, u)[0])
                    one, two = jax.jvp(slope, (0.0,), (1.0,))
                    return two + one * one

                value += jnp.log(
                    (derivative(second)(h) if self.length is None else second(h)) / self.unit
                )
            weights = np.reshape(self.weights, (-1, *[1] * z.ndim)) * (
                times[1] if self.length is None else 1
            )
            total = el.log_sum(value, weights)
            return total, (weights * error * jnp.exp((value - total).real)).sum(0)

        totals, errors = lax.map(run, (self.first, self.spacing))
        total = el.log_sum(totals, 1)
        error = (errors * jnp.exp((totals - total).real)).sum(0)
        return Cumulant(total, error=lax.stop_gradient(error))

    def exists(self, a: Array) -> Array:
        end = self.first + self.spacing * len(self.weights)
        return self.model.exists(end.max(), a, 0, 0)


def _romberg(levels: int) -> np.ndarray:
    """Weights on 2^levels + 1 evenly spaced points, in units of their spacing."""
    k = np.arange(2**levels + 1)
    rules = [2.0**j * (k % 2**j == 0) * np.where(k % k[-1], 1, 0.5) for j in range(levels + 1)]
    for order in range(1, levels):
        rules = [
            fine + (fine - coarse) / (4**order - 1) for fine, coarse in itertools.pairwise(rules)
        ]
    return rules[0]


def _inside(
    model: Model, swap: CorridorSwap, market: Market, accuracy: Accuracy, squares: bool
) -> Estimate:
    """The mean sum of the squared returns that count, or of their lengths in time."""
    at_end = swap.tested == "end"
    known: Numeric = 0.0
    if swap.n_obs is None:
        # Each panel is a quarter of the next. The first instant is given the first node's rate.
        first = swap.span * 0.25 ** np.arange(_PANELS, 0, -1)
        spacing, weights, length = 3 * first / 2**_LEVELS, _romberg(_LEVELS), None
        unit = unit_of(mean_variation(model, swap)) / swap.span if squares else 1.0
    else:
        length, skipped = swap.span / swap.n_obs, int(not at_end and is_absent(swap.first_fixing))
        first, spacing = length * np.array([skipped]), length * np.ones(1)
        weights = np.ones(swap.n_obs - skipped)
        unit = unit_of(mean_variation(model, swap)) / swap.n_obs if squares else 1.0
    law = _Tested(
        model,
        market,
        swap.first_fixing + first,
        spacing,
        length,
        unit,
        tuple(weights),
        squares,
        at_end,
    )
    barriers = [b for b in (swap.low, swap.high) if b is not None]
    y, signs = jnp.log(jnp.stack(barriers) / market.spot), np.array([1, -1][swap.low is None :])

    def mass(law: _Tested) -> Array:
        return jnp.exp(law.cumulant(jnp.zeros(1)).value.real)[0]

    def between(law: _Tested) -> Estimate:
        whole = mass(law)
        value, error = payoffs.probability_above(law, whole, y, accuracy)
        return Estimate(whole * (swap.low is None) + (signs[: len(y)] * value).sum(), error.sum())

    def alone(start: Array, spacing: Array) -> _Tested:
        return law._with(first=start[None], spacing=spacing[None], weights=(1.0,))

    if model.clock is not None:
        value, error = _period_by_period(model, swap, market, alone, mass, between)
        scale: Numeric = unit if squares else length
        return Estimate(scale * value, scale * error)

    if swap.n_obs is not None and len(weights) < swap.n_obs:  # today's spot is no secret
        known = mass(alone(0 * law.first[0], spacing[0])) * within(market.spot, swap.low, swap.high)
    if not len(weights):
        value = error = jnp.zeros(())
    elif resolution_of(model) is not None:  # all periods then come from one matrix
        value, error = between(law)
    else:
        starts = law.first[:, None] + spacing[:, None] * np.arange(len(weights))
        nodes = (starts.ravel(), jnp.repeat(spacing, len(weights)))
        each = lax.map(lambda node: between(alone(*node)), nodes)
        value, error = ((x.reshape(starts.shape) * weights).sum() for x in each)
        if swap.n_obs is None:
            coarse = each.value.reshape(starts.shape)[:, ::2] * 2 * _romberg(_LEVELS - 1)
            error += 0.05 * jnp.abs(coarse.sum() - value)
    if swap.n_obs is None:
        known = between(alone(law.first[0], first[0])).value
    scale = unit if squares or length is None else length
    return Estimate(scale * (value + known), scale * error)


def _period_by_period(
    model: Model,
    swap: CorridorSwap,
    market: Market,
    alone: Callable[[Array, Array], _Tested],
    mass: Callable[[_Tested], Array],
    between: Callable[[_Tested], Estimate],
) -> Estimate:
    """The sum over periods of unequal lengths, given the law of one `alone`."""
    starts, lengths = calendar_periods(model, swap)

    def period(start: Array, length: Array) -> _Tested:
        return alone(start, length)._with(length=length)

    known: Numeric = 0.0
    if swap.tested == "start" and is_absent(swap.first_fixing):  # today's spot is no secret
        known = mass(period(starts[0], lengths[0])) * within(market.spot, swap.low, swap.high)
        starts, lengths = starts[1:], lengths[1:]
    value, error = lax.map(lambda ends: between(period(*ends)), (starts, lengths))
    return Estimate(known + value.sum(), error.sum())


def corridor_legs(model: Model, swap: CorridorSwap, market: Market, accuracy: Accuracy) -> Legs:
    accuracy = accuracy._replace(tolerance=jnp.maximum(accuracy.tolerance, 1e-11), floor=1e-3)
    value, error = _inside(model, swap, market, accuracy, squares=True)
    floating = Estimate(swap.realized(value), error / swap.life)
    share = None
    if isinstance(swap, ConditionalSwap):
        time, error = (
            x * swap.remaining / swap.span for x in _inside(model, swap, market, accuracy, False)
        )
        share = Estimate((swap.counted + time) / swap.life, error / swap.life)
    return Legs(floating, share, swap.realized(mean_variation(model, swap)))

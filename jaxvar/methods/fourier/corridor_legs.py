"""Corridor swaps: Kwok and Zheng (2022), section 4.3.2.

Weighted by a squared return, the log spot at which that return is tested has a measure of its own.
A corridor's floating leg is the part of it between the barriers, a difference of two digitals.
"""

import itertools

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
from jaxvar.methods.schedule import periods_of, total_over_periods
from jaxvar.models.adapters.on_grid import resolution_of
from jaxvar.models.base import Model
from jaxvar.models.exponent import Dates
from jaxvar.numerics import elementary as el
from jaxvar.numerics.autodiff import derivative
from jaxvar.numerics.inversion.bromwich import Accuracy
from jaxvar.numerics.inversion.lines import Cumulant, Law

_PANELS, _LEVELS = 10, 5
_ROMBERG_GAIN = 0.05
"""The last level of Romberg's rule is taken to leave this share of the error of the one before."""


class _Tested(Law):
    """ln(S / today's spot) at the tests, in runs of periods that begin at each of `first`.

    A period's weight is its squared return over `unit` if `squares`. If it has no `length`, that is
    a rate, and the periods are the nodes of an integral over time. Each return has made the `move`
    already.
    """

    model: Model
    market: Market
    first: Array
    spacing: Array
    length: Numeric
    move: Numeric
    unit: Numeric
    weights: tuple[float, ...] = static()
    squares: bool = static()
    at_end: bool = static()

    def cumulant(self, z: Array) -> Cumulant:
        z = el.as_complex(z)

        def run(times: tuple[Array, Array]) -> tuple[Array, Array]:
            def exponent(h: Numeric, u: Numeric) -> tuple[Array, Array]:
                moved = u * self.move
                dates, u = Dates(*times, len(self.weights), h), u + z * self.at_end
                start = dates.starts(z)
                value, _, error = self.model.over_periods(dates, (z, 0), (u, 0))
                drift = z * self.market.carry(start) + u * carry_over(self.market, start, h)
                return value + drift + moved, error + 0 * value.real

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


def _mass(law: _Tested) -> Array:
    return jnp.exp(law.cumulant(jnp.zeros(1)).value.real)[0]


def _between(law: _Tested, swap: CorridorSwap, accuracy: Accuracy) -> Array:
    """The part of the law's mass that lies in the corridor, and its error."""
    barriers = [b for b in (swap.low, swap.high) if b is not None]
    y, signs = jnp.log(jnp.stack(barriers) / law.market.spot), np.array([1, -1][swap.low is None :])
    whole = _mass(law)
    value, error = payoffs.probability_above(law, whole, y, accuracy)
    return jnp.stack([whole * (swap.low is None) + (signs[: len(y)] * value).sum(), error.sum()])


def _sampled(
    model: Model, swap: CorridorSwap, market: Market, accuracy: Accuracy, squares: bool
) -> Estimate:
    """The mean sum of the squared returns that count, or of their lengths in time."""
    assert swap.n_obs is not None
    at_end = swap.tested == "end"
    unit = unit_of(mean_variation(model, swap)) / swap.count if squares else 1.0

    def law(index: Numeric, count: int = 1) -> _Tested:
        start, length, move = periods_of(model, swap, market, index)
        times = jnp.reshape(start, 1), jnp.reshape(length, 1)
        return _Tested(model, market, *times, length, move, unit, (1.0,) * count, squares, at_end)

    on_one_matrix = model.clock is None and resolution_of(model) is not None
    total, apart = jnp.zeros(2), 0
    if not at_end and is_absent(swap.first_fixing):  # where the first return begins is no secret
        begin = market.spot if swap.last_close is None else swap.last_close
        total, apart = total.at[0].set(_mass(law(0)) * within(begin, swap.low, swap.high)), 1
    elif on_one_matrix and swap.last_close is not None:
        total, apart = _between(law(0), swap, accuracy), 1
    if apart < swap.n_obs and on_one_matrix:
        total += _between(law(apart, swap.n_obs - apart), swap, accuracy)
    elif apart < swap.n_obs:
        total += total_over_periods(
            lambda index: _between(law(index[0]), swap, accuracy)[:, None], swap, 1, apart
        )
    return Estimate(*(total * (unit if squares else swap.span / swap.count)))


def _continuous(
    model: Model, swap: CorridorSwap, market: Market, accuracy: Accuracy, squares: bool
) -> Estimate:
    """The mean variation that counts, or the mean time in the corridor.

    Each panel of time is a quarter of the next. The first instant is given the first node's rate.
    """
    starts = swap.span * 0.25 ** np.arange(_PANELS, 0, -1)
    spacing, weights = 3 * starts / 2**_LEVELS, _romberg(_LEVELS)
    unit = unit_of(mean_variation(model, swap)) / swap.span if squares else 1.0

    def between(first: Array, spacing: Array, weights: tuple[float, ...] = (1.0,)) -> Array:
        times = jnp.ravel(swap.first_fixing + first), jnp.ravel(spacing)
        law = _Tested(model, market, *times, None, 0, unit, weights, squares, swap.tested == "end")
        return _between(law, swap, accuracy)

    if resolution_of(model) is not None:  # all nodes then come from one matrix
        value, error = between(starts, spacing, tuple(weights))
        return Estimate(unit * (value + between(starts[0], starts[0])[0]), unit * error)
    nodes = starts[:, None] + spacing[:, None] * np.arange(len(weights))
    widths = jnp.append(jnp.repeat(spacing, len(weights)), starts[0])
    found = lax.map(lambda node: between(*node), (jnp.append(nodes, starts[0]), widths))
    each = found[:-1].T.reshape(2, *nodes.shape)
    value, error = (each * weights).sum((1, 2))
    coarse = (each[0, :, ::2] * 2 * _romberg(_LEVELS - 1)).sum()
    error += _ROMBERG_GAIN * jnp.abs(coarse - value)
    return Estimate(unit * (value + found[-1, 0]), unit * error)


def corridor_legs(model: Model, swap: CorridorSwap, market: Market, accuracy: Accuracy) -> Legs:
    accuracy = accuracy._replace(tolerance=jnp.maximum(accuracy.tolerance, 1e-11), floor=1e-3)
    inside = _continuous if swap.n_obs is None else _sampled
    value, error = inside(model, swap, market, accuracy, squares=True)
    floating = Estimate(swap.realized(value), error / swap.life)
    share = None
    if isinstance(swap, ConditionalSwap):
        time, error = (
            x * swap.remaining / swap.span for x in inside(model, swap, market, accuracy, False)
        )
        share = Estimate((swap.counted + time) / swap.life, error / swap.life)
    return Legs(floating, share, swap.realized(mean_variation(model, swap)))

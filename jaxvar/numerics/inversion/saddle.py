"""Saddlepoint approximations of a positive variable's payoffs: Zheng and Kwok (2014), section 2.

`series(t)` gives the cumulant function K and its first four derivatives at real t, on a first axis.
All arguments broadcast. Variables are in units where they are of order 1.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.stats import norm

from jaxvar.core.precision import by_precision
from jaxvar.core.records import Numeric

CumulantSeries = Callable[[Array], Array]

_NEAR_MEAN = 0.05
"""Within so many standard deviations of the mean the classical formula is extrapolated. Tuned:
closer in, more digits cancel; farther out, the extrapolation errs more."""
_SETTLED = (1e-9, 1e-4)
"""The relative step that ends the search, in 64 and in 32 bits. Its square is about a rounding."""
_MOST_STEPS = 60
"""Enough for bisection alone to exhaust 64 bits."""
_DIFFERENTIATED_STEPS = 3
"""From the root, n of Newton's steps make 2ⁿ - 1 derivatives right. The last only evaluates K."""


class _Search(NamedTuple):
    """The latest t, and a bracket of the saddlepoint."""

    steps: Array
    t: Array
    low: Array
    high: Array
    settled: Array


def saddlepoint(
    series: CumulantSeries, level: Numeric, power: float, start: Array, low: Numeric, high: Numeric
) -> tuple[Array, Array]:
    """The t between `low` and `high` where K'(t) = level + power / t, and the series there.

    It is NaN if there is none. The last steps of Newton's method carry the derivatives.
    """

    def newton_step(t: Array, k: Array) -> Array:
        return (level + power / t - k[1]) / (k[2] + power / t**2)

    def search(state: _Search) -> _Search:
        """Newton's step if it stays within the bracket, and otherwise bisection."""
        t = state.t
        move = lax.stop_gradient(newton_step(t, series(t)))
        low, high = jnp.where(move > 0, t, state.low), jnp.where(move > 0, state.high, t)
        # A bracket may be open on the left, so that way t goes no further than 2 t - 1.
        halved = jnp.where(move > 0, t + high, t + jnp.maximum(low, 3 * t - 2)) / 2
        settled = jnp.abs(move) <= by_precision(*_SETTLED) * jnp.abs(t)
        new = jnp.where(settled | ((low < t + move) & (t + move < high)), t + move, halved)
        return _Search(state.steps + 1, new, low, high, settled)

    def unsettled(state: _Search) -> Array:
        return (state.steps < _MOST_STEPS) & ~state.settled.all()

    def polish(t: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        k = series(t)
        return t + newton_step(t, k), (t, k)

    start, low, high = lax.stop_gradient(jnp.broadcast_arrays(start + 0 * level, low, high))
    first = _Search(jnp.array(0), start, low, high, jnp.zeros(start.shape, bool))
    found = lax.while_loop(unsettled, search, first)
    _, (points, values) = lax.scan(polish, lax.stop_gradient(found.t), length=_DIFFERENTIATED_STEPS)
    return points[-1] * jnp.where(found.settled, 1, jnp.nan), values[-1]


def alternative(t: Array, k: Array, level: Numeric, power: float, order: int) -> Array:
    """Γ(power) ∫ exp(K(z) - level z) |z|^-power dz / 2πi, by its saddlepoint: (2.8), (2.10).

    `k` is the series at the saddlepoint t, and dₙ the n-th derivative of K(z) - power ln z there.
    """
    d2, d3, d4 = k[2] + power / t**2, k[3] - 2 * power / t**3, k[4] + 6 * power / t**4
    peak = math.gamma(power) * jnp.exp(k[0] - level * t) / jnp.abs(t) ** power
    correction = d4 / (8 * d2**2) - 5 * d3**2 / (24 * d2**3) if order == 2 else 0
    return peak / jnp.sqrt(2 * math.pi * d2) * (1 + correction)


def classical_put(
    series: CumulantSeries,
    level: Array,
    mean: Numeric,
    deviation: Numeric,
    edge: Numeric,
    order: int,
) -> Array:
    """E[(level - Y)⁺] by (2.4), or with the next term of the same uniform expansion.

    It is (level - mean) Φ(w) + φ(w) (ratio + rest), with the parts of `_smooth_parts`. K exists
    below `edge`, and `deviation` is about Y's standard deviation. Next to the mean the formula
    cancels, so there those parts are extrapolated from two lower levels.
    """
    near_t = lax.stop_gradient(-_NEAR_MEAN / deviation) + 0 * lax.stop_gradient(level)
    probes = jnp.stack([near_t, 2 * near_t])
    k = series(probes)
    parts, upper, lower = _smooth_parts(probes, k, mean, order), k[1, 0], k[1, 1]
    extrapolated = parts[:, 0] + (parts[:, 0] - parts[:, 1]) * (level - upper) / (upper - lower)
    near = jnp.abs(level - mean) < mean - upper

    target = jnp.where(near, lower, level)
    above = target > mean
    start = jnp.where(above, jnp.minimum(-near_t, edge / 2), near_t)
    bracket = jnp.where(above, 0, -jnp.inf), jnp.where(above, edge, 0)
    t, k = saddlepoint(series, target, 0, start, *bracket)
    ratio, rest = jnp.where(near, extrapolated, _smooth_parts(t, k, mean, order))
    w = (level - mean) / ratio
    return (level - mean) * norm.cdf(w) + norm.pdf(w) * (ratio + rest)


def _smooth_parts(t: Array, k: Array, mean: Numeric, order: int) -> Array:
    """ratio = (level - mean) / w, and the rest of the factor of the normal density, stacked.

    The level is K'(t), and w = ±√(2 (t level - K(t))), with the sign of t.
    """
    w = jnp.sign(t) * jnp.sqrt(2 * (t * k[1] - k[0]))
    ratio, slope = (k[1] - mean) / w, lax.rsqrt(k[2])
    rest = slope / t**2 - ratio / w**2
    if order == 2:
        skew, kurtosis = k[3] * slope**3, k[4] * slope**4
        third = -(5 * skew**2 / 12 - kurtosis / 4) / t**2 - 2 * skew * slope / t**3
        rest += (slope * (third - 6 * slope**2 / t**4) + 6 * ratio / w**4) / 2
    return jnp.stack([ratio, rest])

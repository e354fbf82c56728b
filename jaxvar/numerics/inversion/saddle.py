"""Saddlepoint approximations of a positive variable's payoffs: Zheng and Kwok (2014), section 2.

`series(t)` gives the cumulant function K and its first four derivatives at real t, on a first axis.
All arguments broadcast. Variables are in units where they are of order 1.
"""

import math
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.stats import norm

from jaxvar.core.precision import by_precision
from jaxvar.core.records import Numeric

Series = Callable[[Array], Array]
_NEAR = 0.05


def saddlepoint(
    series: Series, level: Numeric, power: float, start: Array, low: Numeric, high: Numeric
) -> tuple[Array, Array]:
    """The t between `low` and `high` where K'(t) = level + power / t, and the series there.

    It is NaN if there is none. The last steps of Newton's method carry the derivatives.
    """
    precision = by_precision(1e-9, 1e-4)

    def step(t: Array, k: Array) -> Array:
        return (level + power / t - k[1]) / (k[2] + power / t**2)

    def search(state: tuple[Array, ...]) -> tuple[Array, ...]:
        count, t, low, high, _ = state
        move = lax.stop_gradient(step(t, series(t)))
        low, high = jnp.where(move > 0, t, low), jnp.where(move > 0, high, t)
        halved = jnp.where(move > 0, t + high, t + jnp.maximum(low, 3 * t - 2)) / 2
        settled = jnp.abs(move) <= precision * jnp.abs(t)
        new = jnp.where(settled | ((low < t + move) & (t + move < high)), t + move, halved)
        return count + 1, new, low, high, settled

    start, low, high = lax.stop_gradient(jnp.broadcast_arrays(start + 0 * level, low, high))
    first: tuple[Array, ...] = (jnp.array(0), start, low, high, jnp.zeros(start.shape, bool))
    _, t, _, _, found = lax.while_loop(lambda s: (s[0] < 60) & ~s[4].all(), search, first)

    def polish(t: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        k = series(t)
        return t + step(t, k), (t, k)

    points, values = lax.scan(polish, lax.stop_gradient(t), length=3)[1]
    return points[-1] * jnp.where(found, 1, jnp.nan), values[-1]


def alternative(t: Array, k: Array, level: Numeric, power: float, order: int) -> Array:
    """Γ(power) ∫ exp(K(z) - level z) |z|^-power dz / 2πi, by its saddlepoint: (2.8), (2.10)."""
    two, three, four = k[2] + power / t**2, k[3] - 2 * power / t**3, k[4] + 6 * power / t**4
    first = math.gamma(power) * jnp.exp(k[0] - level * t) / jnp.abs(t) ** power
    correction = four / (8 * two**2) - 5 * three**2 / (24 * two**3) if order == 2 else 0
    return first / jnp.sqrt(2 * math.pi * two) * (1 + correction)


def classical_put(
    series: Series, level: Array, mean: Numeric, deviation: Numeric, edge: Numeric, order: int
) -> Array:
    """E[(level - Y)⁺] by (2.4), or with the next term of the same uniform expansion.

    K exists below `edge`, and `deviation` is about Y's standard deviation. Next to the mean the
    formula cancels, so there its two smooth parts are extrapolated from lower levels.
    """

    def smooth(t: Array, k: Array) -> Array:
        """(level - mean) / w, and the rest of the factor of the normal density."""
        w = jnp.sign(t) * jnp.sqrt(2 * (t * k[1] - k[0]))
        ratio, slope = (k[1] - mean) / w, lax.rsqrt(k[2])
        rest = slope / t**2 - ratio / w**2
        if order == 2:
            skew, kurtosis = k[3] * slope**3, k[4] * slope**4
            third = -(5 * skew**2 / 12 - kurtosis / 4) / t**2 - 2 * skew * slope / t**3
            rest += (slope * (third - 6 * slope**2 / t**4) + 6 * ratio / w**4) / 2
        return jnp.stack([ratio, rest])

    unit = lax.stop_gradient(-_NEAR / deviation) + 0 * lax.stop_gradient(level)
    probes = jnp.stack([unit, 2 * unit])
    k = series(probes)
    parts = smooth(probes, k)
    near = jnp.abs(level - mean) < mean - k[1, 0]
    extrapolated = parts[:, 0] + (parts[:, 0] - parts[:, 1]) * (level - k[1, 0]) / (
        k[1, 0] - k[1, 1]
    )
    target = jnp.where(near, k[1, 1], level)
    above = target > mean
    start = jnp.where(above, jnp.minimum(-unit, edge / 2), unit)
    root = saddlepoint(
        series, target, 0, start, jnp.where(above, 0, -jnp.inf), jnp.where(above, edge, 0)
    )
    ratio, rest = jnp.where(near, extrapolated, smooth(*root))
    w = (level - mean) / ratio
    return (level - mean) * norm.cdf(w) + norm.pdf(w) * (ratio + rest)

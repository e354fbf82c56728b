"""Positive random variables as smooth functions of a standard normal one."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import erfc, ndtri

from jaxvar.core.precision import by_precision
from jaxvar.core.records import Numeric
from jaxvar.numerics.elementary import materialise

_CRITICAL_PSI = 1.5
"""Andersen's switch, in ψ = cv². The quadratic form needs ψ <= 2, the exponential ψ >= 1."""
_TABLE = 4096
"""The points of a table of quantiles. Linear interpolation errs like their spacing squared."""
_LARGEST_NORMAL = 5.6
"""No normal draw in 32 bits is larger."""
_LOWER_TAIL, _UPPER_TAIL = (6.5, 18), (7, 20)
"""A gamma variable over its mean is tabulated from exp(-a d - b d²) to 1 + a d + b d², for these
(a, b) and d = 1 / √shape. a covers the tail of a large shape, which is normal, and b that of a
small one, which is exponential: each to beyond the largest normal draw."""
_LEAST_PROBABILITY = (1e-100, 1e-30)
"""It keeps a normal quantile and its derivative finite, in 64 and in 32 bits."""


def quadratic_exponential(cv: Array, z: Array) -> Array:
    """N, with mean 0 and variance 1, such that 1 + cv N >= 0 is Andersen's (2008) variate.

    cv is the coefficient of variation, and z a standard normal draw. For a small cv the variate is
    the square of a normal variable. For a large one it is 0 or exponential.
    """
    wide = cv * cv > _CRITICAL_PSI
    root = jnp.sqrt(1 - 0.5 * jnp.where(wide, 0, cv * cv))
    share = 1 / (1 + root)
    square = jnp.sqrt(2 * root * share) * z + 0.5 * share * cv * (z * z - 1)
    scale = 0.5 * (1 + cv * cv)
    tail = 0.5 * erfc((z * 0.5**0.5).astype(jnp.float32))
    excess = jnp.maximum(-jnp.log(tail * scale.astype(jnp.float32)), 0).astype(float)
    return jnp.where(wide, (scale * excess - 1) / jnp.where(wide, cv, 1), square)


def from_table(table: Array, low: float, high: float, x: Array) -> Array:
    """Linear interpolation in a table over [low, high] along its last axis, flat beyond."""
    last = table.shape[-1] - 1
    position = jnp.clip((x - low) * (last / (high - low)), 0, last)
    index = jnp.minimum(position.astype(jnp.int32), last - 1)
    below, above = (table.at[..., i].get(mode="clip") for i in (index, index + 1))
    return materialise(below + (position - index) * (above - below))


def gamma_quantile(shape: Numeric) -> Callable[[Array], Array]:
    """The map from a standard normal variable to a gamma one, tabulated to about 1e-5.

    It is a hundred times as fast as `jax.random.gamma` on a CPU, and as differentiable.
    """
    width = lax.stop_gradient(1 / jnp.sqrt(shape))
    down, up = (a * width + b * width**2 for a, b in (_LOWER_TAIL, _UPPER_TAIL))
    low, high = -down, jnp.log1p(up)
    edges = low + (high - low) * np.linspace(0, 1, _TABLE + 1)
    s = (edges[1:] + edges[:-1]) / 2
    mass = jnp.exp(-shape * (jnp.expm1(s) - s))  # the density of s = ln(variable / mean)
    mass /= mass.sum()
    below, above = jnp.cumsum(mass)[:-1], jnp.cumsum(mass[::-1])[-2::-1]
    least = by_precision(*_LEAST_PROBABILITY)
    z = jnp.where(below < above, 1, -1) * ndtri(jnp.maximum(jnp.minimum(below, above), least))
    grid = np.linspace(-_LARGEST_NORMAL, _LARGEST_NORMAL, _TABLE)
    table = jnp.exp(jnp.interp(grid, z, edges[1:-1]))
    weights = np.exp(-grid * grid / 2)
    table *= shape * weights.sum() / (weights * table).sum()  # so that the mean is exact
    return lambda normal: from_table(table, -_LARGEST_NORMAL, _LARGEST_NORMAL, normal)

"""The largest jumps of a Lévy process, from its cumulant function alone.

In a time h, the jumps of one sign in order of size are J(Γ₁ / h), J(Γ₂ / h), ..., where the Γ are
the arrivals of a unit Poisson process and J(g) is the size that is exceeded at rate g (LePage,
1981). A fixed number of them is drawn, so a path is a continuous function of the parameters.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxvar.core.precision import by_precision
from jaxvar.core.records import Numeric
from jaxvar.numerics.elementary import product
from jaxvar.numerics.random.noise import Noise
from jaxvar.numerics.random.variates import from_table

_DRAWN = 3
"""How many jumps a step draws. Tuned: each costs a draw, and leaves less to the smaller jumps."""
_LOG_RATES = (-21.0, 19.0)
"""The range of ln g that J is tabulated on: from once in 1e9 years to several times a second."""
_RATE_POINTS, _SIZE_POINTS = 4096, 2048
"""The points of that table, and of the table of rates by size that is inverted to make it."""
_LARGEST_SIZE, _SMALLEST_SIZE = 30, (1e-7, 1e-3)
"""In units of 1 / edge. Rates fall like exp(-size). The least size, in 64 and in 32 bits, is tuned:
the integral for a smaller one loses more to rounding."""
_LEAST_RATE, _LEAST_TIME = 1e-30, 1e-20
"""They keep logarithms finite, also in 32 bits."""

_VERTEX, _SEMI_AXIS = 0.9, 0.24
"""The hyperbola, in units of `edge`. It passes between the pole at 0 and the cut, near the cut so
that exp(-z x) is little larger than the rate of large jumps that it must give. Tuned."""
_STEP, _NODES = 0.12, 200
"""The midpoint rule on it. It reaches |z| = 3e9, where exp(-z x) is nil for the smallest size."""


def tail_rates(cumulant: Callable[[Array], Array], edge: Numeric, x: np.ndarray) -> Array:
    """The rate of jumps above x / edge, where the cumulant function is finite below `edge`.

    It is ∫ cumulant(z) exp(-z x / edge) dz / (2πi z), on a hyperbola around the cut from `edge`.
    """
    y = _STEP * (np.arange(_NODES) + 0.5)
    z = _VERTEX + _SEMI_AXIS * (np.cosh(y) - 1 + 1j * np.sinh(y))
    weights = _STEP * _SEMI_AXIS * (np.sinh(y) + 1j * np.cosh(y)) / (math.pi * z)
    return product(jnp.exp(-jnp.outer(x, z)), weights * cumulant(edge * z)).imag


class LargestJumps(NamedTuple):
    """The sum of the largest jumps, less its compensator; the sum of their squares; and the
    variance that jumps of their sizes account for."""

    total: Array
    squares: Array
    variance: Array


def largest_jumps(
    cumulant: Callable[[Array], Array], edge: Numeric, compensate: Callable[[Array], Array]
) -> Callable[[Numeric, Noise], LargestJumps]:
    """A sampler of the positive jumps in a given time, with the compensator of `compensate(J)`."""
    x = np.geomspace(_LARGEST_SIZE, by_precision(*_SMALLEST_SIZE), _SIZE_POINTS)
    rates = lax.cummax(jnp.maximum(tail_rates(cumulant, edge, x), _LEAST_RATE))
    log_rate = np.linspace(*_LOG_RATES, _RATE_POINTS)
    sizes = jnp.interp(log_rate, jnp.log(rates), np.append(x[:-1], 0)) / edge
    # ∫ compensate(J) dg and ∫ J² dg up to each rate, by the trapezoid rule in ln g.
    density = jnp.stack([compensate(sizes), sizes**2]) * np.exp(log_rate)
    integrals = (jnp.cumsum(density, 1) - density / 2) * (log_rate[1] - log_rate[0])

    def draw(h: Numeric, noise: Noise) -> LargestJumps:
        arrival = total = squares = jnp.zeros(noise.shape)
        for _ in range(_DRAWN):
            arrival += noise.exponential()
            position = jnp.log((arrival / (h + _LEAST_TIME)).astype(jnp.float32)).astype(float)
            size = from_table(sizes, *_LOG_RATES, position)
            total, squares = total + size, squares + size * size
        compensator, variance = h * from_table(integrals, *_LOG_RATES, position)
        return LargestJumps(total - compensator, squares, variance)

    return draw

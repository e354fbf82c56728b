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

_LOG_RATES = (-21.0, 19.0)
_TABLE, _SIZES = 4096, 2048
_LARGEST = 3


def tail_rates(cumulant: Callable[[Array], Array], edge: Numeric, x: np.ndarray) -> Array:
    """The rate of jumps above x / edge, where the cumulant function is finite below `edge`.

    It is ∫ cumulant(z) exp(-z x / edge) dz / (2πi z), on a hyperbola around the cut from `edge`.
    """
    step = 0.12
    y = step * (np.arange(200) + 0.5)
    z = 0.9 + 0.24 * (np.cosh(y) - 1 + 1j * np.sinh(y))
    weights = step * 0.24 * (np.sinh(y) + 1j * np.cosh(y)) / (math.pi * z)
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
    x = np.geomspace(30, by_precision(1e-7, 1e-3), _SIZES)
    rates = lax.cummax(jnp.maximum(tail_rates(cumulant, edge, x), 1e-30))
    log_rate = np.linspace(*_LOG_RATES, _TABLE)
    sizes = jnp.interp(log_rate, jnp.log(rates), np.append(x[:-1], 0)) / edge
    density = jnp.stack([compensate(sizes), sizes**2]) * np.exp(log_rate)
    integrals = (jnp.cumsum(density, 1) - density / 2) * (log_rate[1] - log_rate[0])

    def draw(h: Numeric, noise: Noise) -> LargestJumps:
        arrival = total = squares = jnp.zeros(noise.shape)
        for _ in range(_LARGEST):
            arrival += noise.exponential()
            position = jnp.log((arrival / (h + 1e-20)).astype(jnp.float32)).astype(float)
            size = from_table(sizes, *_LOG_RATES, position)
            total, squares = total + size, squares + size * size
        compensator, variance = h * from_table(integrals, *_LOG_RATES, position)
        return LargestJumps(total - compensator, squares, variance)

    return draw

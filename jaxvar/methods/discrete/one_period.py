"""The matrices that carry a function of the factor over one period, and their products.

Over a day they are near the identity, so it is their differences from it that are computed.
Otherwise each of the periods would add a rounding of 1, which 32 bits cannot afford. For the same
reason a function is held as its value at the middle node, and its differences from that: the
generator's large entries then never act on a constant, which is held as a unit vector.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxvar.core import platform
from jaxvar.core.records import Numeric
from jaxvar.models.base import Model
from jaxvar.models.piecewise import averaged, pieces
from jaxvar.numerics.equations.weighted_grid import WeightedGrid
from jaxvar.numerics.linalg.exponential import excess_product, exponential_excess

_GROUPS = 4
"""Low frequencies need fewer squarings, so on a CPU they go in groups of their own."""


def propagators(
    factor: Model, grid: WeightedGrid, start: Numeric, t: Numeric, u: Array, jump_factor: Numeric
) -> Array:
    """The matrix of f ↦ E[exp(u ΔX) f(y')] - f over the time t from `start`, for each u."""
    n = len(grid.abscissae)
    groups = 1 if platform.choices().side_by_side else math.gcd(len(u), _GROUPS)

    def earlier(later: Array | None, ends: tuple[Numeric, Numeric]) -> Array:
        now = averaged(factor, *ends)
        generators = jax.vmap(lambda u: _generator(now, grid, u, jump_factor))(u)
        matrices = (ends[1] - ends[0]) * generators.reshape(groups, -1, n, n)
        excess = lax.map(exponential_excess, matrices).reshape(-1, n, n)
        return excess if later is None else excess_product(excess, later)

    starts, ends = pieces(factor, start, t)
    if len(starts) == 1:
        return earlier(None, (0.0, t))
    blank = jnp.zeros((len(u), n, n), complex)

    def piece(later: Array, ends: tuple[Array, Array]) -> tuple[Array, None]:
        return earlier(later, ends), None

    return lax.scan(piece, blank, (starts, ends), reverse=True)[0]


def after_powers(kernels: Array, excess: Array, count: Numeric, most: int) -> Array:
    """(1 + kernels)^count (1 + excess) - 1, by squaring, for a count up to `most`.

    A CPU squares only as often as the count needs. A GPU would wait at each test of such a loop.
    """

    def digit(place: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        power, excess = state
        excess += jnp.where((count >> place) & 1, _applied(power, excess), 0)
        return excess_product(power, power), excess

    last: Numeric = most.bit_length() - 1
    if not platform.choices().fixed_loops:
        last = (count >> np.arange(1, last + 1) > 0).sum()
    power, excess = lax.fori_loop(0, last, digit, (kernels, excess))
    return excess + jnp.where(count >> last, _applied(power, excess), 0)


def after_each(series: Array, excess: Array, shifts: Array, first: Array, last: Array) -> Array:
    """The same over the periods from `first` up to `last`, with kernels Σ series[d] shift^d."""

    def period(step: Array, excess: Array) -> Array:
        terms, shift = _applied(series, excess), shifts[last - 1 - step]
        return excess + sum(shift**order * term for order, term in enumerate(terms))

    return lax.fori_loop(0, last - first, period, excess)


def _applied(kernels: Array, excess: Array) -> Array:
    """kernels (1 + excess), for a row of `excess` with each matrix."""
    n = excess.shape[-1]
    return (kernels * (excess + (np.arange(n) == n // 2))[:, None]).sum(-1)


def _generator(factor: Model, grid: WeightedGrid, u: Array, jump_factor: Numeric) -> Array:
    """For functions that are held as differences from the middle node."""
    n = len(grid.abscissae)
    middle, scales = np.arange(n) == n // 2, grid.scales[:, None]
    on_constant = factor.generator(grid._with(flat=True), n, u, 0, jump_factor).sum(
        1, keepdims=True
    )
    matrix = jnp.where(middle, on_constant * scales, factor.generator(grid, n, u, 0, jump_factor))
    return matrix - jnp.where(middle[:, None], 0, scales * matrix[n // 2])

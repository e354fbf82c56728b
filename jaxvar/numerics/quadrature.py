"""Gauss-Legendre quadrature.

The rules are new arrays at each call. JAX remembers the precision in which it first traced a NumPy
array, so an array that is kept breaks a program that turns 64 bits on later.
"""

import functools
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import chebyshev, legendre

from jaxvar.core.precision import limits
from jaxvar.core.records import Numeric

_STENCIL = 6
"""The nodes of an interpolating quintic."""
_PANEL_NODES, _PANELS, _PANEL_GROWTH = 16, 6, 3.0
"""Between kinks lie so many Gauss panels, each ending 3 times as far out as the last. The first is
then 1/243 of the stretch, and so resolves a decay a few thousand times as fast as that is long."""
_ROUNDINGS = 10
"""The allowance for rounding in a panel, in units of the machine's epsilon."""


_leggauss = functools.cache(legendre.leggauss)


def gauss_legendre(n: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on [0, 1]."""
    nodes, weights = _leggauss(n)
    return (nodes + 1) / 2, weights / 2


def legendre_projection(n: int) -> np.ndarray:
    """M such that values at the n Gauss nodes, times M, are Legendre coefficients."""
    return np.linalg.inv(legendre.legvander(2 * gauss_legendre(n)[0] - 1, n - 1)).T


def even_interpolation(count: int, x: np.ndarray, stride: int = 1) -> np.ndarray:
    """The matrix that takes values at 0, 1 / count, ..., 1 to those at x, by quintics.

    It uses every `stride`-th node.
    """
    cells, matrix = count // stride, np.zeros((len(x), count + 1))
    first = np.floor(x * cells).astype(int) + 1 - _STENCIL // 2
    nodes = np.clip(first, 0, cells + 1 - _STENCIL)[:, None] + np.arange(_STENCIL)
    for k in range(_STENCIL):
        others = np.delete(nodes, k, 1)
        weight = ((x[:, None] * cells - others) / (nodes[:, k : k + 1] - others)).prod(1)
        matrix[np.arange(len(x)), stride * nodes[:, k]] = weight
    return matrix


def nested_expansions(fewest: int, levels: int) -> tuple[np.ndarray, np.ndarray]:
    """Chebyshev's extrema on [0, 1], from 0, ordered so that the first `fewest` 2ˡ + 1 are those of
    level l; and for each level, the matrix that takes values at its nodes to coefficients."""
    count = fewest << (levels - 1)
    index = np.arange(count + 1)
    index = index[np.argsort((index[:, None] % (1 << np.arange(levels)) > 0).sum(1), kind="stable")]
    nodes, matrices = -np.cos(np.pi * index / count), np.zeros((levels, count + 1, count + 1))
    for level, n in enumerate(fewest << np.arange(levels)):
        matrices[level, : n + 1, : n + 1] = np.linalg.inv(chebyshev.chebvander(nodes[: n + 1], n))
    return (nodes + 1) / 2, matrices


def integrate_from_zero(
    function: Callable[[Array], Array], end: Numeric, kinks: Array
) -> tuple[Array, Array]:
    """∫₀^end of a function that is smooth between `kinks`, and the error of that integral.

    After 0 and after each kink the panels start short, to follow a fast exponential decay.
    """
    edges = jnp.concatenate([jnp.zeros(1), jnp.sort(kinks), jnp.full(1, jnp.inf)])
    edges = jnp.where(edges < end, edges, end)
    grading = np.append(0, _PANEL_GROWTH ** np.arange(1 - _PANELS, 1))
    cuts = edges[:-1, None] + jnp.diff(edges)[:, None] * grading
    left, width = cuts[:, :-1].ravel(), jnp.diff(cuts).ravel()
    nodes, weights = gauss_legendre(_PANEL_NODES)
    values = width[:, None] * function(left[:, None] + width[:, None] * nodes)
    # The rule is exact to twice the degree of the last coefficient, so their ratio is squared.
    last = jnp.abs((values * legendre_projection(_PANEL_NODES)[:, -1]).sum(1))
    size = jnp.abs(values).max(1) + limits().tiny
    errors = last * (last / size) + _ROUNDINGS * limits().eps * size
    return (values * weights).sum(), errors.sum()

"""Gauss-Legendre quadrature.

The rules are new arrays at each call. JAX remembers the precision in which it first traced a NumPy
array, so an array that is kept breaks a program that turns 64 bits on later.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import chebyshev, legendre

from jaxvar.core.precision import limits
from jaxvar.core.records import Numeric


def gauss_legendre(n: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on [0, 1]."""
    nodes, weights = legendre.leggauss(n)
    return (nodes + 1) / 2, weights / 2


def legendre_projection(n: int) -> np.ndarray:
    """M such that values at the n Gauss nodes, times M, are Legendre coefficients."""
    return np.linalg.inv(legendre.legvander(2 * gauss_legendre(n)[0] - 1, n - 1)).T


def even_interpolation(count: int, x: np.ndarray, stride: int = 1) -> np.ndarray:
    """The matrix that takes values at 0, 1 / count, ..., 1 to those at x, by quintics.

    It uses every `stride`-th node.
    """
    cells, matrix = count // stride, np.zeros((len(x), count + 1))
    nodes = np.clip(np.floor(x * cells).astype(int) - 2, 0, cells - 5)[:, None] + np.arange(6)
    for k in range(6):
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
    order = 16
    edges = jnp.concatenate([jnp.zeros(1), jnp.sort(kinks), jnp.full(1, jnp.inf)])
    edges = jnp.where(edges < end, edges, end)
    grading = np.append(0, 3.0 ** np.arange(-5, 1))
    cuts = edges[:-1, None] + jnp.diff(edges)[:, None] * grading
    left, width = cuts[:, :-1].ravel(), jnp.diff(cuts).ravel()
    nodes, weights = gauss_legendre(order)
    values = width[:, None] * function(left[:, None] + width[:, None] * nodes)
    # The rule is exact to twice the degree of the last coefficient, so their ratio is squared.
    last = jnp.abs((values * legendre_projection(order)[:, -1]).sum(1))
    size = jnp.abs(values).max(1) + limits().tiny
    return (values * weights).sum(), (last * (last / size) + 10 * limits().eps * size).sum()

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


def nested_interpolation(count: int, x: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """Chebyshev's extrema on [0, 1], and the matrices that take values there to those at x: by all
    `count` + 1 of them, and by every other one."""
    nodes, matrices = -np.cos(np.pi * np.arange(count + 1) / count), []
    for stride in (1, 2):
        wanted, given = (chebyshev.chebvander(y, count // stride) for y in (2 * x - 1, nodes))
        matrices.append(wanted @ np.linalg.inv(given[::stride]) @ np.eye(count + 1)[::stride])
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

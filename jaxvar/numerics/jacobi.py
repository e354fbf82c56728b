"""Polynomials on [-1, 1], known by their values at Gauss-Jacobi nodes.

Those are the Gauss nodes of the weight (1 + x)^left (1 - x)^right. Interpolation there is nearly
the best in the mean square under that weight, so it spends its accuracy where the weight is.
"""

import functools
import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvar.core.records import Numeric
from jaxvar.numerics import chebyshev
from jaxvar.numerics.elementary import product

LEAST_POWER, MOST_POWER = -0.9999, 12.0
"""The range of `left` and `right` that `tabulated_nodes` covers. A weight needs more than -1."""
_TABLE_SIDE = 17
"""So many powers on each side give a node's distance from its end to about six digits."""
_LOG_RANGE = math.log(LEAST_POWER + 2), math.log(MOST_POWER + 2)
"""The nodes are singular at a power of -2, so the table is in ln(power + 2)."""


def nodes(n: int, left: float, right: float) -> np.ndarray:
    """The eigenvalues of the polynomials' recurrence (Golub and Welsch, 1969)."""
    k = np.arange(1, n)
    total, s = left + right, 2 * k + left + right
    diagonal = (left - right) * np.append(1 / (total + 2), total / (s * (s + 2)))
    ratio = np.append(1, (k + total)[1:] / (s - 1)[1:])
    beside = 2 / s * np.sqrt(k * (k + left) * (k + right) * ratio / (s + 1))
    return np.linalg.eigvalsh(np.diag(diagonal) + np.diag(beside, -1))


def tabulated_nodes(sizes: tuple[int, ...], level: Numeric, left: Array, right: Array) -> Array:
    """`nodes` for a traced level of the sizes and traced powers, and zeros up to the last size."""
    low, high = _LOG_RANGE
    x = (2 * jnp.log(jnp.stack([left, right]) + 2) - low - high) / (high - low)
    of_left, of_right = chebyshev.interpolation(_TABLE_SIDE, x)
    return product(of_right, product(of_left, jnp.asarray(_tables(sizes))[level]))


@functools.cache
def _tables(sizes: tuple[int, ...]) -> np.ndarray:
    low, high = _LOG_RANGE
    powers = np.exp(low + (high - low) * (1 - np.cos(chebyshev.angles(_TABLE_SIDE))) / 2) - 2
    tables = np.zeros((len(sizes), _TABLE_SIDE, _TABLE_SIDE, sizes[-1]))
    for table, n in zip(tables, sizes, strict=True):
        table[..., :n] = [[nodes(n, left, right) for left in powers] for right in powers]
    return tables


def barycentric_weights(x: Array, n: Numeric) -> Array:
    """1 / ∏ 2 (x[j] - x[k]) over the other k below n. The 2 keeps the product in range."""
    return 1 / _over_others(2 * (x[:, None] - x), n)


def _over_others(factors: Array, n: Numeric) -> Array:
    index = np.arange(factors.shape[-1])
    return jnp.where((index < n) & (index != index[:, None]), factors, 1).prod(1)


def balanced_differentiation(x: Array) -> Array:
    """The matrix of d/dx, for values that are multiplied by the sizes of the barycentric weights.

    For plain values its entries would span as many orders of magnitude as the root of the weight.
    """
    eye, signs = np.eye(len(x)), (-1.0) ** np.arange(len(x))
    inverse_gaps = (1 - eye) / (x[:, None] - x + eye)
    return np.outer(signs, signs) * inverse_gaps + eye * inverse_gaps.sum(1)


def balanced_interpolation(x: Array, n: Numeric, point: Numeric) -> Array:
    """Weights that take such values at the first n nodes to the plain value at a point."""
    above = n - 1 - np.arange(len(x))
    return jnp.where(above >= 0, 1 - 2 * (above % 2), 0) * _over_others(2 * (point - x), n)

"""Functions on [-1, 1], known by their values at the Gauss-Chebyshev nodes -cos(angle)."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvar.numerics.elementary import product

_FILTER_DEPTH, _FILTER_ORDER = 30, 8
"""The exponential filter exp(-depth (k / n)^order), which takes the last coefficient to 1e-13.
A higher order keeps more of the coefficients whole, but lets the ringing spread further."""


def angles(n: int) -> np.ndarray:
    """The angles of n nodes, in increasing order of both."""
    return math.pi * (np.arange(n) + 0.5) / n


def cosines(n: int) -> np.ndarray:
    """cos(k angle), with a row for each k and a column for each node."""
    return np.cos(np.arange(n)[:, None] * angles(n))


def expansion(n: int) -> np.ndarray:
    """The matrix that takes values at the nodes to coefficients of cos(k angle)."""
    return cosines(n) * np.where(np.arange(n), 2 / n, 1 / n)[:, None]


def differentiation(n: int) -> np.ndarray:
    """The matrix that takes values at the nodes to derivatives in x there."""
    x, weights = -np.cos(angles(n)), (-1.0) ** np.arange(n) * np.sin(angles(n))
    matrix = weights / weights[:, None] / (x[:, None] - x + np.eye(n)) - np.eye(n)
    return matrix - np.diag(matrix.sum(1))


def interpolation(n: int, x: Array) -> Array:
    """Weights, on a new last axis, that take values at the nodes to the value at x."""
    polynomials = jnp.stack([jnp.ones_like(x), -x], -1)
    while (known := polynomials.shape[-1]) < n:  # T(m + k) = 2 T(m) T(k) - T(m - k)
        more = 2 * polynomials[..., -1:] * polynomials[..., 1:] - polynomials[..., known - 2 :: -1]
        polynomials = jnp.concatenate([polynomials, more], -1)
    return product(polynomials[..., :n], expansion(n))


def filtered(weights: Array) -> Array:
    """Masses whose density converges wherever the law is smooth, from weights for polynomials.

    The weights hold a law's Chebyshev moments. Where its density is singular these fall slowly, and
    tapering them confines the ringing to that point.
    """
    n = weights.shape[-1]
    taper = np.exp(-_FILTER_DEPTH * (np.arange(n) / n) ** _FILTER_ORDER)
    return product(weights, (cosines(n).T * taper) @ expansion(n))

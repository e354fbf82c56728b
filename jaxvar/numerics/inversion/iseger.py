"""Laplace inversion by Gaussian quadrature and the FFT: den Iseger (2006).

Poisson's summation formula ties a function on the integers to its transform,

    Σₖ f̂(a + 2πi (k + v)) = Σₗ exp(-(a + 2πi v) l) f(l),   with f(0) halved.

A Gaussian rule in 1/z sums the left side with a few terms, and an FFT inverts the right.
"""

import math
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

_OVERSAMPLING, _DAMPING = 8, 44
"""Den Iseger's values for 64 bits. The FFT is 8 times as long as the grid, and f is damped by
exp(-44) over that length, which removes aliasing. Undoing it amplifies rounding by exp(44 / 8)."""


def gaussian_rule(n: int) -> tuple[np.ndarray, np.ndarray]:
    """The nodes λ >= 0 and weights β of the rule for Σₖ g(2πk), for even n.

    The rule's other n/2 nodes are the mirror images -λ - 2π. With y = 1 / (λ + π), it is Gauss's
    rule for the measure that puts the mass y² at each y = 1 / (π (2k + 1)), whose Jacobi matrix
    has the entries 1 / (2 √(4j² - 1)) beside a zero diagonal, and whose total mass is 1/4.
    """
    j = np.arange(1, n)
    y, vectors = np.linalg.eigh(np.diag(0.5 / np.sqrt(4 * j**2 - 1), -1))
    y, first = y[::-1][: n // 2], vectors[0, ::-1][: n // 2]
    return 1 / y - math.pi, (first / y) ** 2 / 4


def invert_on_grid(transform: Callable[[Array], Array], points: int, nodes: int = 16) -> Array:
    """f(0), ..., f(points - 1) from the Laplace transform of a real f with f(0) = 0."""
    length = _OVERSAMPLING * points
    damping = _DAMPING / length
    lam, beta = gaussian_rule(nodes)
    frequency = lam[:, None] + 2 * math.pi * np.arange(length + 1) / length
    # With f(0) = 0, f is the cosine series of the real part, and the mirrored nodes fold back.
    sums = (beta[:, None] * transform(jnp.asarray(damping + 1j * frequency)).real).sum(0)
    folded = (sums + sums[::-1])[: length // 2 + 1]
    return 2 * np.exp(damping * np.arange(points)) * jnp.fft.irfft(folded, length)[:points]

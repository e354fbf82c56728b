"""The step function as a sum of exponentials, by Abate and Whitt's (1995) Laplace inversion.

For y >= 0, Σ w exp(-s y) is 1 if y is below a level and 0 if it is above. Euler's summation tapers
the last terms. The step is then smoothed over about the level divided by the number of terms, and
is off by exp(-damping). Rounding is amplified by exp(damping / 2). The rates and weights are

    sₖ = (damping / 2 + iπ (k + 1/2)) / level,    wₖ = (-1)ᵏ i exp(damping / 2) / (2 level sₖ),

for k = 0, 1, ..., and their conjugates.
"""

import math
from fractions import Fraction

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvar.core.records import Numeric

BLOCK = 16
"""Each block has this many terms, and their conjugates."""
_TAPERED_SHARE = Fraction(5, 8)
"""Of a series' terms. Tuned: a longer taper leaves less ringing, but smooths the step more."""
_OMITTED_SHARE = Fraction(1, 6)
"""The series that measures the error lacks this share of the terms."""


def _terms(level: Numeric, k: Numeric, damping: float, tapers: np.ndarray) -> tuple[Array, Array]:
    """The rates with these indices, from an even one, and a row of weights for each taper."""
    scaled = damping / 2 + 1j * math.pi * (jnp.asarray(k) + 0.5)
    weights = 0.5j * math.exp(damping / 2) * (-1.0) ** np.arange(len(k)) * tapers / scaled
    return jnp.append(scaled, scaled.conj()) / level, jnp.hstack([weights, weights.conj()])


def _taper(order: int) -> np.ndarray:
    """Euler's binomial mean of the last partial sums, as a factor for each of the last terms."""
    return np.cumsum([math.comb(order, j) / 2**order for j in range(order)])[::-1]


def step_block(level: Numeric, block: Numeric, damping: float) -> tuple[Array, Array]:
    """The rates s of a block, and its weights w in two rows: whole, and tapered."""
    tapers = np.stack([np.ones(BLOCK), _taper(BLOCK)])
    return _terms(level, block * BLOCK + np.arange(BLOCK), damping, tapers)


def step_series(level: Numeric, terms: int, damping: float) -> tuple[Array, Array]:
    """So many rates and their conjugates, with two rows of weights. The second ends sooner."""
    order, omitted = int(_TAPERED_SHARE * terms), int(_OMITTED_SHARE * terms)
    full = np.append(np.ones(terms - order), _taper(order))
    tapers = np.stack([full, np.append(full[omitted:], np.zeros(omitted))])
    return _terms(level, np.arange(terms), damping, tapers)

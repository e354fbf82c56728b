"""The step function as a sum of exponentials, by Abate and Whitt's (1995) Laplace inversion.

For y >= 0, Σ w exp(-s y) is 1 if y is below a level and 0 if it is above. Terms come in blocks, and
the last is tapered by Euler's summation. The step is then smoothed over about the level divided by
the number of terms, and is off by exp(-damping). Rounding is amplified by exp(damping / 2).
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvar.core.records import Numeric

BLOCK = 16
"""Each block has this many terms, and their conjugates."""


def step_block(level: Numeric, block: Numeric, damping: float) -> tuple[Array, Array]:
    """The rates s of a block, and its weights w in two rows: whole, and tapered."""
    binomial = [math.comb(BLOCK, j) / 2**BLOCK for j in range(BLOCK, 0, -1)]
    taper, k = np.cumsum(binomial)[::-1], np.arange(BLOCK)
    scaled = damping / 2 + 1j * math.pi * (jnp.asarray(block) * BLOCK + k + 0.5)
    weights = (
        0.5j * math.exp(damping / 2) * (-1.0) ** k * np.stack([np.ones(BLOCK), taper]) / scaled
    )
    return jnp.append(scaled, scaled.conj()) / level, jnp.hstack([weights, weights.conj()])


def step_series(level: Numeric, blocks: int, damping: float) -> tuple[Array, Array]:
    """The rates of so many blocks, and two rows of weights: with them all, and with one fewer."""
    rates, weights = zip(*(step_block(level, b, damping) for b in range(blocks)), strict=True)
    rows = [
        jnp.concatenate([(b <= last) * w[int(b == last)] for b, w in enumerate(weights)])
        for last in (blocks - 1, blocks - 2)
    ]
    return jnp.concatenate(rates), jnp.stack(rows)

"""Options on a quantity whose law is a table at Chebyshev nodes."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxvar.core.precision import limits
from jaxvar.methods.base import Estimate, Smile
from jaxvar.numerics import chebyshev
from jaxvar.numerics.elementary import product


def mean(values: Array, masses: Array) -> Estimate:
    terms = masses * values
    return Estimate(terms.sum(), 100 * limits().eps * jnp.abs(terms).sum())


def options(values: Array, masses: Array, strike: Array) -> Smile:
    """The values are monotone, or fall and then rise, so a put pays on one interval of the angle.

    Masses and values are cosine series in the angle, which integrate exactly up to the kinks.
    """
    n = len(values)
    index, expansion = np.arange(n), chebyshev.expansion(n).T
    series = product(jnp.stack([masses, masses * values]), expansion)
    level, above = product(values, expansion), values > strike[:, None]
    lowest = jnp.argmin(values)
    left = jnp.where(above & (index <= lowest), index, -1).max(1)
    right = jnp.where(above & (index >= lowest), index, n).min(1)

    # Each kink lies between the node `cell` and the next. Newton's steps carry the derivatives.
    cell = jnp.clip(jnp.stack([left, right - 1]), 0, n - 2)
    found = jnp.stack([left >= 0, right < n]) & (left < right)
    before, after = lax.stop_gradient((values[cell] - strike, values[cell + 1] - strike))
    start = (cell + 0.5 + before / jnp.where(before == after, 1, before - after)) * math.pi / n

    def newton(_: int, angle: Array) -> Array:
        turns = angle[..., None] * index
        slope = product(jnp.sin(turns), index * level)
        step = (product(jnp.cos(turns), level) - strike) / jnp.where(slope == 0, 1, slope)
        return jnp.where(found & (jnp.abs(step) < math.pi / n), angle + step, angle)

    kinks = lax.fori_loop(0, 3, newton, jnp.where(found, start, np.array([[0], [math.pi]])))
    waves = jnp.sin(kinks[..., None] * index) / np.maximum(index, 1) + kinks[..., None] * (
        index == 0
    )
    probability, partial = product(series, (waves[1] - waves[0]).T) * (n / math.pi) * (left < right)

    missed = ~above & ((index <= left[:, None]) | (index >= right[:, None]))
    error = (missed * jnp.abs(masses * (strike[:, None] - values))).sum(1)
    error += (jnp.abs(series[:, -4:]).sum(1) * jnp.stack([strike, 1 + 0 * strike], 1)).sum(1)
    forward = mean(values, masses)
    put = Estimate(strike * probability - partial, error + forward.error * (left < right))
    return Smile.by_parity(forward, strike, put, is_call=False)

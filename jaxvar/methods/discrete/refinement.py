"""Finer and finer grids, until two in a row agree."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxvar.methods.base import Estimate
from jaxvar.numerics.control import if_any

_LEAST_SHARE_OF_AIM = 0.02
"""No smaller error is claimed, since two grids may agree by chance."""


class Attempt(NamedTuple):
    """What one grid gives. The `estimate` has a last axis of neighbours, the first of them wanted.

    A grid's error changes sign from strike to strike, so the gap to another grid may vanish at one
    of them. It is therefore the largest among the neighbours that counts.
    """

    estimate: Estimate
    aim: Array


def refined(attempt: Callable[[Array], Attempt], levels: int) -> Estimate:
    """The first level whose gap to the one before it meets its aim everywhere, or else the last.

    That gap, which is about the coarser level's error, is added to its own.
    """
    attempt = jax.jit(attempt)  # so that it is traced once
    shapes = jax.eval_shape(attempt, np.zeros((), int))

    def step(state: tuple[Array, Estimate, Array], level: Array) -> tuple[tuple, None]:
        coarser, best, wanted = state
        (value, error), aim = if_any(wanted, attempt, level)
        fixed = lax.stop_gradient(value)
        gap = jnp.abs(fixed - coarser).max(-1)
        error = error[..., 0] + jnp.maximum(gap, _LEAST_SHARE_OF_AIM * aim)
        found = Estimate(value[..., 0], lax.stop_gradient(jnp.where(error >= 0, error, jnp.inf)))
        better = wanted & ((found.error < jnp.inf) | (best.error == jnp.inf))
        best = jax.tree.map(lambda new, old: jnp.where(better, new, old), found, best)
        # A value that is NaN twice comes from bad input, which no grid will mend.
        missed = ~(gap <= aim) & ~(jnp.isnan(fixed) & jnp.isnan(coarser))[..., 0]
        return (fixed, best, wanted & missed.any()), None

    unknown = jnp.full(shapes.estimate.value.shape, jnp.inf)
    start = unknown, Estimate(unknown[..., 0], unknown[..., 0]), jnp.array(True)
    return lax.scan(step, start, jnp.arange(levels))[0][1]

"""What a simulation step returns, and the pieces that models build theirs from."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxvar.core.records import Numeric
from jaxvar.numerics.elementary import materialise
from jaxvar.numerics.equations.riccati import Linear
from jaxvar.numerics.random.noise import Noise
from jaxvar.numerics.random.variates import quadratic_exponential

State = tuple[Numeric, ...]
"""The variance factors, in the order of a model's `state_names`."""

TINY = 1e-24
"""Keeps ratios finite where a factor rests at 0."""


class Move(NamedTuple):
    """Over a step, X moves by `shift` plus an independent normal variable of variance `spread`.

    [X] grows by `variation`. A step's `score` is 0 in value. Its derivative is that of the log
    probability of the jump counts, which a path's own derivative does not see.
    """

    shift: Numeric = 0
    spread: Numeric = 0
    variation: Numeric = 0
    score: Numeric = 0

    @classmethod
    def diffusive(cls, rho: Numeric, shock: Numeric, area: Numeric) -> "Move":
        """From ∫ σ dW, for the W that drives the variance, and ∫ σ² dt."""
        return cls(rho * shock - area / 2, (1 - rho**2) * area, area)

    def plus(self, other: "Move") -> "Move":
        return Move(*(a + b for a, b in zip(self, other, strict=True)))


Step = Callable[[State, Numeric, Numeric, Noise], tuple[State, Move]]
"""`step(state, start, h, noise)` moves paths from the time `start` to `start + h`."""


def count_score(count: Array, mean: Numeric) -> Array:
    """The `score` of a Poisson count. At a mean of 0 no jump is seen, so its derivative is NaN."""
    fixed = lax.stop_gradient(mean)
    change = mean - fixed
    slope = count / jnp.where(fixed > 0, fixed, 1) - 1
    return change * slope + jnp.sqrt(jnp.where(fixed > 0, 0 * fixed + 1, change)) - (fixed > 0)


def square_root_step(
    v: Array, kappa: Numeric, theta: Numeric, eps: Numeric, h: Numeric, noise: Noise
) -> tuple[Array, Array, Array]:
    """The next V, ∫ V dt and ∫ √V dW, by Andersen's (2008) quadratic-exponential scheme.

    The integrals have their exact conditional means, and nothing divides by eps.
    """
    span, lag = Linear(1.0, kappa).solve(h)
    decay = 1 - kappa * span
    mean = v * decay + kappa * theta * span + TINY
    deviation = materialise(jnp.sqrt(span * (v * decay + 0.5 * kappa * theta * span) + TINY))
    surprise = materialise(
        deviation * quadratic_exponential(eps * deviation / mean, noise.driver())
    )
    area = v * span + kappa * theta * lag + h / 2 * eps * surprise
    return (
        jnp.maximum(mean + eps * surprise, 0),
        jnp.maximum(area, 0),
        (1 + kappa * h / 2) * surprise,
    )

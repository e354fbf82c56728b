"""Sample means with control variates, gathered block by block."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxvar.core.precision import by_precision
from jaxvar.core.records import Numeric
from jaxvar.methods.base import Estimate
from jaxvar.numerics.elementary import product

_BY_CHANCE = 3.0
"""The standard errors by which a control's mean can miss 0 with nothing amiss."""


class SampleMoments(NamedTuple):
    """Means of the payoffs and of the controls, and their variances and covariances.

    Paths are weighted by the likelihood ratio of their jump counts.
    """

    payoff: Array
    controls: Array
    variance: Array
    covariance: Array
    among_controls: Array

    @classmethod
    def of(cls, payoff: Array, controls: list[Array], weight: Array) -> "SampleMoments":
        """Each sample is the mean of a path and its antithetic twin."""
        both = jnp.concatenate([payoff, *(x[None] for x in controls)])
        means = (both * weight).sum((1, 2)) / weight.sum()
        residuals = ((both - means[:, None, None]) * weight).mean(1)
        y, x = jnp.split(lax.stop_gradient(residuals), [len(payoff)])
        squares = ((y * y).sum(1), product(y, x.T), product(x, x.T))
        return cls(*jnp.split(means, [len(payoff)]), *(s / y.shape[1] for s in squares))

    @classmethod
    def pooled(cls, parts: "SampleMoments", sizes: Numeric) -> "SampleMoments":
        """Of the samples along a first axis, which have so many blocks each."""
        if len(parts.payoff) == 1:
            return cls(*(field[0] for field in parts))
        shares = sizes / jnp.maximum(jnp.sum(sizes), 1.0)

        def mean(field: Array) -> Array:
            return (jnp.moveaxis(field, 0, -1) * shares).sum(-1)

        dy, dx = (lax.stop_gradient(field - mean(field)) for field in parts[:2])
        products = dy * dy, dy[..., None] * dx[:, None], dx[..., None] * dx[:, None]
        between: list[Numeric] = [0, 0, *products]
        return cls(*(mean(a + c) for a, c in zip(parts, between, strict=True)))

    def merged(self, new: "SampleMoments", count: Numeric, more: Numeric) -> "SampleMoments":
        """With `more` blocks, after `count` of the same size: Chan, Golub and LeVeque (1983)."""
        share = more / jnp.maximum(count + more, 1.0)
        dy, dx = lax.stop_gradient((new.payoff - self.payoff, new.controls - self.controls))
        between: tuple[Numeric, ...] = (0, 0, dy * dy, jnp.outer(dy, dx), jnp.outer(dx, dx))
        parts = zip(self, new, between, strict=True)
        return SampleMoments(*(a + share * (b - a + (1 - share) * c) for a, b, c in parts))

    def estimate(self, samples: int) -> Estimate:
        """The controls are regressed out one by one. One that hardly varies is left alone.

        A control whose mean is far from its 0 shows that the sample missed some event. What the
        regression makes of that part is a guess, so all of it counts as error.
        """
        guessed = jnp.zeros_like(self.payoff)
        payoff, controls, variance, covariance, among = self
        for k in range(len(controls)):
            varies = among[k, k] > by_precision(1e-10, 1e-6)
            inverse = jnp.where(varies, 1 / among[k, k], 0)
            slope, slopes = covariance[:, k] * inverse, among[k] * inverse
            surprise = jnp.abs(controls[k]) - _BY_CHANCE * jnp.sqrt(jnp.abs(among[k, k]) / samples)
            guessed += jnp.abs(slope) * jnp.maximum(surprise, 0)
            payoff, controls = payoff - slope * controls[k], controls - slopes * controls[k]
            variance -= slope * covariance[:, k]
            covariance, among = (
                covariance - jnp.outer(slope, among[k]),
                among - jnp.outer(slopes, among[k]),
            )
        rounding = by_precision(1e-15, 1e-6) * self.variance
        sampling = jnp.sqrt(jnp.maximum(variance, rounding) / (samples - 1 - len(controls)))
        return Estimate(payoff, lax.stop_gradient(sampling + guessed))

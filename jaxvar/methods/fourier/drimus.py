"""Drimus's (2012) method for options on continuously sampled variance."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import gammainc

from jaxvar.core.errors import JaxvarError
from jaxvar.core.records import static
from jaxvar.market.curves import Market
from jaxvar.methods.base import Estimate, Method, Smile
from jaxvar.methods.fourier.laws import QuadraticVariation
from jaxvar.methods.fourier.method import continuous_future, variance_smile
from jaxvar.models.base import Model
from jaxvar.numerics import elementary as el
from jaxvar.numerics.autodiff import derivative
from jaxvar.numerics.inversion.iseger import invert_on_grid

_STENCIL = 10
"""The points of an interpolation. The grid runs two stencils past the last strike."""
_FEWEST_POINTS = 64
"""So that most of the grid lies below that strike."""
_RELATIVE_ERROR, _ABSOLUTE_ERROR = 1e-6, 1e-8
"""A price may err by the first times itself, plus the second times the contract's scale."""
_LEAST_VARIANCE = 1e-4
"""Of the gamma law, whose mean is 1. It keeps the shape finite when variance is not random."""
_ROUNDING = 1e-12
"""What the inversion loses to rounding, over the strike."""


class Drimus(Method):
    """A gamma control variate, and den Iseger's Gaussian-quadrature FFT on a grid of strikes.

    The gamma law has the mean and variance of realized variance. The difference of the two call
    functions is recovered on `points` strikes, from 0 to the largest one asked for, and
    interpolated. The error is judged from every other grid point; if it is too large, add points.
    It needs 64 bits.
    """

    points: int = static(default=512)

    def __post_init__(self) -> None:
        if not isinstance(self.points, int) or self.points < _FEWEST_POINTS or self.points % 2:
            raise JaxvarError(
                f"Drimus: points = {self.points!r} must be an even number, "
                f"at least {_FEWEST_POINTS}"
            )

    def allowance(self, value: Array, scale: Array) -> Array:
        return _RELATIVE_ERROR * jnp.abs(value) + _ABSOLUTE_ERROR * scale

    def smile(self, model: Model, contract: Any, market: Market) -> Smile:
        self.require_64_bits()
        return variance_smile(contract, continuous_future(model, contract), self._on_level)

    def _on_level(self, law: QuadraticVariation, mean: Estimate, strike: Array) -> Smile:
        live = strike > 0
        k = jnp.where(live & jnp.isfinite(strike), strike, 1)
        # Any gamma law will do, so it is held constant; the mean's change passes to the difference.
        fixed = lax.stop_gradient(law)
        variance = derivative(derivative(lambda z: fixed.cumulant(z).value.real))(0.0)
        shape = 1 / jnp.maximum(variance, _LEAST_VARIANCE)
        step = lax.stop_gradient(jnp.maximum(k.max(), 1)) / (self.points - 2 * _STENCIL)

        def difference(z: Array) -> Array:
            """The transform of the model's put less the gamma's: Proposition 3.1, by parity."""
            s = z / step
            gamma = -shape * jnp.log1p(s / shape)
            return (el.exp(law.cumulant(-s).value) - el.exp(gamma)) / (s * s * step)

        grid = invert_on_grid(difference, self.points)
        fine = _interpolate(grid, k / step)
        coarse = _interpolate(grid[::2], k / step / 2)
        x = k * shape
        put = fine + k * gammainc(shape, x) - gammainc(shape + 1, x)
        error = jnp.abs(fine - coarse) + _ROUNDING * k
        return Smile.by_parity(mean, strike, Estimate(put * live, error * live), is_call=False)


def _interpolate(values: Array, position: Array) -> Array:
    """Lagrange interpolation through the grid points nearest each position."""
    k = np.arange(_STENCIL)
    first = jnp.clip(jnp.floor(position).astype(int) - _STENCIL // 2 + 1, 0, len(values) - _STENCIL)
    offsets = (position - first)[:, None] - k
    others = np.array([np.delete(k, i) for i in k])
    basis = math.prod(offsets[:, column] for column in others.T) / (k[:, None] - others).prod(1)
    return (basis * values[first[:, None] + k]).sum(1)

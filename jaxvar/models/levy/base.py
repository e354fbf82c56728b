"""Exponential Lévy models: every capability follows from the cumulant function."""

import math
from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from jaxvar.core.records import NON_NEGATIVE, Numeric, is_absent
from jaxvar.models.affine.base import Affine, Coefficients, Loadings
from jaxvar.models.base import Model, Search, parameter
from jaxvar.models.process import lacks
from jaxvar.models.protocols import (
    Discretisable,
    IndependentIncrements,
    Simulation,
    multiplier,
)
from jaxvar.models.steps import Move, State, Step
from jaxvar.numerics import elementary as el
from jaxvar.numerics.autodiff import derivative
from jaxvar.numerics.equations.grid import Resolution
from jaxvar.numerics.random.levy_tails import largest_jumps
from jaxvar.numerics.random.noise import Noise
from jaxvar.numerics.smoothing import smoothed

VOLATILITY = Search(bounds=(0.0, 5.0), typical=(0.08, 0.3))
LARGEST_IN_MEANS = 20
"""A jump whose tail falls like exp(-x / mean) is taken to end at 20 means, or a tail of 2e-9."""
_LEAST_NORMAL_SHARE = 1e-12
"""A step's normal part keeps this share of the variance, so that its root has a derivative."""


class Levy(Affine, IndependentIncrements, Discretisable, Simulation):
    """X is a Lévy process L, less the drift that makes exp(X) a martingale.

    With ψ(u) = ln E[exp(u L₁)] and a standard normal N,

        ln E[exp(u X_t + w [X]_t)] = t (E[ψ(u + √(2w) N)] - u ψ(1)).

    A subclass declares its fields with `jv.parameter`, and gives `cumulant` and `strip`.
    """

    _manual: ClassVar[tuple[str, ...]] = ("cumulant", "strip")

    def cumulant(self, u: Array) -> Array:
        """ln E[exp(u L₁)] for complex u, with any drift.

        Outside the strip it must be the analytic continuation, at least over the sectors within
        45° of the vertical. Principal powers and logarithms usually are that.
        """
        raise lacks(self, "a cumulant function")

    def strip(self) -> tuple[Numeric, Numeric]:
        """The finite bounds between which the cumulant function exists: below 0, and above 1."""
        raise lacks(self, "the strip of its cumulant function")

    def with_squares(self, u: Array, w: Array) -> tuple[Array, Numeric]:
        """ln E[exp(u L₁ + w [L]₁)], and its error."""
        low, high = self.strip()
        return smoothed(lambda shift: self.cumulant(u + shift), w, [high - u], [low - u])

    def coefficients(
        self, t: Numeric, u: Numeric, w: Numeric, b: Loadings, start: Numeric = 0.0
    ) -> Coefficients:
        z = el.as_complex(u)
        if is_absent(w):
            value, error = self.cumulant(z) if not is_absent(u) else 0 * z, 0
        else:
            value, error = self.with_squares(z, el.as_complex(w))
        if not is_absent(u):
            value -= z * self._on_axis(1.0)
        real = not jnp.iscomplexobj(u) and not jnp.iscomplexobj(w)
        errors = () if is_absent(error) else (t * error,)
        return Coefficients(t * el.materialise(value.real if real else value), (), (), errors)

    def tangent(
        self, t: Numeric, u: Numeric, du: float, dw: float, start: Numeric = 0.0
    ) -> Coefficients:
        slope = derivative(self._on_axis)
        in_price = du * (slope(u) - self._on_axis(1.0)) if du else 0
        return Coefficients(t * (in_price + (dw * derivative(slope)(u) if dw else 0)), ())

    def is_finite(self, t: Numeric, u: Numeric, w: Numeric, b: Loadings) -> Array:
        low, high = self.strip()
        return jnp.asarray((low < u) & (u < high) & (w <= 0))

    def diverges(self, t: Numeric, u: Numeric, w: Numeric, b: Numeric) -> Array:
        low, high = self.strip()
        return (t > 0) & jnp.where(w == 0, (u < low) | (u > high), w > 0)

    def brownian_volatility(self) -> Numeric:
        return 0

    def split(self) -> tuple[tuple[Model, ...], tuple[Model, ...]]:
        return (), (self,)

    def variance_line(self) -> tuple[Numeric, Numeric]:
        return self.brownian_volatility() ** 2, 0

    @property
    def largest_jump(self) -> Numeric:
        low, high = self.strip()
        return LARGEST_IN_MEANS / jnp.minimum(-low, high)

    def log_contract_multiplier(self) -> Array:
        return multiplier(self)

    def on_grid(self, resolution: Resolution) -> Model:
        return self

    def stepper(self) -> Step:
        """The largest jumps of each sign, and a normal variable for the rest."""
        low, high = self.strip()
        up = largest_jumps(self.cumulant, high, jnp.expm1)
        down = largest_jumps(lambda u: self.cumulant(-u), -low, lambda x: -jnp.expm1(-x))
        variance = self.mean_quadratic_variation(1.0)

        def step(state: State, start: Numeric, h: Numeric, noise: Noise) -> tuple[State, Move]:
            rise, fall = up(h, noise), down(h, noise)
            rest = h * variance - rise.variance - fall.variance
            rest = jnp.maximum(rest, _LEAST_NORMAL_SHARE * h * variance)
            shift = rise.total - fall.total - rest / 2
            return (), Move(shift, rest, rise.squares + fall.squares + rest)

        return step

    def _on_axis(self, u: Numeric) -> Array:
        return self.cumulant(el.as_complex(u)).real


class BlackScholes(Levy):
    """dX = -sigma²/2 dt + sigma dZ, so ψ(u) = sigma² u² / 2 and [X] grows at the rate sigma²."""

    sigma: Numeric = parameter(NON_NEGATIVE, VOLATILITY)

    @property
    def label(self) -> str:
        return "black_scholes"

    def cumulant(self, u: Array) -> Array:
        return 0.5 * self.sigma**2 * u * u

    def strip(self) -> tuple[Numeric, Numeric]:
        return -math.inf, math.inf

    def with_squares(self, u: Array, w: Array) -> tuple[Array, Numeric]:
        return self.cumulant(u) + self.sigma**2 * w, 0

    def is_finite(self, t: Numeric, u: Numeric, w: Numeric, b: Loadings) -> Array:
        return jnp.array(True)

    def diverges(self, t: Numeric, u: Numeric, w: Numeric, b: Numeric) -> Array:
        return jnp.array(False)

    def brownian_volatility(self) -> Numeric:
        return self.sigma

    @property
    def largest_jump(self) -> Numeric:
        return 0

    def stepper(self) -> Step:
        return lambda state, start, h, noise: ((), Move.diffusive(0, 0, self.sigma**2 * h))


def black_scholes(sigma: Numeric) -> Model:
    """A constant volatility `sigma`."""
    return BlackScholes(sigma)

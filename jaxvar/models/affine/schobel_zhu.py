"""Schöbel and Zhu's (1999) Gaussian volatility, which is affine in σ and σ²."""

import math
from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from jaxvar.core.records import NON_NEGATIVE, REAL, Numeric
from jaxvar.models.affine.base import Affine, Coefficients, Loadings
from jaxvar.models.base import Model, Search, parameter
from jaxvar.models.diffusions.base import CORRELATION, Diffusion
from jaxvar.models.steps import State
from jaxvar.numerics import elementary as el
from jaxvar.numerics.autodiff import derivative
from jaxvar.numerics.equations.riccati import Linear, Riccati

_SERIES_BELOW, _TERMS = 0.5, range(9)
"""Where |x²|² is below this the closed forms cancel, and so many terms are good to rounding."""
_SERIES = (
    [1 / math.factorial(2 * n) for n in _TERMS],
    [1 / math.factorial(2 * n + 1) for n in _TERMS],
    [1 / math.factorial(2 * n + 2) for n in _TERMS],
    [(2 * n + 2) / math.factorial(2 * n + 3) for n in _TERMS],
    [(2 * n + 2) / math.factorial(2 * n + 4) for n in _TERMS],
)


def _hyperbolic(square: Array) -> list[Array]:
    """Six even functions of x, given x², all times one factor that keeps them finite.

    They are 1, cosh x, S = sinh x / x, R = (cosh x - 1) / x², (cosh x - S) / x² and (S - 2 R) / x².
    The last two are 1/3 and 1/12 at x = 0.
    """
    small = el.norm(square) < _SERIES_BELOW
    safe = jnp.where(small, 1, square)
    x = el.sqrt(safe)
    decay, inverse = el.materialise(el.exp(-x)), el.reciprocal(safe)
    cosh, sinh = (1 + decay * decay) / 2, (1 - decay * decay) / 2 * el.reciprocal(x)
    rise = (1 - decay) ** 2 / 2 * inverse
    large = [decay, cosh, sinh, rise, (cosh - sinh) * inverse, (sinh - 2 * rise) * inverse]
    series: list[Numeric] = [
        1,
        *(el.horner(terms, jnp.where(small, square, 0)) for terms in _SERIES),
    ]
    return [
        el.materialise(jnp.where(small, near, far)) for near, far in zip(series, large, strict=True)
    ]


class SchobelZhu(Affine, Diffusion):
    """dX = -σ²/2 dt + σ dZ and dσ = kappa (theta - σ) dt + eps dW, with dZ dW = rho dt.

    E[exp(u ΔX + w Δ[X] + b₁ σ_end + b₂ σ_end²) | σ] = exp(A + B₁ σ + B₂ σ²). With the speed
    k = kappa - rho eps u, and from A = 0, B₁ = b₁ and B₂ = b₂,

        B₂' = u (u - 1) / 2 + w - 2 k B₂ + 2 eps² B₂²,
        B₁' = 2 kappa theta B₂ - (k - 2 eps² B₂) B₁,
        A'  = kappa theta B₁ + eps² (B₁² / 2 + B₂).
    """

    sigma0: Numeric = parameter(REAL, Search((0.0, 3.0), (0.1, 0.3)))
    kappa: Numeric = parameter(NON_NEGATIVE, Search((0.0, 100.0), (0.7, 5.0)))
    theta: Numeric = parameter(REAL, Search((-3.0, 3.0), (0.1, 0.3)))
    eps: Numeric = parameter(NON_NEGATIVE, Search((0.0, 10.0), (0.15, 0.6)))
    rho: Numeric = parameter(*CORRELATION)

    positive: ClassVar[bool] = False

    @property
    def label(self) -> str:
        return "schobel_zhu"

    def drift(self, sigma: Array) -> Array:
        return self.kappa * (self.theta - sigma)

    def diffusion(self, sigma: Array) -> Array:
        return self.eps * jnp.ones_like(sigma)

    def volatility(self, sigma: Array) -> Array:
        return sigma

    def regressors(self, state: State) -> State:
        return state[0], state[0] ** 2

    def each_factor(self, b: Numeric) -> Loadings:
        return 0, b

    def least(self, slopes: Loadings) -> Numeric:
        return -(slopes[0] ** 2) / (4 * slopes[1])

    def coefficients(
        self, t: Numeric, u: Numeric, w: Numeric, b: Loadings, start: Numeric = 0.0
    ) -> Coefficients:
        """The loading on σ² obeys Heston's equation. The others follow from the normal law that σ
        has at time t, once paths are weighted by exp(u X + w [X])."""
        equation = self._riccati(u, w, b)
        on_square, integral = equation.solve(t)
        q, beta, pull = equation.q, equation.beta / 2, self.kappa * self.theta
        square = (beta * beta - 2 * self.eps**2 * q) * t * t + 0 * on_square
        one, cosh, sinh, rise, third, twelfth = _hyperbolic(square)
        inverse = el.materialise(el.reciprocal(cosh + beta * t * sinh))
        constant = pull**2 * q * t**3 * (third + beta * t * twelfth) * inverse
        linear = 2 * pull * q * t * t * rise * inverse
        # σ at time t is then normal, about mean + memory σ.
        mean, memory = pull * t * (sinh + beta * t * rise) * inverse, one * inverse
        variance = self.eps**2 * t * sinh * inverse
        gain = el.reciprocal(1 - 2 * b[1] * variance)
        constant += gain * (mean * (b[0] + b[1] * mean) + b[0] ** 2 * variance / 2)
        linear += gain * memory * (b[0] + 2 * b[1] * mean)
        return Coefficients(constant + self.eps**2 * integral, (linear, on_square))

    def tangent(
        self, t: Numeric, u: Numeric, du: float, dw: float, start: Numeric = 0.0
    ) -> Coefficients:
        """To first order in q, the equations are those of eps = 0, but for the variance of σ."""
        q = derivative(lambda h: self._riccati(u + h * du, h * dw, (0, 0)).q)(0.0)
        beta, pull = self._riccati(u, 0, (0, 0)).beta / 2, self.kappa * self.theta
        on_square, integral = Linear(q, 2 * beta).solve(t)
        _, cosh, sinh, rise, third, twelfth = _hyperbolic(jnp.asarray(beta * t) ** 2)
        inverse = q / (cosh + beta * t * sinh)
        constant = pull**2 * t**3 * (third + beta * t * twelfth) * inverse
        linear = 2 * pull * t * t * rise * inverse
        return Coefficients(constant + self.eps**2 * integral, (linear, on_square))

    def is_finite(self, t: Numeric, u: Numeric, w: Numeric, b: Loadings) -> Array:
        return self._riccati(u, w, b).is_finite(t)

    def _riccati(self, u: Numeric, w: Numeric, b: Loadings) -> Riccati:
        beta = 2 * (self.kappa - self.rho * self.eps * u)
        return Riccati(0.5 * u * (u - 1) + w, beta, 2 * self.eps**2, b[1])


def schobel_zhu(
    sigma0: Numeric, kappa: Numeric, theta: Numeric, eps: Numeric, rho: Numeric
) -> Model:
    """dS/S = (r - q) dt + σ dZ, dσ = kappa (theta - σ) dt + eps dW. σ may change sign."""
    return SchobelZhu(sigma0, kappa, theta, eps, rho)

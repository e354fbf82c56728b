"""Heston's (1993) square-root variance."""

import jax.numpy as jnp
from jax import Array

from jaxvar.core.records import NON_NEGATIVE, Numeric, is_absent
from jaxvar.models.affine.base import Affine, Coefficients, Loadings
from jaxvar.models.base import Model, Search, parameter
from jaxvar.models.diffusions.base import CORRELATION, Diffusion
from jaxvar.models.piecewise import Piecewise, averaged, weighted_integral
from jaxvar.models.steps import Move, State, Step, square_root_step
from jaxvar.numerics.autodiff import derivative
from jaxvar.numerics.equations.riccati import Linear, Riccati
from jaxvar.numerics.random.noise import Noise

VARIANCE = Search(bounds=(0.0, 10.0), typical=(0.01, 0.09))


def feller_ratio(kappa: Numeric, theta: Numeric, eps: Numeric) -> Array:
    """2 kappa theta / eps². The variance can reach 0 only if this is below 1."""
    return jnp.where(eps > 0, jnp.divide(2 * kappa * theta, eps**2), jnp.inf)


class SquareRoot(Diffusion):
    """A model driven by dV = kappa (theta - V) dt + eps √V dW."""

    v0: Numeric = parameter(NON_NEGATIVE, VARIANCE)
    kappa: Numeric = parameter(NON_NEGATIVE, Search((0.0, 200.0), (0.7, 8.0)))
    theta: Numeric = parameter(NON_NEGATIVE, VARIANCE, table=Piecewise)
    eps: Numeric = parameter(NON_NEGATIVE, Search((0.0, 20.0), (0.3, 1.5)))
    rho: Numeric = parameter(*CORRELATION)

    def drift(self, v: Array) -> Array:
        return self.kappa * (self.theta - v)

    def diffusion(self, v: Array) -> Array:
        return self.eps * jnp.sqrt(v)

    def feller_ratio(self) -> Numeric:
        lowest = self.theta.values.min() if isinstance(self.theta, Piecewise) else self.theta
        return feller_ratio(self.kappa, lowest, self.eps)


class Heston(Affine, SquareRoot):
    """dX = -V/2 dt + √V dZ and dV = kappa (theta - V) dt + eps √V dW, with dZ dW = rho dt.

    X is the log price over its forward. Over a period of length t,

        E[exp(u ΔX + w Δ[X] + b V_end) | V] = exp(A(t) + B(t) V),

    where B, the loading on the variance, solves a Riccati equation, and A is its integral:

        B' = u (u - 1) / 2 + w - (kappa - rho eps u) B + eps² B² / 2,    B(0) = b,
        A' = kappa theta B,                                              A(0) = 0.

    `Riccati.solve` has their closed form, which at b = 0 is Proposition 2.1 of Drimus (2012).
    """

    @property
    def label(self) -> str:
        return "heston"

    def riccati(self, u: Numeric, w: Numeric, b: Loadings) -> Riccati:
        """The equation of the loading on V, as B' = q - beta B + alpha B² with B(0) = b."""
        beta = self.kappa if is_absent(u) else self.kappa - self.rho * self.eps * u
        return Riccati(q=0.5 * u * (u - 1) + w, beta=beta, alpha=0.5 * self.eps**2, b=b[0])

    def coefficients(
        self, t: Numeric, u: Numeric, w: Numeric, b: Loadings, start: Numeric = 0.0
    ) -> Coefficients:
        equation = self.riccati(u, w, b)
        return self.assemble(equation, equation.solve(t), t, start)

    def linearised(self, u: Numeric, du: float, dw: float) -> Linear:
        """The equation of B's derivative in the direction (du, dw), at a tilt u, where B = 0."""
        q = derivative(lambda h: self.riccati(u + h * du, h * dw, (0,)).q)(0.0)
        return Linear(q, self.riccati(u, 0, (0,)).beta)

    def tangent(
        self, t: Numeric, u: Numeric, du: float, dw: float, start: Numeric = 0.0
    ) -> Coefficients:
        equation = self.linearised(u, du, dw)
        return self.assemble(equation, equation.solve(t), t, start)

    def assemble(
        self, equation: Riccati | Linear, solution: tuple[Array, Array], t: Numeric, start: Numeric
    ) -> Coefficients:
        """A = kappa ∫ theta B ds and B, from the `solution`, which is B and ∫ B ds at time t."""
        loading, whole = solution
        level = weighted_integral(self.theta, lambda s: equation.solve(s)[1], whole, start, t)
        return Coefficients(self.kappa * level, (loading,))

    def is_finite(self, t: Numeric, u: Numeric, w: Numeric, b: Loadings) -> Array:
        return self.riccati(u, w, b).is_finite(t)

    def stepper(self) -> Step:
        def step(state: State, start: Numeric, h: Numeric, noise: Noise) -> tuple[State, Move]:
            theta = averaged(self.theta, start, start + h)
            v, area, shock = square_root_step(state[0], self.kappa, theta, self.eps, h, noise)
            return (v,), Move.diffusive(self.rho, shock, area)

        return step


def heston(v0: Numeric, kappa: Numeric, theta: Numeric, eps: Numeric, rho: Numeric) -> Model:
    """Heston's model: dS/S = (r - q) dt + √V dZ, dV = kappa (theta - V) dt + eps √V dW.

    Z and W have correlation `rho`, and V starts at `v0`. `theta` is a number or a `Piecewise`.
    The Feller condition is not required, and `eps` and `kappa` may be 0.

    Examples:
        >>> jv.heston(v0=0.065, kappa=3.8, theta=0.096, eps=0.93, rho=-0.78)
        heston(v0=0.065, kappa=3.8, theta=0.096, eps=0.93, rho=-0.78)
    """
    return Heston(v0, kappa, theta, eps, rho)

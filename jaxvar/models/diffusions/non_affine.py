"""One-factor models with no closed form here: Kwok and Zheng (2022), sections 2.5 and 3.2.2.

Each is a `Diffusion`, and its transform solves that class's equation on a grid.

A correlation that makes the variance explode under the share measure would leave the price a
strict local martingale, with no put-call parity. Each model refuses that case.
"""

import math
from collections.abc import Iterator

import jax.numpy as jnp
from jax import Array

from jaxvar.core.records import NON_NEGATIVE, POSITIVE, REAL, Condition, Domain, Numeric
from jaxvar.models.affine.heston import VARIANCE, SquareRoot
from jaxvar.models.base import Model, Search, parameter
from jaxvar.models.diffusions.base import CORRELATION, Diffusion

_LEVERAGE = Domain(-1.0, 0.0), Search((-1.0, 0.0), (-0.9, -0.3))
_SPEED = NON_NEGATIVE, Search((0.0, 200.0), (1.0, 8.0))
_VOLATILITY = POSITIVE, Search((1e-3, 3.0), (0.1, 0.3))
_MARTINGALE = "which keeps the price a martingale,"


def _if(applies: Numeric, value: Numeric, otherwise: float) -> Numeric:
    """`where`, in arithmetic, so that it serves plain numbers and traced ones alike."""
    return applies * value + (1 - applies) * otherwise


class _OfSquareRoot(SquareRoot):
    """A volatility that is a function of Heston's V: dV = kappa (theta - V) dt + eps √V dW."""

    v0: Numeric = parameter(POSITIVE, VARIANCE._replace(bounds=(1e-4, 10.0)))
    kappa: Numeric = parameter(NON_NEGATIVE, Search((0.0, 200.0), (3.0, 8.0)))
    theta: Numeric = parameter(NON_NEGATIVE, VARIANCE._replace(typical=(0.03, 0.09)))
    eps: Numeric = parameter(NON_NEGATIVE, Search((0.0, 20.0), (0.2, 0.4)))

    def singular(self, power: Numeric, weight: Numeric) -> Iterator[Condition]:
        """Conditions for a volatility `weight` V^`power` near V = 0, where `power` < 0."""
        margin = 2 * self.kappa * self.theta + 2 * power * self.eps**2
        applies = (power < 0) & (weight > 0)
        name = "2 kappa theta + 2 p eps², which keeps the variance finite for the power p < 0 of V,"
        yield Condition(name, _if(applies, margin, 1), POSITIVE)
        tilted = _if(applies & (power == -0.5), margin + 2 * self.rho * self.eps * weight, 1)
        name = f"2 kappa theta - eps² + 2 rho eps b, for the term b / √V, {_MARTINGALE}"
        yield Condition(name, tilted, NON_NEGATIVE)


class FourHalves(_OfSquareRoot):
    """The volatility is a √V + b / √V, where dV = kappa (theta - V) dt + eps √V dW.

    It is Heston's model at b = 0, and a 3/2 model at a = 0.
    """

    a: Numeric = parameter(NON_NEGATIVE, Search((0.0, 10.0), (0.5, 1.0)))
    b: Numeric = parameter(NON_NEGATIVE, Search((0.0, 1.0), (0.002, 0.01)))

    @property
    def label(self) -> str:
        return "four_halves"

    def conditions(self) -> Iterator[Condition]:
        return self.singular(-0.5, self.b)

    def volatility(self, v: Array) -> Array:
        return (self.a * v + self.b) / jnp.sqrt(v)


class FreePower(_OfSquareRoot):
    """The volatility is V^alpha, where dV = kappa (theta - V) dt + eps √V dW.

    It is Heston's model at alpha = 1/2, and a 3/2 model at alpha = -1/2.
    """

    alpha: Numeric = parameter(Domain(-0.5, 1.5), Search((-0.5, 1.5), (0.4, 0.7)))

    @property
    def label(self) -> str:
        return "free_power"

    def conditions(self) -> Iterator[Condition]:
        yield from self.singular(self.alpha, 1.0)
        name = f"rho eps with alpha > 1/2, {_MARTINGALE}"
        yield Condition(name, _if(self.alpha > 0.5, self.rho * self.eps, 0), Domain(-math.inf, 0.0))

    def volatility(self, v: Array) -> Array:
        return v**self.alpha


class HullWhite(Diffusion):
    """The variance follows dV = kappa (theta - V) dt + eps V dW."""

    v0: Numeric = parameter(POSITIVE, VARIANCE._replace(bounds=(1e-4, 10.0)))
    kappa: Numeric = parameter(*_SPEED)
    theta: Numeric = parameter(NON_NEGATIVE, VARIANCE)
    eps: Numeric = parameter(NON_NEGATIVE, Search((0.0, 20.0), (1.5, 3.5)))
    rho: Numeric = parameter(*_LEVERAGE)

    @property
    def label(self) -> str:
        return "hull_white"

    def drift(self, v: Array) -> Array:
        return self.kappa * (self.theta - v)

    def diffusion(self, v: Array) -> Array:
        return self.eps * v


class _OfVolatility(Diffusion):
    """The factor is the volatility σ itself, and its diffusion is eps σ."""

    sigma0: Numeric = parameter(*_VOLATILITY)

    def diffusion(self, sigma: Array) -> Array:
        return self.eps * sigma

    def volatility(self, sigma: Array) -> Array:
        return sigma


class InverseGamma(_OfVolatility):
    """The volatility follows dσ = kappa (theta - σ) dt + eps σ dW."""

    kappa: Numeric = parameter(*_SPEED)
    theta: Numeric = parameter(NON_NEGATIVE, _VOLATILITY[1])
    eps: Numeric = parameter(NON_NEGATIVE, Search((0.0, 10.0), (0.7, 1.5)))
    rho: Numeric = parameter(*_LEVERAGE)

    @property
    def label(self) -> str:
        return "inverse_gamma"

    def drift(self, sigma: Array) -> Array:
        return self.kappa * (self.theta - sigma)


class AlphaHypergeometric(_OfVolatility):
    """The volatility follows d ln σ = (a - b σ^alpha) dt + eps dW.

    By Itô's formula, dσ = σ (a + eps² / 2 - b σ^alpha) dt + eps σ dW.
    """

    a: Numeric = parameter(REAL, Search((-50.0, 200.0), (1.0, 3.0)))
    b: Numeric = parameter(NON_NEGATIVE, Search((0.0, 1000.0), (8.0, 20.0)))
    alpha: Numeric = parameter(POSITIVE, Search((0.05, 5.0), (0.8, 1.3)))
    eps: Numeric = parameter(NON_NEGATIVE, Search((0.0, 10.0), (0.7, 1.5)))
    rho: Numeric = parameter(*CORRELATION)

    @property
    def label(self) -> str:
        return "alpha_hypergeometric"

    def conditions(self) -> Iterator[Condition]:
        brake = _if(self.alpha == 1, self.b, 0) - self.rho * self.eps
        name = f"-rho eps, plus b if alpha = 1, {_MARTINGALE}"
        yield Condition(name, _if((self.alpha <= 1) | (self.b == 0), brake, 0), NON_NEGATIVE)

    def drift(self, sigma: Array) -> Array:
        return sigma * (self.a + self.eps**2 / 2 - self.b * sigma**self.alpha)


def four_halves(
    v0: Numeric, kappa: Numeric, theta: Numeric, eps: Numeric, rho: Numeric, a: Numeric, b: Numeric
) -> Model:
    """Grasselli's (2017) 4/2 model: the volatility is a √V + b / √V, with V as in `heston`."""
    return FourHalves(v0, kappa, theta, eps, rho, a, b)


def free_power(
    v0: Numeric, kappa: Numeric, theta: Numeric, eps: Numeric, rho: Numeric, alpha: Numeric
) -> Model:
    """The volatility is V^`alpha`, with V as in `heston`: Lin et al. (2019).

    For the jumps of Kwok and Zheng's (2022) (3.36), `combine` it with `kou` at sigma = 0.
    """
    return FreePower(v0, kappa, theta, eps, rho, alpha)


def hull_white(v0: Numeric, kappa: Numeric, theta: Numeric, eps: Numeric, rho: Numeric) -> Model:
    """dV = kappa (theta - V) dt + eps V dW. The price is a martingale only if `rho` <= 0."""
    return HullWhite(v0, kappa, theta, eps, rho)


def inverse_gamma(
    sigma0: Numeric, kappa: Numeric, theta: Numeric, eps: Numeric, rho: Numeric
) -> Model:
    """The volatility follows dσ = kappa (theta - σ) dt + eps σ dW. It needs `rho` <= 0."""
    return InverseGamma(sigma0, kappa, theta, eps, rho)


def alpha_hypergeometric(
    sigma0: Numeric, a: Numeric, b: Numeric, alpha: Numeric, eps: Numeric, rho: Numeric
) -> Model:
    """A volatility with d ln σ = (a - b σ^alpha) dt + eps dW: Da Fonseca and Martini (2016)."""
    return AlphaHypergeometric(sigma0, a, b, alpha, eps, rho)

"""Lévy processes of infinite activity: Kwok and Zheng (2022), sections 2.3 and 2.4."""

import math
from collections.abc import Iterator

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from jaxvar.core.records import POSITIVE, REAL, Condition, Domain, Numeric
from jaxvar.models.base import Model, Search, parameter
from jaxvar.models.levy.base import Levy
from jaxvar.numerics import elementary as el
from jaxvar.numerics.special.functions import log_macdonald


class VarianceGamma(Levy):
    """L_t = theta G_t + sigma W(G_t), for a gamma process G of mean t and variance nu t.

    Its cumulant function is ψ(u) = -ln(1 - nu (theta u + sigma² u² / 2)) / nu.
    """

    sigma: Numeric = parameter(POSITIVE, Search((1e-3, 5.0), (0.1, 0.3)))
    theta: Numeric = parameter(REAL, Search((-10.0, 10.0), (-0.4, -0.05)))
    nu: Numeric = parameter(POSITIVE, Search((1e-4, 10.0), (0.1, 0.6)))

    @property
    def label(self) -> str:
        return "variance_gamma"

    def conditions(self) -> Iterator[Condition]:
        growth = self.nu * (self.theta + self.sigma**2 / 2)
        name = "nu (theta + sigma²/2), which keeps the mean price finite,"
        yield Condition(name, growth, Domain(-math.inf, 1.0, open=True))

    def cumulant(self, u: Array) -> Array:
        return el.log1p(-self.nu * u * (self.theta + 0.5 * self.sigma**2 * u)) * (-1 / self.nu)

    def strip(self) -> tuple[Numeric, Numeric]:
        """The roots of the logarithm's argument, each in the form that does not cancel."""
        root = jnp.sqrt(self.theta**2 + 2 * self.sigma**2 / self.nu) + jnp.abs(self.theta)
        near, far = 2 / (self.nu * root), root / self.sigma**2
        return -jnp.where(self.theta < 0, near, far), jnp.where(self.theta < 0, far, near)


class Cgmy(Levy):
    """Jumps x at the rate C exp(-M x) / x^(1 + Y) upwards, and with G for M downwards.

    Up to a drift, ψ(u) = C Γ(-Y) ((M - u)^Y - M^Y + (G + u)^Y - G^Y).
    """

    C: Numeric = parameter(POSITIVE, Search((1e-5, 500.0), (0.1, 2.0)))
    G: Numeric = parameter(POSITIVE, Search((0.05, 500.0), (2.0, 10.0)))
    M: Numeric = parameter(Domain(1.0, open=True), Search((1.05, 500.0), (8.0, 30.0)))
    Y: Numeric = parameter(Domain(-math.inf, 2.0, open=True), Search((-2.0, 1.98), (0.2, 1.2)))

    @property
    def label(self) -> str:
        return "cgmy"

    def cumulant(self, u: Array) -> Array:
        """C Γ(-Y) M^Y ((1 - x)^Y - 1 + Y x) at x = u / M, and likewise at -u / G.

        The poles of Γ(-Y) at 0 and 1 are divided out, each by the form that is used near it.
        """
        low = self.Y < 0.5
        power, divisor = jnp.where(low, self.Y, self.Y - 1), jnp.where(low, self.Y - 1, self.Y)
        rank = jnp.ndim(u * self.G * self.M * self.Y)
        up = jnp.array([True, False]).reshape(2, *[1] * rank)
        rate = jnp.where(up, self.M, self.G)
        x = el.materialise(u * (jnp.where(up, 1, -1) / rate))
        log = el.materialise(el.log1p(-x))
        sides = rate**self.Y * (jnp.where(low, 1, 1 - x) * log * el.exprel(power * log) + x)
        return self.C * jnp.exp(gammaln(2 - self.Y)) / divisor * (sides[0] + sides[1])

    def strip(self) -> tuple[Numeric, Numeric]:
        return -self.G, self.M


class Nig(Levy):
    """Brownian motion with the drift beta, on an inverse Gaussian clock.

    Its cumulant function is ψ(u) = delta (g(0) - g(u)), with g(u) = √(alpha² - (beta + u)²).
    """

    alpha: Numeric = parameter(POSITIVE, Search((0.6, 500.0), (10.0, 25.0)))
    beta: Numeric = parameter(REAL, Search((-500.0, 500.0), (-8.0, -2.0)))
    delta: Numeric = parameter(POSITIVE, Search((1e-4, 50.0), (0.15, 0.7)))

    @property
    def label(self) -> str:
        return "nig"

    def conditions(self) -> Iterator[Condition]:
        yield Condition("alpha + beta", self.alpha + self.beta, POSITIVE)
        name = "alpha - beta, which keeps the mean price finite,"
        yield Condition(name, self.alpha - self.beta, Domain(1.0, open=True))

    def cumulant(self, u: Array) -> Array:
        return self.delta * u * (2 * self.beta + u) * el.reciprocal(self._root(0) + self._root(u))

    def strip(self) -> tuple[Numeric, Numeric]:
        return -self.alpha - self.beta, self.alpha - self.beta

    def _root(self, u: Numeric) -> Array:
        """g(u)."""
        return el.materialise(el.sqrt((self.alpha - self.beta - u) * (self.alpha + self.beta + u)))


class GeneralizedHyperbolic(Nig):
    """Brownian motion with the drift beta, on a generalized inverse Gaussian clock.

    With g as in `Nig`, and K the modified Bessel function of order lam,

        ψ(u) = ln(K(delta g(u)) / K(delta g(0))) - lam ln(g(u) / g(0)).
    """

    lam: Numeric = parameter(Domain(-50.0, 50.0), Search((-50.0, 50.0), (-1.5, 1.0)))

    @property
    def label(self) -> str:
        return "generalized_hyperbolic"

    def cumulant(self, u: Array) -> Array:
        def log_kernel(root: Array) -> Array:
            return log_macdonald(self.lam, self.delta * root) - self.lam * el.log(root)

        return log_kernel(self._root(u)) - log_kernel(self._root(0)).real


def variance_gamma(sigma: Numeric, theta: Numeric, nu: Numeric) -> Model:
    """Brownian motion (drift `theta`, volatility `sigma`) on a gamma clock of variance `nu`."""
    return VarianceGamma(sigma, theta, nu)


def cgmy(C: Numeric, G: Numeric, M: Numeric, Y: Numeric) -> Model:
    """Jumps x at the rate C exp(-M x) / x^(1 + Y) upwards, and with G for M downwards.

    It needs M > 1 and Y < 2. Y = 0 is the variance gamma model.
    """
    return Cgmy(C, G, M, Y)


def nig(alpha: Numeric, beta: Numeric, delta: Numeric) -> Model:
    """The normal inverse Gaussian process, with the cumulant -delta √(alpha² - (beta + u)²)."""
    return Nig(alpha, beta, delta)


def generalized_hyperbolic(alpha: Numeric, beta: Numeric, delta: Numeric, lam: Numeric) -> Model:
    """The Lévy process whose yearly return has Kwok and Zheng's (2022) density (2.65).

    `lam` is the order of its Bessel function: -1/2 gives `nig`, and 1 the hyperbolic law.
    """
    return GeneralizedHyperbolic(alpha, beta, delta, lam)

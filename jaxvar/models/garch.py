"""Affine GARCH models, in days of 1/252 years: Kwok and Zheng (2022), section 3.2.4.

The factor is h, the variance of the next day's return. V is 252 h, and [X] is the sum of the h. The
VIX looks 22 days ahead. Part of a day has that part of a return's cumulants, and of h's change.
"""

import math
from abc import abstractmethod
from collections.abc import Iterator

import jax.numpy as jnp
from jax import Array, lax

from jaxvar.core.precision import limits
from jaxvar.core.records import NON_NEGATIVE, POSITIVE, REAL, Condition, Domain, Numeric, poison
from jaxvar.models.affine.base import Affine, Coefficients, Loadings
from jaxvar.models.base import Model, Search, parameter
from jaxvar.models.process import Process
from jaxvar.models.protocols import (
    ChainedTransform,
    Simulation,
)
from jaxvar.models.steps import TINY, Move, State, Step
from jaxvar.numerics import elementary as el
from jaxvar.numerics.autodiff import refuse_derivative
from jaxvar.numerics.control import repeat
from jaxvar.numerics.random.noise import Noise

_DAYS, _VIX_DAYS = 252, 22
"""The trading days in a year, and in the VIX's 30 calendar days."""
_RADICES = (32, 16, 16)
"""Their product is the most days that a transform can span."""
_ROUNDINGS, _DAY_SLACK = 8, 1e-9
"""A time may fall short of a whole day by so many roundings, plus this part of a day."""
_START_SLACK, _STEP_SLACK = 1e-4, 1e-3
"""By these parts of a day, a period's start and a simulation step may miss a whole day."""
_LARGEST_IN_ETAS = 40
"""A return's tail falls like exp(-|r| / (2 |eta|)), which at so many |eta| is down to 2e-9."""


def _whole_days(t: Numeric) -> tuple[Array, Array]:
    """The whole days in t years, and the fraction of a day that is left."""
    days = jnp.floor(lax.stop_gradient(t * _DAYS) * (1 + _ROUNDINGS * limits().eps) + _DAY_SLACK)
    rest = t * _DAYS - days
    return days, rest - lax.stop_gradient(jnp.minimum(rest, 0))


class Garch(Affine, Simulation):
    """Daily returns r whose variance h is known a day ahead; h' is the next day's.

    One day has ln E[exp(u r + b h')] = A₁(u, b) + B₁(u, b) h. So over n days
    E[exp(u ΔX + w Δ[X] + b h_end) | h] = exp(A + B h), by n steps back from A = 0 and B = b:

        A ← A + A₁(u, B),    B ← B₁(u, B) + w.
    """

    h0: Numeric = parameter(POSITIVE, Search((1e-7, 0.02), (5e-5, 2e-4)))
    omega: Numeric = parameter(NON_NEGATIVE, Search((0.0, 1e-3), (1e-7, 2e-6)))

    @abstractmethod
    def day(self, u: Numeric, b: Numeric) -> tuple[Array, Array, Array]:
        """A₁(u, b) and B₁(u, b), and a margin that must be positive for them to exist."""

    @abstractmethod
    def draw(self, h: Array, noise: Noise) -> tuple[Array, Array, Numeric]:
        """A day's return, the next h, and the `score` of any choice that was made."""

    def stationary(self, formula: str, persistence: Numeric) -> Condition:
        name = f"the persistence {formula}, which keeps the variance stationary,"
        return Condition(name, persistence, Domain(-math.inf, 1.0, open=True))

    @property
    def own_factors(self) -> tuple[str, ...]:
        return ("h0",)

    @property
    def time_step(self) -> float:
        return 1 / _DAYS

    @property
    def largest_jump(self) -> Numeric:
        return 0

    def _offers(self, capability: type[Process]) -> bool:
        """Periods chain only if they are whole days, which traced dates need not be."""
        return capability is not ChainedTransform and super()._offers(capability)

    def each_factor(self, b: Numeric) -> Loadings:
        return (_DAYS * b,)

    def variance_at(self, state: State) -> Numeric:
        return _DAYS * state[0]

    def coefficients(
        self, t: Numeric, u: Numeric, w: Numeric, b: Loadings, start: Numeric = 0.0
    ) -> Coefficients:
        constant, loading, _ = self._recursion(t, u, w, b[0])
        return Coefficients(constant, (loading,))

    def is_finite(self, t: Numeric, u: Numeric, w: Numeric, b: Loadings) -> Array:
        return self._recursion(t, u, w, b[0])[2] > 0

    def diverges(self, t: Numeric, u: Numeric, w: Numeric, b: Numeric) -> Array:
        return super().diverges(t, u, w, b) & (t * _DAYS <= math.prod(_RADICES))

    def log_forward_transform(
        self, start: Numeric, t: Numeric, tilt: Numeric, u: Numeric, w: Numeric = 0
    ) -> Array:
        value = super().log_forward_transform(start, t, tilt, u, w)
        return poison(value, _whole_days(start)[1] < _START_SLACK)

    def vix_line(self, t: Numeric, window: Numeric) -> Coefficients:
        return super().vix_line(t, _VIX_DAYS / _DAYS)

    def stepper(self) -> Step:
        def step(state: State, start: Numeric, h: Numeric, noise: Noise) -> tuple[State, Move]:
            h = refuse_derivative(h, f"{self.label} is simulated in whole days, so not in time")
            is_a_day = jnp.abs(h * _DAYS - 1) < _STEP_SLACK
            change, new, score = self.draw(poison(state[0], is_a_day), noise)
            return (new,), Move(change, 0, state[0], score)

        return step

    def _recursion(self, t: Numeric, u: Numeric, w: Numeric, b: Numeric) -> tuple[Array, ...]:
        """(3.55), backwards from the part of a day at the end."""
        days, part = _whole_days(t)
        (_, own, margin), (constant, loading, other) = self.day(u, 0.0), self.day(0.0, part * b)
        loading += (1 - part) * b + part * (own + w)
        margin = poison(jnp.minimum(margin, other), days <= math.prod(_RADICES))
        start = jnp.broadcast_arrays(constant + 0 * loading + 0 * margin, loading, margin)

        def step(state: list[Array]) -> list[Array]:
            constant, loading, margin = self.day(u, state[1])
            return [state[0] + constant, loading + w, jnp.minimum(state[2], margin)]

        return tuple(repeat(days, step, start, _RADICES))


class HestonNandi(Garch):
    """r = √h z - h / 2 and h' = omega + beta h + alpha (z - gamma √h)², for a standard normal z.

    In `Garch`'s recursion,

        A₁ = omega b - ln(1 - 2 alpha b) / 2,
        B₁ = u (u - 1) / 2 + beta b + alpha b (u - gamma)² / (1 - 2 alpha b).

    At u = 0 that is Kwok and Zheng's (2022) (3.55), whose δ* lacks its square.
    """

    alpha: Numeric = parameter(NON_NEGATIVE, Search((0.0, 1e-3), (1e-6, 4e-6)))
    beta: Numeric = parameter(NON_NEGATIVE, Search((0.0, 1.0), (0.6, 0.8)))
    gamma: Numeric = parameter(REAL, Search((-2000.0, 2000.0), (100.0, 220.0)))

    @property
    def label(self) -> str:
        return "heston_nandi"

    def conditions(self) -> Iterator[Condition]:
        yield self.stationary("beta + alpha gamma²", self.beta + self.alpha * self.gamma**2)

    def day(self, u: Numeric, b: Numeric) -> tuple[Array, Array, Array]:
        x = jnp.asarray(2 * self.alpha * b)
        loading = (
            u * (u - 1) / 2 + self.beta * b + x / 2 * (u - self.gamma) ** 2 * el.reciprocal(1 - x)
        )
        return self.omega * b - el.log1p(-x) / 2, loading, 1 - x.real

    def draw(self, h: Array, noise: Noise) -> tuple[Array, Array, Numeric]:
        z, root = noise.normal(), jnp.sqrt(h + TINY)
        new = self.omega + self.beta * h + self.alpha * (z - self.gamma * root) ** 2
        return root * z - h / 2, new, 0


class InverseGaussian(Garch):
    """r = xi h + eta y and h' = omega + b h + c y + a h² / y: Kwok and Zheng (2022), (3.56).

    y is inverse Gaussian, with the mean and variance h / eta². In `Garch`'s recursion, at a loading
    B on h', and with x = 2 a eta⁴ B,

        A₁ = omega B - ln(1 - x) / 2,
        B₁ = xi u + b B + (1 - √((1 - x) (1 - 2 eta u - 2 c B))) / eta².
    """

    a: Numeric = parameter(NON_NEGATIVE, Search((0.0, 1e10), (2.23e7, 2.24e7)))
    b: Numeric = parameter(REAL, Search((-1000.0, 1.0), (-16.95, -16.93)))
    c: Numeric = parameter(NON_NEGATIVE, Search((0.0, 1e-3), (3.53e-6, 3.54e-6)))
    eta: Numeric = parameter(
        Domain(-math.inf, 0.5, open=True), Search((-0.1, 0.1), (-6.01e-4, -6e-4))
    )

    @property
    def label(self) -> str:
        return "inverse_gaussian_garch"

    @property
    def largest_jump(self) -> Numeric:
        return _LARGEST_IN_ETAS * abs(self.eta)

    def conditions(self) -> Iterator[Condition]:
        yield Condition("|eta|", abs(self.eta), POSITIVE)
        name = "b + 2 √(a c), which keeps the variance positive,"
        yield Condition(name, self.b + 2 * (self.a * self.c) ** 0.5, NON_NEGATIVE)
        yield self.stationary(
            "b + c / eta² + a eta²", self.b + self.c / self.eta**2 + self.a * self.eta**2
        )

    @property
    def xi(self) -> Array:
        """The drift, over h, that makes the price a martingale."""
        return -2 / (self.eta * (1 + jnp.sqrt(1 - 2 * self.eta)))

    def day(self, u: Numeric, b: Numeric) -> tuple[Array, Array, Array]:
        x, y = (
            jnp.asarray(2 * self.a * self.eta**4 * b),
            jnp.asarray(2 * (self.eta * u + self.c * b)),
        )
        rise = (x + y - x * y) * el.reciprocal(1 + el.sqrt(1 - x) * el.sqrt(1 - y))
        loading = self.xi * u + self.b * b + rise / self.eta**2
        return self.omega * b - el.log1p(-x) / 2, loading, 1 - jnp.maximum(x.real, y.real)

    def draw(self, h: Array, noise: Noise) -> tuple[Array, Array, Numeric]:
        """y by the two roots of Michael, Schucany and Haas (1976)."""
        mean = h / self.eta**2
        half = noise.normal() / (2 * jnp.sqrt(mean))
        ratio = (half + jnp.sqrt(1 + half * half)) ** 2
        # The sign of the normal draw picks each root evenly. Their odds are 1 : ratio.
        chance = 2 / (1 + jnp.maximum(ratio, 1))
        keeps = -jnp.expm1(-noise.exponential()) < chance
        y, score = (
            mean * jnp.where(keeps, ratio, 1 / ratio),
            jnp.log(jnp.where(keeps, chance, 1 - chance)),
        )
        new = self.omega + self.b * h + self.c * y + self.a * h * h / y
        return self.xi * h + self.eta * y, new, score - lax.stop_gradient(score)


def heston_nandi(
    h0: Numeric, omega: Numeric, alpha: Numeric, beta: Numeric, gamma: Numeric
) -> Model:
    """Heston and Nandi's (2000) daily returns √h z - h / 2, under the pricing measure.

    The next h is omega + beta h + alpha (z - gamma √h)², and `h0` is that of the first return.
    """
    return HestonNandi(h0, omega, alpha, beta, gamma)


def inverse_gaussian_garch(
    h0: Numeric, omega: Numeric, a: Numeric, b: Numeric, c: Numeric, eta: Numeric
) -> Model:
    """Daily returns xi h + eta y, where y is inverse Gaussian with the mean and variance h / eta².

    The next h is omega + b h + c y + a h² / y: Kwok and Zheng (2022), (3.56), under the pricing
    measure, which sets xi. `h0` is the variance of the first return.
    """
    return InverseGaussian(h0, omega, a, b, c, eta)

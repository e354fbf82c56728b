"""The sources of shocks to a ln VIX that reverts to a mean.

A shock to ln VIX that is s years old counts exp(-kappa s) times. So each source of shocks adds its
own term to the cumulant function, and a model is the sum of those that it has.
"""

from typing import Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxvar.core.errors import JaxvarError
from jaxvar.core.precision import by_precision
from jaxvar.core.records import NON_NEGATIVE, REAL, Domain, Numeric
from jaxvar.models.affine.heston import feller_ratio
from jaxvar.models.base import Model, Search, parameter
from jaxvar.models.combinators.combine import TakesShocks
from jaxvar.models.combinators.composite import Composite
from jaxvar.models.factor import Jump, between_jumps
from jaxvar.models.process import Process, offers
from jaxvar.models.protocols import (
    FactorJumps,
    IndependentIncrements,
    Simulation,
    VixLaw,
    VixOfFactors,
)
from jaxvar.models.steps import TINY, Move, State, Step, square_root_step
from jaxvar.models.vix.base import SPEED, Direct, DoubleExponential
from jaxvar.models.vix_law import DirectVix, SquaredVix
from jaxvar.numerics import elementary as el
from jaxvar.numerics.equations.ode import graded_time, integrate
from jaxvar.numerics.inversion.lines import Cumulant, Law
from jaxvar.numerics.quadrature import gauss_legendre, integrate_from_zero, legendre_projection
from jaxvar.numerics.random.noise import Noise

_LOG_LEVEL = REAL, Search((-5.0, 8.0), (2.7, 3.2))
_AGES, _AGE_GRADING = 40, 20
"""Gauss nodes over the age of a Lévy shock, evenly in about ln(1 + 20 kappa age). Tuned: at a high
frequency the exponent changes many times faster than the shock decays."""
_RICCATI_STEPS = 16
"""For the loading on a stochastic variance. Tuned; the solver reports its error."""
_STRIP_TOLERANCE = (1e-8, 1e-4)
"""The strip ends where that error, relative to the value, reaches this, in 64 and in 32 bits."""
_Factors = dict[str, Array]


def _decay_integral(kappa: Numeric, t: Numeric) -> Array:
    """∫ exp(-kappa s) ds up to t."""
    return t * el.exprel(-jnp.asarray(kappa * t))


def _plus(base: Cumulant, *terms: Numeric, **others: Numeric) -> Cumulant:
    """`base` with these terms added to its value, and `others` to its other fields."""
    added = Cumulant(jnp.asarray(sum(terms)), **others)
    return Cumulant(*(a + b for a, b in zip(base, added, strict=True)))


class LogVix(Direct, TakesShocks):
    """d ln VIX = kappa (theta - ln VIX) dt + shocks. Each subclass adds one source of shocks.

    Without any, ln E[VIX_t^u] = u (theta + (ln vix0 - theta) exp(-kappa t)).
    """

    kappa: Numeric = parameter(*SPEED)
    theta: Numeric = parameter(*_LOG_LEVEL)

    def log_cumulant(self, t: Numeric, u: Array) -> Cumulant:
        """ln E[VIX^u]."""
        return Cumulant(
            u * (self.theta + (jnp.log(self.vix0) - self.theta) * jnp.exp(-self.kappa * t))
        )

    def has_moment(self, t: Numeric, u: Array) -> Array:
        return jnp.isfinite(u)

    def shocks(self, factors: _Factors, h: Numeric, noise: Noise) -> tuple[_Factors, Numeric]:
        """The other factors after a step, and what the step's shocks leave in ln VIX."""
        return factors, 0

    def squared_vix(self, t: Numeric, window: Numeric) -> SquaredVix:
        return DirectVix(0.0, 0.0, _Logarithm(self, t), in_logs=True)

    def diffusive_step(self) -> Step:
        def step(state: State, start: Numeric, h: Numeric, noise: Noise) -> tuple[State, Move]:
            factors, shock = self.shocks(dict(zip(self.state_names, state, strict=True)), h, noise)
            y = self.theta + (state[0] - self.theta) * jnp.exp(-self.kappa * h) + shock
            return (y, *(factors[name] for name in self.state_names[1:])), Move()

        return step

    def with_shocks(self, levy: Model) -> Model:
        if not offers(levy, IndependentIncrements):
            raise JaxvarError(f"{self.label} combines with a Lévy model, not with {levy.label}")
        return _WithLevy(self, levy)


class _Logarithm(Law):
    """ln VIX at time t."""

    model: "LogVix | _WithLevy"
    t: Numeric

    def cumulant(self, z: Array) -> Cumulant:
        return self.model.log_cumulant(self.t, z)

    def exists(self, a: Array) -> Array:
        return self.model.has_moment(self.t, a)


class ConstantVol(LogVix):
    """The shocks eps dW, which add u² eps² (1 - exp(-2 kappa t)) / (4 kappa) to ln E[VIX^u]."""

    eps: Numeric = parameter(NON_NEGATIVE, Search((0.0, 10.0), (0.5, 1.1)))

    def log_cumulant(self, t: Numeric, u: Array) -> Cumulant:
        base = super().log_cumulant(t, u)
        return _plus(base, u * u / 2 * self.eps**2 * _decay_integral(2 * self.kappa, t))

    def shocks(self, factors: _Factors, h: Numeric, noise: Noise) -> tuple[_Factors, Numeric]:
        factors, shock = super().shocks(factors, h, noise)
        deviation = self.eps * jnp.sqrt(_decay_integral(2 * self.kappa, h))
        return factors, shock + deviation * noise.normal()


class LogJumps(DoubleExponential, LogVix):
    """Double-exponential jumps, which are not compensated.

    Those of the rate λ and the signed mean size s add to ln E[VIX^u]

        (λ / kappa) ln((1 - s u exp(-kappa t)) / (1 - s u)).
    """

    def log_cumulant(self, t: Numeric, u: Array) -> Cumulant:
        """(3.71), in a form that holds at kappa = 0."""
        span, terms = _decay_integral(self.kappa, t), []
        for rate, size, sign in self.factor_jumps():
            x = sign * size * u * span * el.reciprocal(1 - sign * size * u)
            terms.append(rate(u) * x * el.log1p_ratio(self.kappa * x, 1 + self.kappa * x))
        return _plus(super().log_cumulant(t, u), *terms)

    def has_moment(self, t: Numeric, u: Array) -> Array:
        return super().has_moment(t, u) & (u < self.eta_up) & (u > -self.eta_down)


class MovingMean(LogVix):
    """ln VIX reverts to m, not to theta, where dm = kappa_m (theta - m) dt + eps_m dW′.

    With R(s) = kappa (exp(-kappa_m s) - exp(-kappa s)) / (kappa - kappa_m), that adds
    u (m0 - theta) R(t) + u² eps_m² ∫₀ᵗ R² ds / 2 to ln E[VIX^u].
    """

    m0: Numeric = parameter(*_LOG_LEVEL)
    kappa_m: Numeric = parameter(NON_NEGATIVE, Search((0.0, 100.0), (0.3, 1.5)))
    eps_m: Numeric = parameter(NON_NEGATIVE, Search((0.0, 10.0), (0.2, 0.6)))

    def response(self, s: Numeric) -> Array:
        """What a shock to the mean has added to ln VIX after a time s."""
        slower = jnp.where(self.kappa < self.kappa_m, self.kappa, self.kappa_m)
        gap = self.kappa + self.kappa_m - 2 * slower
        return self.kappa * jnp.exp(-slower * s) * _decay_integral(gap, s)

    def log_cumulant(self, t: Numeric, u: Array) -> Cumulant:
        variance, _ = integrate_from_zero(lambda s: self.response(s) ** 2, t, jnp.zeros(0))
        mean = (self.m0 - self.theta) * self.response(t)
        return _plus(super().log_cumulant(t, u), u * (mean + u / 2 * self.eps_m**2 * variance))

    def shocks(self, factors: _Factors, h: Numeric, noise: Noise) -> tuple[_Factors, Numeric]:
        factors, shock = super().shocks(factors, h, noise)
        gap = factors["m0"] - self.theta
        surprise = self.eps_m * jnp.sqrt(_decay_integral(2 * self.kappa_m, h)) * noise.normal()
        shock += gap * self.response(h) + surprise * self.response(h / 2)
        return factors | {"m0": self.theta + gap * jnp.exp(-self.kappa_m * h) + surprise}, shock


class MovingVol(LogVix):
    """The shocks √V dZ, where dV = kappa_v (theta_v - V) dt + eps_v √V dW and dZ dW = rho dt.

    They add C(t) + D(t) v0 to ln E[VIX^u]. With the load L = u exp(-kappa s), and from C = D = 0,

        D' = L² / 2 - (kappa_v - rho eps_v L) D + eps_v² D² / 2,    C' = kappa_v theta_v D.
    """

    v0: Numeric = parameter(NON_NEGATIVE, Search((0.0, 50.0), (0.4, 1.5)))
    kappa_v: Numeric = parameter(NON_NEGATIVE, Search((0.0, 100.0), (1.0, 5.0)))
    theta_v: Numeric = parameter(NON_NEGATIVE, Search((0.0, 50.0), (0.4, 1.5)))
    eps_v: Numeric = parameter(NON_NEGATIVE, Search((0.0, 30.0), (1.0, 3.0)))
    rho: Numeric = parameter(Domain(-1.0, 1.0), Search((-1.0, 1.0), (0.3, 0.8)))

    def feller_ratio(self) -> Numeric:
        return feller_ratio(self.kappa_v, self.theta_v, self.eps_v)

    def from_variance(self, t: Numeric, u: Array) -> tuple[Array, Array]:
        """C + D v0, and its error. The unknowns are y = (L, D, ∫ D)."""

        def slope(y: State) -> Array:
            return self.eps_v * (self.rho * y[0] + self.eps_v * y[1]) - self.kappa_v

        def field(y: State) -> State:
            load, d, _ = y
            return -self.kappa * load, load * load / 2 + d * (slope(y) - self.eps_v**2 * d / 2), d

        rate = lax.stop_gradient(self.kappa + self.kappa_v + self.eps_v * el.size(u))
        (_, d, area), (_, *errors) = integrate(
            field,
            lambda y: (-self.kappa, slope(y), 0.0),
            (u, 0 * u, 0 * u),
            t,
            rate,
            steps=_RICCATI_STEPS,
        )
        pull = self.kappa_v * self.theta_v
        return self.v0 * d + pull * area, lax.stop_gradient(self.v0 * errors[0] + pull * errors[1])

    def log_cumulant(self, t: Numeric, u: Array) -> Cumulant:
        value, error = self.from_variance(t, u)
        return _plus(super().log_cumulant(t, u), value, error=error)

    def has_moment(self, t: Numeric, u: Array) -> Array:
        """A solution that nears a blow-up is not accurate, and the strip is taken to end there."""
        value, error = self.from_variance(t, u)
        accurate = error < by_precision(*_STRIP_TOLERANCE) * (1 + jnp.abs(value))
        return super().has_moment(t, u) & accurate

    def shocks(self, factors: _Factors, h: Numeric, noise: Noise) -> tuple[_Factors, Numeric]:
        factors, shock = super().shocks(factors, h, noise)
        terms = factors["v0"], self.kappa_v, self.theta_v, self.eps_v
        v, area, shared = square_root_step(*terms, h, noise)
        own = jnp.sqrt((1 - self.rho**2) * area + TINY) * noise.normal()
        decay = jnp.sqrt(_decay_integral(2 * self.kappa, h) / h)
        return factors | {"v0": v}, shock + decay * (self.rho * shared + own)


class _WithLevy(Composite, VixLaw, VixOfFactors, FactorJumps, Simulation):
    """The X of `second`, a Lévy model with the exponent ψ, is added to the shocks of ln VIX.

    That adds ∫₀ᵗ ψ(u exp(-kappa s)) ds to ln E[VIX^u].
    """

    first: LogVix

    @property
    def builder(self) -> str:
        return "combine"

    @property
    def initial_state(self) -> State:
        return self.first.initial_state

    def log_cumulant(self, t: Numeric, u: Array) -> Cumulant:
        nodes, weights = gauss_legendre(_AGES)
        age, width = jax.jvp(
            lambda x: graded_time(t, _AGE_GRADING * self.first.kappa, x), (nodes,), (weights,)
        )
        rate = self.second.exponent(1.0, u[..., None] * jnp.exp(-self.first.kappa * age), 0, 0)
        terms = lax.stop_gradient(rate.value * width / weights)
        last = el.size(el.product(terms, legendre_projection(_AGES)[:, -2:])).sum(-1)
        error = last**2 / (el.size(terms).mean(-1) + TINY)  # the rule has twice the degree
        ripple = sum(
            (width * j.rate * (jnp.abs(j.integral) - j.integral.real)).sum(-1) for j in rate.jumps
        )
        value = (width * rate.value).sum(-1)
        return _plus(
            self.first.log_cumulant(t, u), value, error=error, ripple=lax.stop_gradient(ripple)
        )

    def has_moment(self, t: Numeric, u: Array) -> Array:
        return self.first.has_moment(t, u) & self.second.exists(t, u, 0, 0)

    def squared_vix(self, t: Numeric, window: Numeric) -> SquaredVix:
        return DirectVix(0.0, 0.0, _Logarithm(self, t), in_logs=True)

    def squared_vix_at(self, state: State, t: Numeric, window: Numeric) -> Array:
        return self.first.squared_vix_at(state, t, window)

    def _offers(self, capability: type[Process]) -> bool:
        own = (VixLaw, VixOfFactors, Simulation, FactorJumps)
        return capability in own and offers(self.first, capability)

    def factor_jumps(self) -> tuple[Jump, ...]:
        return self.first.factor_jumps()

    def moved(self, size: Numeric) -> Self:
        return self._with(first=self.first.moved(size))

    def stepper(self) -> Step:
        inner = self.second.stepper()

        def jump(state: State, start: Numeric, h: Numeric, noise: Noise) -> tuple[State, Move]:
            _, move = inner((), start, h, noise)
            y = state[0] + move.shift + jnp.sqrt(move.spread + TINY) * noise.normal()
            return (y, *state[1:]), Move(score=move.score)

        return between_jumps(jump, self.first.stepper())

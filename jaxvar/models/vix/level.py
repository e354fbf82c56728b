"""Direct models in which the VIX is a square-root process, or a power of one."""

from collections.abc import Iterator
from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from jaxvar.core.records import NON_NEGATIVE, POSITIVE, REAL, Condition, Numeric, unchecked
from jaxvar.models.affine.svsj import svsj
from jaxvar.models.affine.svsj_extended import svsj_linear_intensity
from jaxvar.models.base import Model, Search, parameter
from jaxvar.models.diffusions.three_halves import VIX_NODES, ThreeHalves
from jaxvar.models.factor import Dynamics, Jump
from jaxvar.models.process import Process
from jaxvar.models.protocols import (
    OneFactor,
    VixLaw,
)
from jaxvar.models.steps import Move, State, Step, square_root_step
from jaxvar.models.vix.base import LEVEL, SPEED, Direct, DoubleExponential
from jaxvar.models.vix_law import DirectVix, SquaredVix, TabulatedVix
from jaxvar.numerics.equations.grid import Grid, Resolution
from jaxvar.numerics.inversion.lines import Cumulant, Law
from jaxvar.numerics.random.noise import Noise

_OFF_ZERO = 1e-9
"""Stands in for a speed of 0, by which theta would be divided."""


class SquareRootVix(Direct, OneFactor):
    """dVIX = kappa (theta - VIX) dt + eps √VIX dW + jumps, at the rate lam.

    The jumps are exponential with mean eta, so the VIX moves as the variance of `Svsj` does.
    E[exp(b VIX_t)] = exp(A + B vix0), where, from A = 0 and B = b,

        B' = -kappa B + eps² B² / 2,    A' = kappa theta B + lam eta B / (1 - eta B).
    """

    kappa: Numeric = parameter(*SPEED)
    theta: Numeric = parameter(NON_NEGATIVE, Search((0.0, 200.0), (12.0, 22.0)))
    eps: Numeric = parameter(NON_NEGATIVE, Search((0.0, 50.0), (1.5, 4.0)))
    lam: Numeric = parameter(NON_NEGATIVE, Search((0.0, 100.0), (0.5, 3.0)))
    eta: Numeric = parameter(NON_NEGATIVE, Search((0.0, 200.0), (4.0, 12.0)))
    in_logs: ClassVar[bool] = False

    @property
    def label(self) -> str:
        return "vix_square_root"

    def svsj_parameters(self) -> tuple[Numeric, ...]:
        return self.vix0, self.kappa, self.theta, self.eps, 0, self.lam, 0, 0, self.eta, 0

    def as_variance(self) -> Model:
        """The index model whose variance moves as this VIX does."""
        return svsj(*self.svsj_parameters())

    def squared_vix(self, t: Numeric, window: Numeric) -> SquaredVix:
        return DirectVix(0.0, 0.0, _Variance(self.as_variance(), t), in_logs=False)

    def factor_dynamics(self) -> Dynamics:
        return self.as_variance().factor_dynamics()

    def factor_jumps(self) -> tuple[Jump, ...]:
        return self.as_variance().factor_jumps()

    def factor_grid(self, t: Numeric, resolution: Resolution, leap: Numeric = 0) -> Grid:
        return self.as_variance().factor_grid(t, resolution, leap)

    def diffusive_step(self) -> Step:
        def step(state: State, start: Numeric, h: Numeric, noise: Noise) -> tuple[State, Move]:
            vix, *_ = square_root_step(state[0], self.kappa, self.theta, self.eps, h, noise)
            return (vix,), Move()

        return step


class _LevelLinearIntensity(SquareRootVix):
    """With jumps at the rate lam + lam_x VIX, so that B' gains lam_x eta B / (1 - eta B)."""

    lam_x: Numeric = parameter(NON_NEGATIVE, Search((0.0, 10.0), (0.02, 0.1)))

    @property
    def label(self) -> str:
        return "vix_square_root_linear_intensity"

    def as_variance(self) -> Model:
        return svsj_linear_intensity(*self.svsj_parameters(), self.lam_x)  # type: ignore[call-arg]


class _Variance(Law):
    """A model's V at time t."""

    model: Model
    t: Numeric

    def cumulant(self, z: Array) -> Cumulant:
        value, _, error = self.model.exponent(self.t, 0, 0, z)
        return Cumulant(value, error=error)

    def exists(self, a: Array) -> Array:
        return self.model.exists(self.t, 0, 0, a)


class ThreeHalvesVix(Direct, OneFactor):
    """dVIX = kappa VIX (theta - VIX) dt + eps VIX^1.5 dW.

    1 / VIX is a square-root process, so its law is noncentral gamma, as for `ThreeHalves`.
    """

    kappa: Numeric = parameter(REAL, Search((0.0, 20.0), (0.1, 0.4)))
    theta: Numeric = parameter(POSITIVE, LEVEL)
    eps: Numeric = parameter(POSITIVE, Search((0.005, 5.0), (0.15, 0.35)))

    @property
    def label(self) -> str:
        return "vix_three_halves"

    def conditions(self) -> Iterator[Condition]:
        name = "kappa + eps²/2, which keeps the VIX from exploding,"
        yield Condition(name, self.kappa + self.eps**2 / 2, POSITIVE)

    def of_variance(self) -> tuple[ThreeHalves, Numeric, Numeric]:
        """A 3/2 variance V, and the c and p with which ln VIX = c + p ln V."""
        return ThreeHalves(self.vix0, self.kappa, self.theta, self.eps, 0.0), 0.0, 1.0

    def squared_vix(self, t: Numeric, window: Numeric) -> SquaredVix:
        model, offset, power = self.of_variance()
        v, mass = model.variance_law(t, 0, VIX_NODES)
        return TabulatedVix.of(self.squared_vix_at((offset + power * jnp.log(v),), t, window), mass)

    def factor_dynamics(self) -> Dynamics:
        model, offset, power = self.of_variance()

        def drift(y: Array) -> Array:
            v = jnp.exp((y - offset) / power)
            return power * (model.kappa * model.theta - (model.kappa + model.eps**2 / 2) * v)

        return Dynamics(drift, lambda y: power * model.eps * jnp.exp((y - offset) / (2 * power)))

    def diffusive_step(self) -> Step:
        model, offset, power = self.of_variance()
        inner = model.stepper()

        def step(state: State, start: Numeric, h: Numeric, noise: Noise) -> tuple[State, Move]:
            (v,), _ = inner((jnp.exp((state[0] - offset) / power),), start, h, noise)
            return (offset + power * jnp.log(v),), Move()

        return step


class _WithJumps(DoubleExponential, ThreeHalvesVix):
    """`ThreeHalvesVix` with double-exponential jumps in ln VIX. Its law comes from a grid."""

    @property
    def label(self) -> str:
        return "vix_three_halves_jumps"

    def _offers(self, capability: type[Process]) -> bool:
        """The law of the VIX has no closed form, and comes from a grid."""
        return capability is not VixLaw and super()._offers(capability)


class _Power(ThreeHalvesVix):
    """VIX = theta / Y^nu, where dY = kappa (1 - Y) dt + eps √Y dW.

    V = 1 / Y is a 3/2 process: dV = V (kappa - (kappa - eps²) V) dt - eps V^1.5 dW.
    """

    kappa: Numeric = parameter(POSITIVE, Search((0.01, 200.0), (3.0, 8.0)))
    eps: Numeric = parameter(POSITIVE, Search((0.01, 20.0), (0.8, 1.5)))
    nu: Numeric = parameter(POSITIVE, Search((0.05, 10.0), (0.6, 1.2)))

    @property
    def label(self) -> str:
        return "vix_power"

    def conditions(self) -> Iterator[Condition]:
        name = "2 kappa - (nu + 1) eps², which keeps the VIX and its drift finite,"
        yield Condition(name, 2 * self.kappa - (self.nu + 1) * self.eps**2, POSITIVE)

    def of_variance(self) -> tuple[ThreeHalves, Numeric, Numeric]:
        """V = 1 / Y. Its theta has any sign, and appears only in the product with its kappa."""
        speed = self.kappa - self.eps**2
        speed += _OFF_ZERO * (speed == 0)
        terms = (self.vix0 / self.theta) ** (1 / self.nu), speed, self.kappa / speed, self.eps, 0.0
        names = ("v0", "kappa", "theta", "eps", "rho")
        return (
            unchecked(ThreeHalves, dict(zip(names, terms, strict=True))),
            jnp.log(self.theta),
            self.nu,
        )


def vix_square_root(
    vix0: Numeric, kappa: Numeric, theta: Numeric, eps: Numeric, lam: Numeric, eta: Numeric
) -> Model:
    """dVIX = kappa (theta - VIX) dt + eps √VIX dW, with exponential jumps of mean `eta` at the rate
    `lam`, all in index points: Kwok and Zheng (2022), (3.59).

    Examples:
        >>> model = jv.vix_square_root(vix0=17.5, kappa=0.1, theta=20.0, eps=2.0, lam=0.0, eta=0.0)
        >>> round(float(jv.fair_strike(model, jv.VixFuture(maturity=1.0), jv.Market(spot=1.0))), 9)
        17.737906455
    """
    return SquareRootVix(vix0, kappa, theta, eps, lam, eta)


def vix_square_root_linear_intensity(
    vix0: Numeric,
    kappa: Numeric,
    theta: Numeric,
    eps: Numeric,
    lam: Numeric,
    eta: Numeric,
    lam_x: Numeric,
) -> Model:
    """`vix_square_root` with jumps at the rate `lam` + `lam_x` VIX."""
    return _LevelLinearIntensity(vix0, kappa, theta, eps, lam, eta, lam_x)


def vix_three_halves(vix0: Numeric, kappa: Numeric, theta: Numeric, eps: Numeric) -> Model:
    """dVIX = kappa VIX (theta - VIX) dt + eps VIX^1.5 dW: Kwok and Zheng (2022), (3.77)."""
    return ThreeHalvesVix(vix0, kappa, theta, eps)


def vix_three_halves_jumps(
    vix0: Numeric,
    kappa: Numeric,
    theta: Numeric,
    eps: Numeric,
    lam: Numeric,
    p: Numeric,
    eta_up: Numeric,
    eta_down: Numeric,
) -> Model:
    """`vix_three_halves` with `kou`'s jumps in ln VIX: Kwok and Zheng (2022), (3.79)."""
    return _WithJumps(**locals())


def vix_power(vix0: Numeric, kappa: Numeric, theta: Numeric, eps: Numeric, nu: Numeric) -> Model:
    """VIX = theta / Y^nu, with dY = kappa (1 - Y) dt + eps √Y dW.

    It is the generalised 3/2 model of Kwok and Zheng (2022), (3.80), with Y in units of its mean.
    """
    return _Power(**locals())

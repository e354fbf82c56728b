"""Compound Poisson jumps in the log price, and the models that add them to a diffusion."""

import jax.numpy as jnp
from jax import Array

from jaxvar.core.records import NON_NEGATIVE, POSITIVE, REAL, Domain, Numeric, is_absent
from jaxvar.models.affine.base import Coefficients, Loadings
from jaxvar.models.affine.heston import Heston
from jaxvar.models.base import Model, Search, parameter
from jaxvar.models.combinators.combine import Sum
from jaxvar.models.diffusions.three_halves import ThreeHalves
from jaxvar.models.exponent import JumpTerm
from jaxvar.models.levy.base import BlackScholes, Levy
from jaxvar.models.protocols import (
    NormalJumpLaw,
)
from jaxvar.models.steps import Move, State, Step, count_score
from jaxvar.numerics import elementary as el
from jaxvar.numerics.random.noise import Noise
from jaxvar.numerics.special.functions import half_gaussian

_BOUND_IN_MEANS, _BOUND_IN_DEVIATIONS = 4, 10
"""A generous bound on a period's normal jumps, which allows for several of them at once. Tuned."""


class NormalJumps(Levy, NormalJumpLaw):
    """Compensated jumps J ~ N(nu, delta²) in the log price, at rate lam.

    ln E[exp(u X_t + w [X]_t)] = lam t (E[exp(u J + w J²)] - 1 - u E[exp(J) - 1]).
    """

    lam: Numeric = parameter(NON_NEGATIVE, Search((0.0, 100.0), (0.05, 1.0)))
    nu: Numeric = parameter(REAL, Search((-2.0, 2.0), (-0.2, 0.0)))
    delta: Numeric = parameter(NON_NEGATIVE, Search((0.0, 2.0), (0.03, 0.2)))

    @property
    def label(self) -> str:
        return "jumps"

    def log_size_transform(self, u: Numeric, w: Numeric) -> Array:
        """ln E[exp(u J + w J²)]."""
        exponent = u * (self.nu + 0.5 * self.delta**2 * u)
        if is_absent(w):
            return exponent
        spread = jnp.asarray(self.spread(w))
        return (exponent + w * self.nu**2) * el.reciprocal(spread) - 0.5 * el.log(spread)

    def cumulant(self, u: Array) -> Array:
        return self.lam * (el.exp(self.log_size_transform(u, 0)) - 1)

    @property
    def largest_jump(self) -> Numeric:
        return _BOUND_IN_MEANS * abs(self.nu) + _BOUND_IN_DEVIATIONS * self.delta

    def normal_jumps(self) -> tuple[Numeric, Numeric, Numeric]:
        return self.lam, self.nu, self.delta

    def growth(self) -> Array:
        return jnp.exp(self.log_size_transform(1, 0))

    def spread(self, w: Numeric) -> Numeric:
        """1 - 2 w delta², the factor by which tilting by exp(w J²) divides J's variance."""
        return 1 - 2 * w * self.delta**2

    def coefficients(
        self, t: Numeric, u: Numeric, w: Numeric, b: Loadings, start: Numeric = 0.0
    ) -> Coefficients:
        term = JumpTerm(self.lam, t * el.exp(self.log_size_transform(u, w)))
        return Coefficients(compensated(term, t, u, self.growth()), (), (term,))

    def is_finite(self, t: Numeric, u: Numeric, w: Numeric, b: Loadings) -> Array:
        return jnp.asarray(self.spread(w) > 0)

    def diverges(self, t: Numeric, u: Numeric, w: Numeric, b: Numeric) -> Array:
        return (self.lam > 0) & ~self.exists(t, u, w, b)

    def sums(self, count: Array, z: Array, zz: Array) -> tuple[Array, Array]:
        """ΣJ and ΣJ², from the number of jumps and the like sums of standard normal variables."""
        squares = self.nu * (self.nu * count + 2 * self.delta * z) + self.delta**2 * zz
        return self.nu * count + self.delta * z, squares

    def stepper(self) -> Step:
        def step(state: State, start: Numeric, h: Numeric, noise: Noise) -> tuple[State, Move]:
            mean = self.lam * h
            count, sums = noise.poisson_sums(mean, lambda n: (z := n.normal(), z * z))
            total, squares = self.sums(count, *sums)
            return (), Move(
                total - mean * (self.growth() - 1), 0, squares, count_score(count, mean)
            )

        return step


class DoubleExponentialJumps(Levy):
    """Kou's (2002) jumps at the rate lam: exponential, and up with probability p.

    Their mean sizes are 1 / eta_up and 1 / eta_down, so the cumulant function is

        ψ(u) = lam (p eta_up / (eta_up - u) + (1 - p) eta_down / (eta_down + u) - 1).
    """

    lam: Numeric = parameter(NON_NEGATIVE, Search((0.0, 100.0), (0.3, 4.0)))
    p: Numeric = parameter(Domain(0.0, 1.0), Search((0.0, 1.0), (0.1, 0.5)))
    eta_up: Numeric = parameter(Domain(1.0, open=True), Search((1.1, 500.0), (10.0, 40.0)))
    eta_down: Numeric = parameter(POSITIVE, Search((0.2, 500.0), (4.0, 20.0)))

    @property
    def label(self) -> str:
        return "kou"

    def strip(self) -> tuple[Numeric, Numeric]:
        return -self.eta_down, self.eta_up

    def cumulant(self, u: Array) -> Array:
        up, down = el.reciprocal(self.eta_up - u), el.reciprocal(self.eta_down + u)
        return self.lam * u * (self.p * up - (1 - self.p) * down)

    def with_squares(self, u: Array, w: Array) -> tuple[Array, Numeric]:
        """Keller-Ressel and Muhle-Karbe (2013), section 5, with its last sign mended."""
        rates = jnp.stack(jnp.broadcast_arrays(self.eta_up - u, self.eta_down + u, w)[:2])
        up, down = half_gaussian(rates, -w, 0)
        return self.lam * (self.p * self.eta_up * up + (1 - self.p) * self.eta_down * down - 1), 0

    def diverges(self, t: Numeric, u: Numeric, w: Numeric, b: Numeric) -> Array:
        return (self.lam * self.p * (1 - self.p) > 0) & super().diverges(t, u, w, b)

    def stepper(self) -> Step:
        def side(mean: Numeric, size: Numeric, noise: Noise) -> Move:
            count, (e, ee) = noise.poisson_sums(mean, lambda n: (e := n.exponential(), e * e))
            shift = size * (e - mean / (1 - size))
            return Move(shift, 0, size**2 * ee, count_score(count, mean))

        def step(state: State, start: Numeric, h: Numeric, noise: Noise) -> tuple[State, Move]:
            up = side(self.lam * self.p * h, 1 / self.eta_up, noise)
            return (), up.plus(side(self.lam * (1 - self.p) * h, -1 / self.eta_down, noise))

        return step


def compensated(term: JumpTerm, t: Numeric, u: Numeric, growth: Array) -> Array:
    """The log transform of jumps with E[exp(J)] = `growth`, less the drift that offsets them."""
    return term.rate * (term.integral - t * (1 + u * (growth - 1)))


def bates(
    v0: Numeric,
    kappa: Numeric,
    theta: Numeric,
    eps: Numeric,
    rho: Numeric,
    lam: Numeric,
    nu: Numeric,
    delta: Numeric,
) -> Model:
    """`heston` with independent jumps N(`nu`, `delta`²) in the log price, at rate `lam`."""
    return Sum(Heston(v0, kappa, theta, eps, rho), NormalJumps(lam, nu, delta), name="bates")


def three_halves_jumps(
    v0: Numeric,
    kappa: Numeric,
    theta: Numeric,
    eps: Numeric,
    rho: Numeric,
    lam: Numeric,
    nu: Numeric,
    delta: Numeric,
) -> Model:
    """`three_halves` with the jumps of `bates`: Baldeaux and Badran (2014)."""
    diffusion = ThreeHalves(v0, kappa, theta, eps, rho)
    return Sum(diffusion, NormalJumps(lam, nu, delta), name="three_halves_jumps")


def merton(sigma: Numeric, lam: Numeric, nu: Numeric, delta: Numeric) -> Model:
    """`black_scholes` with jumps N(`nu`, `delta`²) in the log price, at rate `lam`."""
    return Sum(BlackScholes(sigma), NormalJumps(lam, nu, delta), name="merton")


def kou(sigma: Numeric, lam: Numeric, p: Numeric, eta_up: Numeric, eta_down: Numeric) -> Model:
    """`black_scholes` with exponential jumps in the log price, at rate `lam`: Kou (2002).

    A jump is up with probability `p` and mean 1 / `eta_up`, or down with mean 1 / `eta_down`.
    The price has a finite mean only if `eta_up` > 1.
    """
    return Sum(BlackScholes(sigma), DoubleExponentialJumps(lam, p, eta_up, eta_down), name="kou")

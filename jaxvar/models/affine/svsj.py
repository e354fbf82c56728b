"""Simultaneous jumps in price and variance: Duffie, Pan and Singleton (2000)."""

import math
from collections.abc import Callable, Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvar.core.records import NON_NEGATIVE, REAL, Condition, Domain, Numeric, is_absent
from jaxvar.models.affine.base import Affine, Coefficients, Loadings
from jaxvar.models.affine.heston import Heston
from jaxvar.models.base import Model, Search, parameter
from jaxvar.models.exponent import JumpTerm
from jaxvar.models.factor import Dynamics, Jump, between_jumps
from jaxvar.models.levy.base import LARGEST_IN_MEANS
from jaxvar.models.levy.jumps import NormalJumps, compensated
from jaxvar.models.protocols import (
    FactorGenerator,
    OneFactor,
    Simulation,
)
from jaxvar.models.steps import Move, State, Step, count_score
from jaxvar.numerics import elementary as el
from jaxvar.numerics.autodiff import derivative
from jaxvar.numerics.equations.grid import Grid, Resolution
from jaxvar.numerics.equations.ode import graded_time
from jaxvar.numerics.equations.riccati import Riccati, solve_both
from jaxvar.numerics.quadrature import gauss_legendre
from jaxvar.numerics.random.noise import Noise
from jaxvar.numerics.special.functions import half_gaussian

_JUMP_TIMES = 64
"""Gauss nodes over the time of a jump. Tuned: each costs a solution of B and an error function."""
JUMPS_PER_SIZE = 4
"""A grid makes room for one more mean jump for every so many that have not yet decayed. Tuned."""


class Svsj(Affine, OneFactor, FactorGenerator, Simulation):
    """`Heston`, with jumps at the rate lam that move the variance and the price together.

    V rises by J, exponential with mean eta, and X by N(nu + rho_j J, delta²). A drift of -lam m,
    with m = E[exp(ΔX)] - 1, keeps exp(X) a martingale. The transform is exp(A + B V), as for
    `Heston`, and B is the same. The jumps add a term to A:

        A' = kappa theta B + lam (E[exp(u ΔX + w ΔX² + B J)] - 1 - u m),    A(0) = 0.

    With w = 0 that has a closed form. Otherwise it is integrated over time by quadrature.
    """

    diffusion: Heston
    jumps: NormalJumps
    eta: Numeric = parameter(NON_NEGATIVE, Search((0.0, 10.0), (0.03, 0.6)))
    rho_j: Numeric = parameter(REAL, Search((-20.0, 20.0), (-0.8, 0.0)))

    @property
    def label(self) -> str:
        return "svsj"

    def conditions(self) -> Iterator[Condition]:
        yield Condition("eta * rho_j", self.eta * self.rho_j, Domain(-math.inf, 1.0, open=True))

    def coefficients(
        self, t: Numeric, u: Numeric, w: Numeric, b: Loadings, start: Numeric = 0.0
    ) -> Coefficients:
        equation = self.diffusion.riccati(u, w, b)
        if is_absent(w):
            # The integrand, E[exp(u ΔX + B ΔV)] with time s left, is (1 + eta H(s)) E[exp(u ΔX)].
            solution, (_, tilted) = solve_both(equation, self._tilted(u, w, b), t)
            integral = self.size_transform(u) * (t + self.eta * tilted)
        else:
            solution, integral = equation.solve(t), self._integral_with_squares(t, u, w, equation)
        diffusion = self.diffusion.assemble(equation, solution, t, start)
        term = JumpTerm(self.jumps.lam, el.materialise(integral))
        jumps = compensated(term, t, u, self.size_transform(1))
        return Coefficients(diffusion.constant + jumps, diffusion.loadings, (term,))

    def tangent(
        self, t: Numeric, u: Numeric, du: float, dw: float, start: Numeric = 0.0
    ) -> Coefficients:
        equation = self.diffusion.linearised(u, du, dw)
        loading, integral = equation.solve(t)
        constant, loadings, *_ = self.diffusion.assemble(equation, (loading, integral), t, start)
        source, lift = self.jump_slopes(u, du, dw)
        return Coefficients(constant + self.jumps.lam * (lift * integral + t * source), loadings)

    def jump_slopes(self, u: Numeric, du: float, dw: float) -> tuple[Numeric, Numeric]:
        """The derivatives of one compensated jump's transform along (du, dw), and in B."""
        size = self.size_transform
        in_price = du * (derivative(size)(u) + 1 - size(1)) if du else 0
        in_squares = dw * derivative(derivative(size))(u) if dw else 0
        return in_price + in_squares, size(u) * self.eta / self.jump_denominator(u)

    def is_finite(self, t: Numeric, u: Numeric, w: Numeric, b: Loadings) -> Array:
        """With rho_j, [X] holds a squared exponential: w < 0 tames it, and w > 0 diverges."""
        coupled = self.eta * self.rho_j != 0
        c = self.jump_denominator(u)
        integrable = (c > 0) & (c > self.eta * b[0]) & self._tilted(u, w, b).is_finite(t)
        jumps = jnp.where(coupled & (w != 0), w < 0, integrable) & self.jumps.is_finite(t, u, w, ())
        return jumps & self.diffusion.is_finite(t, u, w, b)

    def jump_denominator(self, u: Numeric) -> Numeric:
        """c such that E[exp((rho_j u + B) J)] = 1 / (c - eta B), for the variance jump J."""
        return 1 - self.eta * self.rho_j * u

    def _tilted(self, u: Numeric, w: Numeric, b: Loadings) -> Riccati:
        """The equation of H = B / (c - eta B): a Möbius map of B, so again a Riccati equation."""
        q, beta, alpha, initial = self.diffusion.riccati(u, w, b)
        c, eta = self.jump_denominator(u), self.eta
        if not is_absent(initial):
            initial = initial * el.reciprocal(c - eta * initial)
        if is_absent(q):
            return Riccati(0, beta, alpha * c - eta * beta, initial)
        q = q * el.reciprocal(c)
        return Riccati(q, beta - 2 * eta * q, alpha * c - eta * (beta - eta * q), initial)

    def size_transform(self, u: Numeric) -> Numeric:
        """E[exp(u ΔX)] for one jump."""
        if is_absent(u):
            return 1
        return el.exp(self.jumps.log_size_transform(u, 0)) * el.reciprocal(self.jump_denominator(u))

    def jump_transform(self, u: Numeric, w: Numeric) -> Callable[[Array], Array]:
        """B ↦ E[exp(u ΔX + w ΔX² + B ΔV)] for one jump.

        With w, the exponent is quadratic in the variance jump, and its mean is an error function.
        """
        log_size = self.jumps.log_size_transform(u, w)
        if is_absent(w):
            size, c = el.materialise(el.exp(log_size)), self.jump_denominator(u)
            return lambda loading: size * el.reciprocal(c - self.eta * loading)
        inverse, coupling = el.reciprocal(self.jumps.spread(w)), self.eta * self.rho_j
        linear = 1 - coupling * (u + 2 * w * self.jumps.nu) * inverse
        quadratic = -w * coupling**2 * inverse
        return lambda loading: half_gaussian(linear - self.eta * loading, quadratic, log_size)

    def speed(self, equation: Riccati) -> Array:
        """The rate at which B, and the jump's transform with it, first moves."""
        q, beta, alpha, initial = map(el.as_complex, equation)
        squares = el.norm(beta) + el.norm(alpha * initial) + el.norm(self.eta * q)
        return jnp.sqrt(squares + 4 * jnp.abs(alpha * q))

    def _integral_with_squares(
        self, t: Numeric, u: Numeric, w: Numeric, equation: Riccati
    ) -> Array:
        """∫ `jump_transform`(B(s)) ds, over the time s left after a jump, by quadrature."""
        size, rate = self.jump_transform(u, w), self.speed(equation)

        def at(node: Numeric, weight: Numeric) -> Array:
            s, ds = jax.jvp(lambda x: graded_time(t, rate, x), (node,), (weight,))
            return ds * size(equation.solve(s)[0])

        return jax.vmap(at)(*gauss_legendre(_JUMP_TIMES)).sum(0)

    @property
    def largest_jump(self) -> Numeric:
        return self.jumps.largest_jump + LARGEST_IN_MEANS * self.eta * abs(self.rho_j)

    def factor_dynamics(self) -> Dynamics:
        return self.diffusion.factor_dynamics()

    def factor_jumps(self) -> tuple[Jump, ...]:
        return (Jump(lambda v: self.lam, self.eta),)

    def factor_grid(self, t: Numeric, resolution: Resolution, leap: Numeric = 0) -> Grid:
        # About lam t / (1 + kappa t) jumps have come and not yet decayed.
        overlap = 1 + self.lam * t / (JUMPS_PER_SIZE + JUMPS_PER_SIZE * self.kappa * t)
        return self.diffusion.factor_grid(t, resolution, leap + self.eta * overlap)

    def generator(self, grid: Grid, n: int, u: Numeric, w: Numeric, jump_factor: Numeric) -> Array:
        return self.diffusion.generator(grid, n, u, w) + self.lam * self.one_jump(
            grid, n, u, jump_factor
        )

    def one_jump(self, grid: Grid, n: int, u: Numeric, jump_factor: Numeric) -> Array:
        """The generator of compensated jumps at a rate of 1."""
        compensator = 1 + u * (self.size_transform(1) - 1)
        return jump_factor * grid.jump(n, self.eta, self.rho_j * u) - compensator * np.eye(n)

    def price_jump_transform(self, u: Array) -> Array:
        return el.exp(self.jumps.log_size_transform(u, 0))

    def stepper(self) -> Step:
        return self.with_jumps(self.diffusion.stepper(), lambda v: self.jumps.lam)

    def with_jumps(self, diffuse: Step, intensity: Callable[[Array], Numeric]) -> Step:
        """The step with jumps at this rate added."""

        def marks(noise: Noise) -> tuple[Array, ...]:
            e, z = noise.exponential(), noise.normal()
            return e, z, e * e, e * z, z * z

        def jump(state: State, start: Numeric, h: Numeric, noise: Noise) -> tuple[State, Move]:
            mean = intensity(state[0]) * h
            count, (e, z, ee, ez, zz) = noise.poisson_sums(mean, marks)
            total, squares = self.jumps.sums(count, z, zz)
            c = self.eta * self.rho_j
            squares += c * (c * ee + 2 * (self.jumps.nu * e + self.jumps.delta * ez))
            shift = total + c * e - mean * (self.size_transform(1) - 1)
            lifted = (state[0] + self.eta * e, *state[1:])
            return lifted, Move(shift, 0, squares, count_score(count, mean))

        return between_jumps(jump, diffuse)


def svsj(
    v0: Numeric,
    kappa: Numeric,
    theta: Numeric,
    eps: Numeric,
    rho: Numeric,
    lam: Numeric,
    nu: Numeric,
    delta: Numeric,
    eta: Numeric,
    rho_j: Numeric,
) -> Model:
    """`heston` with simultaneous jumps in price and variance, at rate `lam`.

    The variance jumps by J, exponential with mean `eta`, and the log price by
    N(`nu` + `rho_j` J, `delta`²). The price has a finite mean only if eta * rho_j < 1.
    """
    return Svsj(Heston(v0, kappa, theta, eps, rho), NormalJumps(lam, nu, delta), eta, rho_j)

"""Barndorff-Nielsen and Shephard (2001): variance that only jumps up, and decays in between."""

import math
from abc import abstractmethod

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvar.core.records import (
    NON_NEGATIVE,
    POSITIVE,
    Domain,
    Numeric,
    is_absent,
)
from jaxvar.models.affine.base import Affine, Coefficients, Loadings
from jaxvar.models.affine.heston import VARIANCE, Heston
from jaxvar.models.base import Model, Search, parameter
from jaxvar.models.factor import Dynamics, Jump
from jaxvar.models.levy.base import LARGEST_IN_MEANS
from jaxvar.models.protocols import (
    FactorGenerator,
    OneFactor,
    Simulation,
)
from jaxvar.models.steps import TINY, Move, State, Step
from jaxvar.numerics import elementary as el
from jaxvar.numerics.autodiff import derivative
from jaxvar.numerics.equations.grid import Grid, Resolution
from jaxvar.numerics.equations.riccati import Linear
from jaxvar.numerics.random.levy_tails import largest_jumps
from jaxvar.numerics.random.noise import Noise
from jaxvar.numerics.smoothing import smoothed

_MEAN_IN_LEAPS = 5
"""A grid makes room for jumps of size 1 / edge, plus the long-run mean of V over this. Tuned."""
_NEAR_POLE, _LONGEST_NEAR_POLE = 0.01, 30
"""The gamma model's second form serves where its |x|² is below the first, and lam t below the
second, which keeps exp(lam t) from overflowing."""
_MIXTURE_STEP, _MIXTURE_NODES = 0.3, 22
"""The inverse Gaussian model's midpoint rule. Tuned: each node costs a matrix inverse on a grid.
The jumps that it leaves out are below 1e-5 / edge, and become a drift."""
_OFF_BRANCH_POINT = 1e-12
"""A square root that would be 0, and is divided by, is taken of this times b² instead."""


class Bns(Affine, FactorGenerator, Simulation):
    """dV = -lam V dt + dH(lam t), for a subordinator H whose cumulant function is k.

    dX = -(V / 2 + lam k(rho)) dt + √V dZ + rho dH(lam t): Kwok and Zheng (2022), (3.39) to (3.41).
    E[exp(u ΔX + w Δ[X] + b V_end) | V] = exp(A + B V), where, from A = 0 and B = b,

        B' = u (u - 1) / 2 + w - lam B,
        A' = lam (E[k(rho u + B + rho √(2w) N)] - u k(rho)).

    The standard normal N accounts for the squared jumps in [X]; see `smoothed`. Here b is the
    transform's argument, not the parameter of H.
    """

    v0: Numeric = parameter(NON_NEGATIVE, VARIANCE)
    lam: Numeric = parameter(POSITIVE, Search((1e-3, 100.0), (0.5, 4.0)))
    a: Numeric = parameter(NON_NEGATIVE, Search((0.0, 100.0), (0.2, 1.5)))
    b: Numeric = parameter(POSITIVE, Search((0.1, 1000.0), (8.0, 25.0)))
    rho: Numeric = parameter(Domain(-math.inf, 0.0), Search((-50.0, 0.0), (-4.0, -1.0)))

    @property
    def own_factors(self) -> tuple[str, ...]:
        return ("v0",)

    @property
    @abstractmethod
    def edge(self) -> Numeric:
        """The cumulant function of H exists below this."""

    @abstractmethod
    def cumulant(self, x: Array) -> Array:
        """ln E[exp(x H(1))]."""

    @abstractmethod
    def cumulant_integral(self, first: Array, change: Array, limit: Array, time: Numeric) -> Array:
        """∫ cumulant(x) ds, as x relaxes to `limit` at the rate 1, from `first` by `change`."""

    @abstractmethod
    def mixture(self) -> tuple[Array, Array]:
        """The rates and the mean sizes of exponential jumps that add up to H, or nearly."""

    @property
    def largest_jump(self) -> Numeric:
        return -LARGEST_IN_MEANS * self.rho / self.edge

    def factor_grid(self, t: Numeric, resolution: Resolution, leap: Numeric = 0) -> Grid:
        mean = derivative(self.cumulant)(0.0)
        leap = leap + 1 / self.edge + mean / _MEAN_IN_LEAPS
        return self._between_jumps().factor_grid(t, resolution, leap)

    def generator(self, grid: Grid, n: int, u: Numeric, w: Numeric, jump_factor: Numeric) -> Array:
        """H as a `mixture` of exponential jumps, and a drift for the `rest` of its mean."""
        rates, sizes = self.mixture()
        jumps = jax.vmap(lambda size: grid.jump(n, size, self.rho * u) - np.eye(n))(sizes)
        rest = derivative(self.cumulant)(0.0) - (rates * sizes).sum()
        drift = rest * (grid.derivatives(n)[0] * (np.arange(n) < n - 1)[:, None])
        level = u * (rest * self.rho - self.cumulant(self.rho)) * np.eye(n)
        lifts = (rates[:, None, None] * jumps).sum(0) + drift + level
        return self._between_jumps().generator(grid, n, u, w) + self.lam * lifts

    def _between_jumps(self) -> Heston:
        """The model between jumps."""
        return Heston(self.v0, self.lam, 0.0, 0.0, 0.0)

    def coefficients(
        self, t: Numeric, u: Numeric, w: Numeric, b: Loadings, start: Numeric = 0.0
    ) -> Coefficients:
        limit, change = self._relaxation(t, u, w, b)
        first = el.as_complex(self.rho * u + b[0])

        def integral(shift: Numeric) -> Array:
            begin, end = first + shift, self.rho * u + limit + shift
            return self.cumulant_integral(begin, change, end, self.lam * t)

        if is_absent(w):
            value, errors = integral(0), ()
        else:
            to_edge = self.edge - first
            value, error = smoothed(integral, w * self.rho**2, [to_edge, to_edge - change], [])
            errors = (error,)  # type: ignore[assignment]
        drift = u * self.lam * t * self.cumulant(self.rho)
        return Coefficients(el.materialise(value - drift), (b[0] + change,), (), errors)

    def tangent(
        self, t: Numeric, u: Numeric, du: float, dw: float, start: Numeric = 0.0
    ) -> Coefficients:
        loading, integral = Linear((u - 0.5) * du + dw, self.lam).solve(t)
        slope, x = derivative(self.cumulant), self.rho * u
        in_price = du * (self.rho * slope(x) - self.cumulant(self.rho))
        in_squares = dw * self.rho**2 * derivative(slope)(x)
        return Coefficients(
            self.lam * (slope(x) * integral + t * (in_price + in_squares)), (loading,)
        )

    def is_finite(self, t: Numeric, u: Numeric, w: Numeric, b: Loadings) -> Array:
        return self._below_edge(t, u, w, b) & (w * self.rho**2 <= 0)

    def diverges(self, t: Numeric, u: Numeric, w: Numeric, b: Numeric) -> Array:
        squares = w * self.rho**2
        infinite = jnp.where(squares == 0, ~self._below_edge(t, u, w, (b,)), squares > 0)
        return (t * self.a > 0) & infinite

    def stepper(self) -> Step:
        """The largest jumps of H, and their mean for the rest, all at the average time."""
        draw, slope = (
            largest_jumps(self.cumulant, self.edge, lambda x: x),
            derivative(self.cumulant),
        )
        mean, variance = slope(0.0), derivative(slope)(0.0)

        def step(state: State, start: Numeric, h: Numeric, noise: Noise) -> tuple[State, Move]:
            time, (span, lag) = self.lam * h, Linear(1.0, self.lam).solve(h)
            jumps = draw(time, noise)
            lift = jnp.maximum(jumps.total + time * mean, 0)
            rest = self.rho**2 * jnp.maximum(time * variance - jumps.variance, 0)
            shift = self.rho * lift - time * self.cumulant(self.rho)
            area = state[0] * span + lift * lag / (h + TINY)
            move = Move(shift, rest, self.rho**2 * jumps.squares + rest)
            new = state[0] * (1 - self.lam * span) + lift * el.exprel(-time)
            return (new,), move.plus(Move.diffusive(0, 0, area))

        return step

    def _relaxation(self, t: Numeric, u: Numeric, w: Numeric, b: Loadings) -> tuple[Array, Array]:
        """The value that the loading on V tends to, and its change by time t."""
        limit = (0.5 * u * (u - 1) + w) / self.lam
        return limit, (b[0] - limit) * jnp.expm1(-self.lam * t)

    def _below_edge(self, t: Numeric, u: Numeric, w: Numeric, b: Loadings) -> Array:
        """Whether rho u + B stays where the cumulant function of H exists."""
        return self.rho * u + b[0] + jnp.maximum(self._relaxation(t, u, w, b)[1], 0) < self.edge


class GammaBns(Bns, OneFactor):
    """`Bns` with k(x) = a x / (b - x): H has exponential jumps of mean 1 / b, at the rate a."""

    @property
    def label(self) -> str:
        return "bns_gamma"

    def factor_dynamics(self) -> Dynamics:
        return self._between_jumps().factor_dynamics()

    def factor_jumps(self) -> tuple[Jump, ...]:
        return (Jump(lambda v: self.lam * self.a, 1 / self.b),)

    @property
    def edge(self) -> Numeric:
        return self.b

    def cumulant(self, x: Array) -> Array:
        return self.a * x / (self.b - x)

    def mixture(self) -> tuple[Array, Array]:
        return jnp.ones(1) * self.a, jnp.ones(1) / self.b

    def cumulant_integral(self, first: Array, change: Array, limit: Array, time: Numeric) -> Array:
        inverse, to_edge = el.reciprocal(self.b - first), self.b - limit
        # At to_edge = 0 the pole of the first form is removable, and the second removes it.
        growth = jnp.expm1(jnp.minimum(time, _LONGEST_NEAR_POLE)) * inverse
        near = (el.norm(to_edge * growth) < _NEAR_POLE) & (time < _LONGEST_NEAR_POLE)
        far = (time + el.log1p(-change * inverse)) * el.reciprocal(jnp.where(near, 1, to_edge))
        x = jnp.where(near, to_edge * growth, 0)
        return self.a * (self.b * jnp.where(near, growth * el.log1p_ratio(x, 1 + x), far) - time)


class InverseGaussianBns(Bns):
    """`Bns` with k(x) = a x / √(b² - 2x): H has infinitely many small jumps."""

    a: Numeric = parameter(NON_NEGATIVE, Search((0.0, 100.0), (0.08, 0.4)))
    b: Numeric = parameter(POSITIVE, Search((0.1, 200.0), (3.0, 10.0)))

    @property
    def label(self) -> str:
        return "bns_inverse_gaussian"

    @property
    def edge(self) -> Numeric:
        return self.b**2 / 2

    def cumulant(self, x: Array) -> Array:
        return self.a * x / jnp.sqrt(self.b**2 - 2 * x)

    def mixture(self) -> tuple[Array, Array]:
        """1 / √(1 - x) = (2 / π) ∫ cosh y / (cosh² y - x) dy over y > 0."""
        cosh = np.cosh(_MIXTURE_STEP * (np.arange(_MIXTURE_NODES) + 0.5))
        return self.a * self.b * _MIXTURE_STEP / math.pi * cosh, 1 / (self.edge * cosh**2)

    def cumulant_integral(self, first: Array, change: Array, limit: Array, time: Numeric) -> Array:
        begin, end = (el.materialise(el.sqrt(self.b**2 - 2 * x)) for x in (first, first + change))
        square = self.b**2 - 2 * el.as_complex(limit)
        square = jnp.where(square == 0, _OFF_BRANCH_POINT * self.b**2, square)
        root = el.materialise(el.sqrt(square))
        rise = -2 * change * el.reciprocal(begin + end)
        logarithm = time + 2 * el.log1p(rise * el.reciprocal(root + begin))
        return self.a * (rise + limit * el.reciprocal(root) * logarithm)


def bns_gamma(v0: Numeric, lam: Numeric, a: Numeric, b: Numeric, rho: Numeric) -> Model:
    """dV = -lam V dt + dH, where H has exponential jumps of mean 1 / `b` at the rate `lam` `a`.

    The log price jumps by `rho` <= 0 times as much. In the long run V is gamma, with mean a / b.
    """
    return GammaBns(v0, lam, a, b, rho)


def bns_inverse_gaussian(v0: Numeric, lam: Numeric, a: Numeric, b: Numeric, rho: Numeric) -> Model:
    """Like `bns_gamma`, with the jumps that make V inverse Gaussian in the long run, of mean a / b.

    Their rates are in Kwok and Zheng (2022), (3.45).
    """
    return InverseGaussianBns(v0, lam, a, b, rho)

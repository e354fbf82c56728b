"""A Lévy process on a stochastic clock: Carr and Wu (2004)."""

from collections.abc import Iterator

import jax.numpy as jnp
from jax import Array, lax

from jaxvar.core.errors import JaxvarError
from jaxvar.core.records import Condition, Numeric, is_absent
from jaxvar.models.affine.heston import Heston
from jaxvar.models.base import Model
from jaxvar.models.combinators.composite import Driven
from jaxvar.models.diffusions.three_halves import ThreeHalves
from jaxvar.models.exponent import Dates, Exponent, Instants, JumpTerm, Loads
from jaxvar.models.process import offers
from jaxvar.models.protocols import (
    IndependentIncrements,
)
from jaxvar.models.steps import Move, State, Step
from jaxvar.models.vix_law import SquaredVix
from jaxvar.numerics.equations.grid import Grid
from jaxvar.numerics.random.noise import Noise


class TimeChanged(Driven):
    """`first` runs on the quadratic variation τ of `second`, and shares its Brownian motion W.

    With ψ the Lévy exponent and σ its Brownian volatility, the transform is the mean of
    exp(σ u W(τ) - (σ u)² τ / 2 + ψ τ), which is the clock's own at other arguments.
    """

    @property
    def builder(self) -> str:
        return "time_changed"

    @property
    def driver(self) -> Model:
        return self.second

    def conditions(self) -> Iterator[Condition]:
        if isinstance(self.second, ThreeHalves):
            yield self.second.no_explosion(self.first.brownian_volatility(), "sigma rho eps")

    def exponent(self, t: Numeric, u: Numeric, w: Numeric, b: Numeric) -> Exponent:
        rate = self.first.exponent(1.0, u, w, 0)
        value, _, error = self.second.exponent(t, *self._on_clock(u, rate.value), b)
        if not rate.jumps and is_absent(rate.error):
            return Exponent(value, (), error)
        time = lax.stop_gradient(self.second).mean_quadratic_variation(lax.stop_gradient(t))
        jumps = tuple(JumpTerm(term.rate, time * term.integral) for term in rate.jumps)
        return Exponent(value, jumps, error if is_absent(rate.error) else error + time * rate.error)

    def exists(self, t: Numeric, u: Numeric, w: Numeric, b: Numeric) -> Array:
        return self.first.exists(t, u, w, 0) & self.second.exists(t, *self._real(u, w), b)

    def diverges(self, t: Numeric, u: Numeric, w: Numeric, b: Numeric) -> Array:
        late = self.first.exists(t, u, w, 0) & self.second.diverges(t, *self._real(u, w), b)
        return self.first.diverges(t, u, w, 0) | late

    def mean_quadratic_variation(self, t: Numeric, tilt: Numeric = 0) -> Array:
        time = self.second.mean_quadratic_variation(t, self._leveraged(tilt))
        return self.first.mean_quadratic_variation(1.0, tilt) * time

    def log_forward_transform(
        self, start: Numeric, t: Numeric, tilt: Numeric, u: Numeric, w: Numeric = 0
    ) -> Array:
        rate = self.first.log_forward_transform(0.0, 1.0, 0, u, w)
        lever, rest = self._on_clock(u, rate)
        # The clock knows a request to check its strip by a complex type.
        lever += 0 * u
        return self.second.log_forward_transform(start, t, self._leveraged(tilt), lever, rest)

    def over_periods(
        self, dates: Dates | Instants, before: Loads, during: Loads, after: Numeric = 0
    ) -> Exponent:
        def on_clock(u: Numeric, w: Numeric) -> Loads:
            if is_absent(u) and is_absent(w):
                return 0, 0
            return self._on_clock(u, self.first.exponent(1.0, u, w, 0).value)

        loads = on_clock(*before), on_clock(*during), on_clock(0, after)[1]
        return self.second.over_periods(dates, *loads)

    def mean_diffusive(self, start: Array, length: Numeric) -> Array:
        return self.variance_line()[1] * self.second.mean_diffusive(start, length)

    def variance_line(self) -> tuple[Numeric, Numeric]:
        return 0, self.first.variance_line()[0]

    def generator(self, grid: Grid, n: int, u: Numeric, w: Numeric, jump_factor: Numeric) -> Array:
        lever, rest = self._on_clock(u, self.first.exponent(1.0, u, 0, 0).value)
        return self.second.generator(grid, n, lever, rest + w, jump_factor)

    def squared_vix(self, t: Numeric, window: Numeric) -> SquaredVix:
        return self.second.squared_vix(t, window).mapped(
            0, self.first.squared_vix_at((), t, window)
        )

    def squared_vix_at(self, state: State, t: Numeric, window: Numeric) -> Array:
        return self.first.squared_vix_at((), t, window) * self.second.squared_vix_at(
            state, t, window
        )

    def log_contract_multiplier(self) -> Array:
        return self.first.log_contract_multiplier()

    def stepper(self) -> Step:
        run, tick = self.first.stepper(), self.second.stepper()
        sigma = self.first.brownian_volatility()

        def step(state: State, start: Numeric, h: Numeric, noise: Noise) -> tuple[State, Move]:
            state, clock = tick(state, start, h, noise)
            time = clock.variation
            leverage = Move(sigma * (clock.shift + time / 2), sigma**2 * (clock.spread - time))
            return state, run((), 0.0, time, noise)[1].plus(leverage)

        return step

    def _leveraged(self, u: Numeric) -> Numeric:
        sigma = self.first.brownian_volatility()
        return 0 if is_absent(sigma) or is_absent(u) else sigma * u

    def _on_clock(self, u: Numeric, rate: Array) -> tuple[Numeric, Array]:
        """The clock's u and w, given the Lévy exponent."""
        lever = self._leveraged(u)
        return lever, rate - 0.5 * lever * (lever - 1)

    def _real(self, u: Numeric, w: Numeric) -> tuple[Numeric, Array]:
        rate = self.first.exponent(1.0, u, w, 0).value.real
        return self._on_clock(u, jnp.where((w == 0) & (u * (u - 1) == 0), 0, rate))


def time_changed(levy: Model, clock: Model) -> Model:
    """A Lévy model that runs at a random speed V, which is usually near 1.

    `clock` is a `heston` or a `three_halves` model, whose variance is V. Its `rho` is the
    correlation of V with the Brownian part of `levy`, and has no effect if there is none.

    Examples:
        >>> clock = jv.heston(v0=1.0, kappa=2.0, theta=1.0, eps=1.5, rho=-0.7)
        >>> model = jv.time_changed(jv.kou(0.15, 3.0, 0.2, 25.0, 10.0), clock)
    """
    if isinstance(levy, Model) and not offers(levy, IndependentIncrements):
        raise JaxvarError(f"time_changed takes a Lévy model first, not {levy.label}")
    if isinstance(clock, Model) and not isinstance(clock, Heston | ThreeHalves):
        raise JaxvarError(f"a clock is a heston or a three_halves model, not {clock.label}")
    return TimeChanged(levy, clock)

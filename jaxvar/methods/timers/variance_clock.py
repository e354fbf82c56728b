"""Perpetual timers, with the integrated variance as the clock."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxvar.contracts.timer import Timed, TimerOption
from jaxvar.core.records import Domain, Numeric, number, require_count, static
from jaxvar.market.curves import Market
from jaxvar.methods.base import Estimate
from jaxvar.methods.grid.spectral import twice
from jaxvar.methods.timers.base import SCALE_SHARE, TimerMethod, invert_on_lewis_line
from jaxvar.models.base import Model
from jaxvar.models.protocols import (
    PureDiffusion,
)
from jaxvar.models.steps import TINY
from jaxvar.numerics import elementary as el
from jaxvar.numerics.autodiff import derivative
from jaxvar.numerics.equations.grid import Grid, Resolution
from jaxvar.numerics.linalg.exponential import propagate

_LIFE_TOLERANCE = 0.01
"""Two grids must agree so well on the mean life. They do not if the timer may never end."""


class VarianceClock(TimerMethod):
    """Perpetual timer options and swaps under a one-factor diffusion, exactly.

    With L(u) the generator and B the budget, φ(u) = exp(B (L(u) + u (r - q) - r) / V) 1, on a grid
    of `nodes` points. Only the change that the rates make to Black's price is computed, twice, on
    different grids. A result is returned if its error is below about `tolerance` of it. It needs
    64 bits.
    """

    nodes: int = static(default=48)
    tolerance: Numeric = number(Domain(0.0, 0.1, open=True), default=1e-5)

    def __post_init__(self) -> None:
        require_count("VarianceClock: nodes", self.nodes, least=16)
        super().__post_init__()

    @property
    def advice(self) -> str:
        return (
            f"; try VarianceClock(nodes={2 * self.nodes}), unless the variance can die out before "
            "the budget is spent, so that the timer needs a maturity"
        )

    def allowance(self, value: Array, scale: Numeric) -> Array:
        return self.tolerance * (jnp.abs(value) + SCALE_SHARE * scale)

    def running(self, model: Model, timer: Timed, market: Market) -> Estimate:
        self.require_64_bits()
        assert isinstance(model, PureDiffusion)

        def on(resolution: Resolution) -> tuple[Estimate, Estimate]:
            """The price on one grid, and the mean life E[τ]."""
            clock = _OnVarianceClock(
                model, timer.budget, model.clock_grid(timer.budget, resolution), resolution
            )
            if not isinstance(timer, TimerOption):
                change, slope = jax.jvp(clock.discounting, (market.rate,), (jnp.ones(()),))
                value = -slope - timer.strike * (1 + change)
                return Estimate(value, 0 * value), Estimate(-slope, 0 * slope)

            def transform(u: Array) -> Array:
                growth = u * (market.rate - market.dividend) - market.rate
                return jnp.tile(clock.change(u, growth), 2)

            goal = self.goal(timer, market)
            value, error = invert_on_lewis_line(transform, timer, market.spot, goal)
            life = -derivative(lax.stop_gradient(clock).discounting)(0.0)
            black = timer.settlement(0.0, market.spot, timer.budget)
            return Estimate(black + value, error), Estimate(life, 0 * life)

        (value, error), life = twice(on, self.nodes)
        ends = life.error < _LIFE_TOLERANCE * life.value
        return Estimate(value, jnp.where(ends, error, jnp.inf))


class _OnVarianceClock(NamedTuple):
    """The factor as a process in the integrated variance, which divides its generator by V."""

    model: PureDiffusion
    budget: Numeric
    grid: Grid
    resolution: Resolution

    def change(self, u: Numeric, growth: Numeric) -> Array:
        """E[exp(u X_τ) (exp(growth τ) - 1)]. The last unknown is E[exp(u X_τ)], which drives it."""
        n, grid = self.resolution.nodes, self.grid
        variance = jnp.broadcast_to(self.model.variance_at((grid.points(n),)), n)
        rows = jnp.column_stack(
            [self.model.generator(grid, n, u, 0) + growth * np.eye(n), growth * np.ones(n)]
        )
        last = np.eye(n + 1)[-1]
        matrix = jnp.vstack([rows / (variance[:, None] + TINY), 0.5 * u * (u - 1) * last])
        end = propagate(self.budget * matrix, jnp.asarray(last), self.resolution.steps)
        return el.product(grid.weights(n, self.model.initial_state[0]), end[:-1])

    def discounting(self, rate: Numeric) -> Array:
        """E[exp(-rate τ)] - 1."""
        return self.change(0.0, -rate)

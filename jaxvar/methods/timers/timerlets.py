"""Timer options from the joint transform of price and variance: Kwok and Zheng (2022), 6.3.1.

Let Z be the discounted (S / S₀)^u. Z changes for as long as the integrated variance I is below the
budget, so φ(u) - 1 is the sum over the periods of E[ΔZ; I < B], which is (6.78). That step in I is
a sum of exponentials exp(-s I), whose means with Z are the model's transform.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxvar.contracts.index import EuropeanOption
from jaxvar.contracts.timer import Timed, TimerOption
from jaxvar.core.records import Domain, Numeric, number, require_count, static, unchecked
from jaxvar.market.curves import Market
from jaxvar.methods.base import Estimate
from jaxvar.methods.fourier.method import FourierOnGrid
from jaxvar.methods.grid.spectral import twice
from jaxvar.methods.timers.base import DATE_SLACK, SCALE_SHARE, TimerMethod, invert_on_lewis_line
from jaxvar.models.adapters.on_grid import needs_grid
from jaxvar.models.base import Model
from jaxvar.models.process import offers
from jaxvar.models.protocols import (
    ChainedTransform,
    JointTransform,
)
from jaxvar.numerics import elementary as el
from jaxvar.numerics.equations.grid import Resolution
from jaxvar.numerics.inversion.euler import BLOCK, step_block, step_series
from jaxvar.numerics.quadrature import even_interpolation, nested_expansions

_DAMPING = 16.0
"""The step in I is off by exp(-16) = 1e-7, and amplifies the transform's errors by exp(8)."""
_FEWEST_BLOCKS, _MOST_BLOCKS = 2, 40
"""The step's blocks of exponentials. It takes two to measure an error; the most limits the cost."""
_EUROPEAN_TOLERANCE, _EUROPEAN_FLOOR = 1e-7, 1e-3
"""For the European part: as accurate as the step, and in absolute terms only."""

_SHORTEST, _LONGEST, _BISECTIONS = 1e-7, 300.0, 8
"""The horizon is sought between these times, in years, and so is found to 9%."""
_NEGLIGIBLE = 1e-6
"""The chance of outliving the horizon. It must exceed the step's bias, or it could not be seen."""
_HORIZON_TERMS = 32
"""Of the step that measures that chance, which need not be sharp."""

_FEWEST_TIMES, _LEVELS = 12, 5
"""A closed form is sampled at Chebyshev nodes in √t, whose number doubles from level to level."""
_EVEN_TIMES = 512
"""A model on a grid is sampled at so many even times instead."""
_GROWTH_CELLS = 1024
"""Those samples are interpolated to so many cells, even in √t, over which the rates are summed."""

_STAIRCASE_TIMES, _STAIRCASE_START = 32, 0.01
"""The time when E[I] meets the budget is sought among so many, from this share of the horizon."""
_PROBE = 0.1
"""I's mean and variance are read from its transform at this small frequency, over the budget."""
_DEVIATIONS = 5
"""The budget is out of reach if it lies so many standard deviations above I's mean."""
_STEP_VALUE = 10
"""A step ΔB of the budget is worth about ΔB / (5 √B) of the spot; smoothing errs by half."""


class Timerlets(TimerMethod):
    """Timer options with a maturity, watched continuously or on dates, under any diffusion.

    It also prices perpetual ones, under several factors or with term structures. The price is the
    European one plus a double integral, which picks its own nodes.
    Where a model has no closed form it is put on a grid of `nodes` points, twice. A
    result is returned if its error is below about `tolerance` of it. It needs 64 bits.
    """

    nodes: int = static(default=40)
    tolerance: Numeric = number(Domain(0.0, 0.1, open=True), default=1e-4)

    def __post_init__(self) -> None:
        require_count("Timerlets: nodes", self.nodes, least=16)
        super().__post_init__()

    @property
    def advice(self) -> str:
        return f"; try a wider tolerance, MonteCarlo, or on a grid nodes={3 * self.nodes // 2}"

    def allowance(self, value: Array, scale: Numeric) -> Array:
        return self.tolerance * (jnp.abs(value) + SCALE_SHARE * scale)

    def running(self, model: Model, timer: Timed, market: Market) -> Estimate:
        assert isinstance(timer, TimerOption)
        self.require_64_bits()
        known = model.on_grid(Resolution(self.nodes)) if needs_grid(model) else model
        end, settled = _horizon(*lax.stop_gradient((known, timer.budget)))
        if timer.maturity is not None:
            settled |= timer.maturity <= end
            end = jnp.where(timer.maturity <= end, timer.maturity, end)
        if timer.n_obs is not None:
            end = timer.spacing * jnp.ceil(lax.stop_gradient(end / timer.spacing) - DATE_SLACK)

        def price(resolution: Resolution | None) -> Estimate:
            whole = until_spent = model
            if resolution is not None:
                budget = lax.stop_gradient(timer.budget / model.variance_line()[1])
                until_spent = model.on_grid(resolution._with(budget=budget))
                whole = model.on_grid(resolution) if needs_grid(model) else model
            european = _european(whole, timer, market, end)
            on_grid = resolution is not None
            problem = _TruncatedTimer(until_spent, whole, timer, market, end, on_grid)
            change = problem.change(self.goal(timer, market))
            bias = math.exp(-_DAMPING) * lax.stop_gradient(european.value + jnp.abs(change.value))
            return Estimate(european.value + change.value, european.error + change.error + bias)

        closed = offers(model, JointTransform if timer.n_obs is None else ChainedTransform)
        value, error = price(None) if closed else twice(price, self.nodes)
        return Estimate(value, jnp.where(settled, error, jnp.inf))


def _horizon(model: Model, budget: Numeric) -> tuple[Array, Array]:
    """A time that the timer all but never outlives, by bisection, and whether there is one."""
    s, (weights, _) = step_series(budget, _HORIZON_TERMS, _DAMPING)

    def bisect(_: int, bounds: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = jnp.sqrt(bounds[0] * bounds[1])
        alive = (weights * el.exp(model.exponent(middle, 0, -s, 0).value)).real.sum()
        ended = jnp.abs(alive) < _NEGLIGIBLE
        return jnp.where(ended, bounds[0], middle), jnp.where(ended, middle, bounds[1])

    end = lax.fori_loop(0, _BISECTIONS, bisect, (jnp.array(_SHORTEST), jnp.array(_LONGEST)))[1]
    return end, end < _LONGEST


class _TruncatedTimer(NamedTuple):
    """A timer, whose life is cut off at `end`. A model `on_grid` is quick only at even times, and
    holds only until the budget is spent; the `whole` one holds after that too."""

    model: Model
    whole: Model
    timer: TimerOption
    market: Market
    end: Array
    on_grid: bool

    def change(self, goal: Array) -> Estimate:
        """The timer less the European option that expires at `end`."""
        timer, spot = self.timer, self.market.spot
        fixed = jax.tree.map(lambda x: x if isinstance(x, bool) else lax.stop_gradient(x), self)
        root, wanted = jnp.sqrt(fixed.timer.budget), goal.min() / fixed.market.spot
        continuous = timer.n_obs is None
        staircase = np.zeros(_MOST_BLOCKS + 1) if continuous else fixed.staircase_errors()
        least = jnp.clip((staircase > wanted).sum(), _FEWEST_BLOCKS, _MOST_BLOCKS)

        def transform(u: Array) -> Array:
            # The payoff's transform divides an error in φ by u (u - 1).
            allowed = wanted * (1 + jnp.abs(u * (u - 1)) * root) / 2

            def refine(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
                level, _, _ = state
                phi, time_error = self.summed(u, level, least, allowed)
                return level + 1, phi, (time_error > allowed) & (not self.on_grid)

            def unsettled(state: tuple[Array, Array, Array]) -> Array:
                level, _, too_coarse = state
                return too_coarse & (level < _LEVELS)

            start = jnp.array(1), jnp.zeros(2, complex), jnp.array(True)
            return lax.while_loop(unsettled, refine, start)[1]

        value, error = invert_on_lewis_line(transform, timer, spot, goal)
        return Estimate(value, error + jnp.asarray(staircase)[least] * spot)

    def summed(self, u: Array, level: Array, least: Array, goal: Array) -> tuple[Array, Array]:
        """φ(u) less the European, finely and coarsely; and what the coarser rule over time changes.

        At `least` so many blocks of exponentials are added, and more until the `goal` is met.
        """
        means = self.continuous(u, level) if self.timer.n_obs is None else partial(self.on_dates, u)
        european = self.growth(self.end, u) * el.exp(
            self.whole.exponent(self.end, u[None], 0, 0).value
        )

        def add(state: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
            block, total, last, _ = state
            s, weights = step_block(self.timer.budget, block, _DAMPING)
            full, tapered = (weights[:, None] * (means(s) - european)).sum(-1)
            new = total + tapered
            # Next to a kink the series converges only like the inverse of its length.
            return block + 1, total + full, new, (new[0] - last[0]) * jnp.maximum(block / 2, 1)

        def unsettled(state: tuple[Array, ...]) -> Array:
            block, _, (fine, coarse), truncation = state
            # Sharper than the rule over time, the step would only find that rule's nodes.
            useful = jnp.abs(truncation) > jnp.maximum(goal, block * jnp.abs(fine - coarse))
            return (block < least) | ((block < _MOST_BLOCKS) & useful)

        none = jnp.zeros(2, complex)
        *_, phi, truncation = lax.while_loop(unsettled, add, (jnp.array(0), none, none, none[0]))
        return phi + np.array([0, 1]) * truncation, jnp.abs(phi[0] - phi[1])

    def continuous(self, u: Array, level: Array) -> Callable[[Array], Array]:
        """s ↦ φ(u) for a budget that is exponential with that rate, by two rules over time.

        With ψ = E[exp(u X - s I)] and c = u (u - 1) / 2, the drift of Z is known from
        ∂ψ/∂t = (c - s) E[V exp(u X - s I)], and only the rates leave an integral over time.
        """
        edges = np.linspace(0, 1, _GROWTH_CELLS + 1) ** 2
        middles, growth = (edges[1:] + edges[:-1]) / 2, self.growth(self.end * edges, u)
        if self.on_grid:
            rules = [even_interpolation(_EVEN_TIMES, middles, stride) for stride in (1, 2)]
            weights = el.product(jnp.diff(growth), np.stack(rules))
        else:
            roots, matrices = nested_expansions(_FEWEST_TIMES, _LEVELS)
            basis = np.polynomial.chebyshev.chebvander(2 * np.sqrt(middles) - 1, len(roots) - 1)
            both = jnp.asarray(matrices)[level - np.arange(2)]
            weights = el.product(el.product(jnp.diff(growth), basis), both)

        def over_time(s: Array) -> tuple[Array, Array]:
            """∫ ψ d growth, and ψ at the end."""
            if self.on_grid:
                psi = self.model.at_dates(self.end / _EVEN_TIMES, _EVEN_TIMES, u, -s, ahead=False)
                return el.product(weights, psi), psi[-1]

            def add(k: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
                nodes = k * _FEWEST_TIMES + 1 + np.arange(_FEWEST_TIMES)
                t = self.end * jnp.asarray(roots)[nodes, None] ** 2
                psi = el.exp(self.model.exponent(t, u, -s, 0).value)
                return sums[0] + el.product(weights[:, nodes], psi), jnp.where(k, sums[1], psi[-1])

            return lax.fori_loop(0, 1 << level, add, (weights[:, :1] + 0 * s, 0 * s))

        def means(s: Array) -> Array:
            integral, psi = over_time(s)
            last, gap = growth[-1] * psi, s - 0.5 * u * (u - 1)
            return last + s / gap * (1 - last + integral)

        return means

    def on_dates(self, u: Array, s: Array) -> Array:
        """φ(u) for a budget that is exponential with the rate s, twice."""
        spacing, count = self.timer.spacing, self.timer.n_obs
        assert count is not None
        dates = np.arange(count + 1)
        growth, counts = self.growth(spacing * dates, u), dates[1:] < self.end / spacing + 0.5
        now, ahead = self.model.at_dates(spacing, count - 1, u, -s, ahead=True)
        phi = 1 + el.product(counts * growth[1:], ahead) - el.product(counts * growth[:-1], now)
        return jnp.stack([phi, phi])

    def growth(self, t: Array, u: Array) -> Array:
        """Z, were the spot to follow its forward."""
        return self.market.discount(t) * el.exp(u * self.market.carry(t))

    def staircase_errors(self) -> Array:
        """For each number of blocks, the error over the spot from the steps that it smooths away.

        Dates make the price a staircase in the budget, unless I is uncertain by more than a step.
        The error is the first harmonic of the steps that the blocks leave out, damped by I's noise.
        """
        budget = self.timer.budget
        t = self.end * np.geomspace(_STAIRCASE_START, 1, _STAIRCASE_TIMES)
        probe = _PROBE / budget
        cumulant = self.model.exponent(t, 0, 1j * probe + 0 * t, 0).value
        mean, variance = cumulant.imag / probe, jnp.abs(2 * cumulant.real) / probe**2
        reached = mean[-1] + _DEVIATIONS * jnp.sqrt(variance[-1]) > budget
        k = jnp.argmin(jnp.abs(mean - budget))
        step = mean[k] * self.timer.spacing / t[k]
        kept = BLOCK * np.maximum(np.arange(_MOST_BLOCKS + 1) - 1, 0)
        harmonic = jnp.floor(kept * step / (2 * budget)) + 1
        amplitude = jnp.exp(-2 * (math.pi * harmonic / step) ** 2 * variance[k]) / harmonic
        return reached * amplitude * step / (_STEP_VALUE * jnp.sqrt(budget + step))


def _european(model: Model, timer: TimerOption, market: Market, end: Array) -> Estimate:
    """The European option that expires at `end`."""
    terms = {"maturity": end, "strike": timer.strike, "kind": timer.kind, "_sign": timer._sign}
    method = FourierOnGrid(tolerance=_EUROPEAN_TOLERANCE, floor=_EUROPEAN_FLOOR)
    smile = method.smile(model, unchecked(EuropeanOption, terms), market)
    return Estimate(*(market.discount(end) * x for x in smile.option(timer.sign > 0)))

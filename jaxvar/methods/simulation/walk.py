"""Paths of a model, period by period."""

import numbers
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvar.contracts.path import Period
from jaxvar.core.errors import JaxvarError
from jaxvar.core.records import Numeric, is_traced
from jaxvar.market.curves import Market
from jaxvar.models.base import Model
from jaxvar.models.process import brownian_variance, require_capability
from jaxvar.models.protocols import (
    VixOfFactors,
)
from jaxvar.models.steps import TINY, Move, State
from jaxvar.models.vix_law import VIX_POINTS, VIX_WINDOW
from jaxvar.numerics.control import up_to
from jaxvar.numerics.elementary import materialise
from jaxvar.numerics.random.noise import Correlated, Noise
from jaxvar.numerics.random.oversampling import Oversampled

STEPS_A_YEAR, LEAST_STEPS = 252, 32


def key_bits(key: Any) -> Numeric:
    """Two words from a seed, or from a JAX key of any kind."""
    if isinstance(key, numbers.Integral) and not isinstance(key, bool) and 0 <= int(key) < 2**64:
        return np.array(divmod(int(key), 2**32), np.uint32)
    if isinstance(key, jax.Array) and key.shape == () and jnp.issubdtype(key.dtype, jnp.integer):
        return jnp.stack([0, key]).astype(jnp.uint32)
    if isinstance(key, jax.Array) and jnp.issubdtype(key.dtype, jax.dtypes.prng_key):
        key = jax.random.key_data(key)
    if isinstance(key, jax.Array | np.ndarray) and key.dtype == np.uint32 and key.ndim == 1:
        words = jnp.pad(key, (0, len(key) % 2)).reshape(-1, 2)
        return jnp.bitwise_xor.reduce(words)
    raise JaxvarError(f"key must be one jax.random.key, or a whole number from 0, not {key!r}")


def model_time(model: Model, start: Numeric, end: Numeric) -> Numeric:
    """The time that passes for the model between two calendar times."""
    if model.clock is None:
        return end - start
    return model.clock.business_time(end) - model.clock.business_time(start)


def steps_over(length: Numeric, model: Model, wanted: Numeric = None) -> Numeric:
    """A discrete model's own steps; or those `wanted`; or daily, but enough for a short life."""
    xp = jnp if isinstance(length, jax.Array) else np
    if model.time_step is not None:
        return xp.round(length / model.time_step)
    return (
        xp.maximum(xp.ceil(length * STEPS_A_YEAR - 1e-3), LEAST_STEPS) if wanted is None else wanted
    )


def require_whole_steps(model: Model, length: Numeric) -> None:
    """Raise unless a discrete model can simulate periods of this length."""
    if model.time_step is not None and not is_traced(length):
        steps = np.asarray(length) / model.time_step
        if (broken := steps[np.abs(steps - np.round(steps)) > 1e-4]).size:
            raise JaxvarError(
                f"{model.label} is simulated in whole days of 1/{1 / model.time_step:g} years, "
                f"but a period here has {broken[0]:.6g} of them"
            )


class PathState(NamedTuple):
    """Where paths stand: their factors, X, [X] and the score of their jump counts; and the `last`
    period's move, with the X that it began at."""

    state: State
    x: Array
    variation: Array
    score: Array
    last: Move
    previous_x: Array


class Timetable(NamedTuple):
    """Periods of one `length` from the time `origin`, each taken in `substeps`.

    If there are known to be at most so many periods or substeps, their loops have that length.
    """

    origin: Numeric
    length: Numeric
    substeps: Numeric
    warp: Callable[[Numeric], Array] | None = None
    """From evenly spaced times to the calendar times that a clock gives them."""
    most_periods: int | None = None
    most_substeps: int | None = None

    def on_clock(self, model: Model, end: Numeric) -> "Timetable":
        """With the times until `end` evenly spaced in the trading time of the model's clock."""
        clock, origin = model.clock, self.origin
        if clock is None:
            return self
        span = jnp.where(end > origin, end - origin, 1)
        return self._replace(warp=lambda t: clock.date_between(origin, end, (t - origin) / span))

    def start(self, index: Numeric) -> Numeric:
        even = self.origin + index * self.length
        return even if self.warp is None else self.warp(even)

    def span(self, index: Numeric) -> Numeric:
        """The calendar length of a period."""
        return self.length if self.warp is None else self.start(index + 1) - self.start(index)

    def substep(self, index: Numeric, k: Numeric) -> tuple[Numeric, Numeric]:
        """The start and the length of a period's k-th step."""
        if self.warp is None:
            h = self.length / self.substeps
            return self.start(index) + k * h, h
        begin, end = (self.start(index + j / self.substeps) for j in (k, k + 1))
        return begin, end - begin


BatchSimulator = Callable[[Noise], tuple[Array, list[Array], Array]]
"""From the noise of a batch of paths: their payoffs, controls of mean 0, and their score."""


class Walk:
    """Moves a batch of paths of this shape.

    Jumps that come less often than `least_rate` a year are drawn at that rate, and the paths'
    `score` then holds the logarithm of the weights that make up for it.
    """

    def __init__(
        self, model: Model, market: Market, shape: tuple[int, int], least_rate: Numeric = None
    ) -> None:
        self.model, self.market, self.step = model, market, model.stepper()
        self.least_rate = least_rate
        zero = self.zero = jnp.zeros(shape)
        state = tuple(zero + y for y in model.initial_state)
        self.today = PathState(state, zero, zero, zero, Move(*[zero] * 4), zero)

    def advance(self, old: PathState, times: Timetable, index: Numeric, noise: Noise) -> PathState:
        """The part of the return that is independent of the variance is drawn once a period."""
        fork = noise.fork()

        def substep(k: Numeric, carry: tuple[State, Move]) -> tuple[State, Move]:
            state, move = self._step(carry[0], *times.substep(index, k), fork(k))
            return state, carry[1].plus(move)

        state, move = up_to(
            times.substeps, times.most_substeps, substep, (old.state, self.today.last)
        )
        change = materialise(move.shift + jnp.sqrt(jnp.maximum(move.spread, 0)) * noise.driver())
        totals = old.x + change, old.variation + move.variation, old.score + move.score
        return PathState(state, *totals, move, old.x)

    def _step(self, state: State, start: Numeric, h: Numeric, noise: Noise) -> tuple[State, Move]:
        if self.least_rate is None:
            return self.step(state, start, h, noise)
        source = Oversampled(noise, self.least_rate * h)
        state, move = self.step(state, start, h, source)
        return state, move.plus(Move(score=source.log_weight))

    def period(self, position: PathState, times: Timetable, index: Numeric) -> Period:
        """What a contract sees of the period that led to this position."""
        start, end = times.start(index), times.start(index + 1)
        before, after = (
            position.previous_x + self.market.carry(start),
            position.x + self.market.carry(end),
        )
        variance, variation = (
            self.zero + self.model.variance_at(position.state),
            position.last.variation,
        )
        if not self.model.has_index:
            before = after = variance = variation = self.zero * jnp.nan

        def vix() -> Array:
            require_capability(self.model, VixOfFactors)
            square = self.model.squared_vix_at(position.state, end, VIX_WINDOW)
            return self.zero + VIX_POINTS * jnp.sqrt(square)

        def volatility() -> Array:
            square = 0 * variance + brownian_variance(self.model, position.state)
            if self.model.clock is not None:
                square *= model_time(self.model, start, end) / (end - start)
            return jnp.sqrt(square + TINY)

        return Period(
            start=start,
            end=end,
            log_return=after - before,
            variation=variation,
            variance=variance,
            log_growth=after,
            previous_growth=before,
            initial_spot=self.market.spot,
            vix=vix,
            volatility=volatility,
        )


class PairWalk:
    """Moves the paths of both assets of a pair."""

    def __init__(self, model: Model, market: Market, shape: tuple[int, int]) -> None:
        self.walks = Walk(model.first, market, shape), Walk(model.second, market.second(), shape)
        self.correlation, self.today = model.correlation, tuple(w.today for w in self.walks)

    def advance(
        self, old: tuple[PathState, ...], times: Timetable, index: Numeric, noise: Noise
    ) -> tuple[tuple[PathState, ...], Array]:
        """The positions after a period, and its returns' covariance given the `last` moves."""
        fork = noise.fork()

        def substep(k: Numeric, carry: Any) -> Any:
            (positions, moves, covariance), sources = carry, fork(k).fork()
            step = Timetable(*times.substep(index, k), 1)
            one, two = (
                walk.advance(position, step, 0, Correlated(sources(i), sources(2), c))
                for i, (walk, position, c) in enumerate(
                    zip(self.walks, positions, (None, self.correlation), strict=True)
                )
            )
            covariance += self.correlation * jnp.sqrt(one.last.spread * two.last.spread + TINY**2)
            return (one, two), (moves[0].plus(one.last), moves[1].plus(two.last)), covariance

        start = old, tuple(position.last for position in self.today), self.walks[0].zero
        new, moves, covariance = up_to(times.substeps, times.most_substeps, substep, start)
        ends = zip(new, moves, old, strict=True)
        return tuple(p._replace(last=move, previous_x=o.x) for p, move, o in ends), covariance

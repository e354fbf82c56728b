"""Paths of a model, period by period."""

import numbers
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxvar.contracts.path import Period
from jaxvar.contracts.vix import VIX_POINTS, VIX_WINDOW
from jaxvar.core.errors import JaxvarError
from jaxvar.core.records import Numeric
from jaxvar.market.curves import Market
from jaxvar.models.base import Model
from jaxvar.models.steps import TINY, Move, State
from jaxvar.numerics.elementary import hold
from jaxvar.numerics.noise import Noise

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


def default_steps(maturity: Numeric) -> Numeric:
    """Daily steps, but enough of them to resolve a short life."""
    xp = jnp if isinstance(maturity, jax.Array) else np
    return xp.maximum(xp.ceil(maturity * STEPS_A_YEAR - 1e-3), LEAST_STEPS)


class Position(NamedTuple):
    """Where paths stand: their factors, X, [X] and the score of their jump counts; and the `last`
    period's move, with the X that it began at."""

    state: State
    x: Array
    variation: Array
    score: Array
    last: Move
    previous_x: Array


class Timetable(NamedTuple):
    """Periods of one `length` from the time `origin`, each taken in `substeps`."""

    origin: Numeric
    length: Numeric
    substeps: Numeric

    def start(self, index: Numeric) -> Numeric:
        return self.origin + index * self.length


class Walk:
    """Moves a batch of paths of this shape."""

    def __init__(self, model: Model, market: Market, shape: tuple[int, int]) -> None:
        self.model, self.market, self.step = model, market, model.stepper()
        zero = self.zero = jnp.zeros(shape)
        state = tuple(zero + y for y in model.initial_state)
        self.today = Position(state, zero, zero, zero, Move(*[zero] * 4), zero)

    def advance(self, old: Position, times: Timetable, index: Numeric, noise: Noise) -> Position:
        """The part of the return that is independent of the variance is drawn once a period."""
        h, fork = times.length / times.substeps, noise.fork()

        def substep(k: Numeric, carry: tuple[State, Move]) -> tuple[State, Move]:
            state, move = self.step(carry[0], times.start(index) + k * h, h, fork(k))
            return state, carry[1].plus(move)

        state, move = lax.fori_loop(0, times.substeps, substep, (old.state, self.today.last))
        change = hold(move.shift + jnp.sqrt(jnp.maximum(move.spread, 0)) * noise.normal())
        totals = old.x + change, old.variation + move.variation, old.score + move.score
        return Position(state, *totals, move, old.x)

    def period(self, position: Position, times: Timetable, index: Numeric) -> Period:
        """What a contract sees of the period that led to this position."""
        start, end = times.start(index), times.start(index + 1)
        before, after = (
            position.previous_x + self.market.carry(start),
            position.x + self.market.carry(end),
        )
        variance = self.zero + self.model.variance_at(position.state)

        def vix() -> Array:
            square = self.model.squared_vix_at(position.state, end, VIX_WINDOW)
            return self.zero + VIX_POINTS * jnp.sqrt(square)

        def volatility() -> Array:
            offset, factor = self.model.variance_line()
            return jnp.sqrt(offset + factor * variance + TINY)

        return Period(
            start=start,
            end=end,
            log_return=after - before,
            variation=position.last.variation,
            variance=variance,
            log_growth=after,
            previous_growth=before,
            initial_spot=self.market.spot,
            vix=vix,
            volatility=volatility,
        )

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
from jaxvar.models.steps import Move, State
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
    """Where paths stand: their factors, X, [X], the score of their jump counts, and the changes
    in X and [X] over the last period."""

    state: State
    x: Array
    variation: Array
    score: Array
    last_x: Array
    last_variation: Array


class Walk:
    """Moves a batch of paths of this shape through periods of one `length`, each in `substeps`."""

    def __init__(
        self,
        model: Model,
        market: Market,
        length: Numeric,
        substeps: Numeric,
        shape: tuple[int, int],
    ) -> None:
        self.model, self.market, self.length, self.substeps = model, market, length, substeps
        self.step, self.zero = model.stepper(), jnp.zeros(shape)
        self.today = Position(tuple(self.zero + y for y in model.initial_state), *[self.zero] * 5)

    def advance(self, old: Position, index: Numeric, noise: Noise) -> Position:
        """The part of the return that is independent of the variance is drawn once a period."""
        h, fork = self.length / self.substeps, noise.fork()

        def substep(k: Numeric, carry: tuple[State, Move]) -> tuple[State, Move]:
            state, move = self.step(carry[0], index * self.length + k * h, h, fork(k))
            return state, carry[1].plus(move)

        state, move = lax.fori_loop(0, self.substeps, substep, (old.state, Move(*[self.zero] * 4)))
        change = hold(move.shift + jnp.sqrt(jnp.maximum(move.spread, 0)) * noise.normal())
        totals = old.x + change, old.variation + move.variation, old.score + move.score
        return Position(state, *totals, change, move.variation)

    def period(self, position: Position, index: Numeric) -> Period:
        """What a contract sees of the period that led to this position."""
        start, end, carry = index * self.length, (index + 1) * self.length, self.market.carry

        def vix() -> Array:
            square = self.model.squared_vix_at(position.state, end, VIX_WINDOW)
            return self.zero + VIX_POINTS * jnp.sqrt(square)

        return Period(
            start=start,
            end=end,
            log_return=position.last_x + (carry(end) - carry(start)),
            variation=position.last_variation,
            variance=self.zero + self.model.variance_at(position.state),
            log_growth=position.x + carry(end),
            initial_spot=self.market.spot,
            vix=vix,
        )

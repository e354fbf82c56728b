"""The periods whose returns a contract samples, in calendar time and in its model's."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxvar.contracts.variance import Realized
from jaxvar.core.records import Numeric, is_absent
from jaxvar.market.curves import Market, carry_over
from jaxvar.models.base import Model
from jaxvar.numerics.control import if_any


class Periods(NamedTuple):
    """Some of a contract's periods: the `start` of each, and its `length`, which is one number
    unless there is a clock. `move` is the part of each return that has happened already."""

    start: Array
    length: Numeric
    move: Numeric

    def carry(self, market: Market) -> Array:
        """What the returns gain besides X."""
        return carry_over(market, self.start, self.length) + self.move


def periods_of(model: Model, contract: Realized, market: Market, index: Numeric = None) -> Periods:
    """The periods of these numbers, from 0; by default all. Padding repeats the last one."""
    count, first = contract.count, contract.first_fixing
    if index is None:
        assert contract.n_obs is not None
        index = np.arange(contract.n_obs)
    if contract.is_padded:
        index = jnp.minimum(index, count - 1)
    move = contract.move(market.spot)
    move = move if is_absent(move) else jnp.where(index == 0, move, 0)
    if model.clock is None:
        length = contract.span / count
        return Periods(first + length * index, length, move)
    shares = jnp.stack([index, index + 1]) / count
    start, end = model.clock.date_between(first, contract.maturity, shares)
    return Periods(start, end - start, move)


def total_over_periods(
    term: Callable[[Array], Array], contract: Realized, block: int, skipped: int = 0
) -> Array:
    """The sum over the periods but the first `skipped`, a `block` of them at a time.

    `term` takes the numbers of a block's periods, and has their terms along its last axis. A block
    of nothing but padding costs nothing.
    """
    assert contract.n_obs is not None
    blocks = math.ceil((contract.n_obs - skipped) / block)

    def subtotal(index: Array) -> Array:
        return jnp.where(index < contract.count, term(index), 0).sum(-1)

    def if_sampled(index: Array) -> Array:
        return if_any(index[0] < contract.count, subtotal, index)

    numbers = skipped + jnp.arange(blocks * block).reshape(blocks, block)
    return lax.map(if_sampled if contract.is_padded else subtotal, numbers).sum(0)


class Schedule(NamedTuple):
    """The periods as the `model` sees them once any clock is taken off.

    They begin at its time `first`, and have these `lengths`, which are all equal if `even`.
    `carries` is what the logarithm of the forward gains over each, and the first return has `moved`
    by so much already: a literal 0 if it has not begun. Periods from the `count`-th on are padding,
    with no length and no carry.
    """

    model: Model
    first: Numeric
    lengths: Array
    carries: Array
    even: bool
    moved: Numeric
    count: Numeric

    @classmethod
    def of(cls, model: Model, contract: Realized, market: Market) -> "Schedule":
        starts, lengths, _ = periods_of(model, contract, market)
        carries, clock, first = (
            carry_over(market, starts, lengths),
            model.clock,
            contract.first_fixing,
        )
        if clock is not None:
            begin, end = clock.business_time(jnp.stack([starts, starts + lengths]))
            model, lengths = clock.model, end - begin
            first = 0 if contract.start is None else begin[0]
        is_sampled = np.arange(len(starts)) < contract.count
        lengths, carries = (jnp.where(is_sampled, x, 0) for x in (lengths, carries))
        moved = contract.move(market.spot)
        return cls(model, first, lengths, carries, clock is None, moved, contract.count)

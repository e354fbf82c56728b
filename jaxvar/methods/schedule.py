"""The periods whose returns a contract samples, in calendar time and in its model's."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvar.contracts.variance import Realized
from jaxvar.core.records import Numeric
from jaxvar.market.curves import Market, carry_over
from jaxvar.models.base import Model


def calendar_periods(model: Model, contract: Realized) -> tuple[Array, Numeric]:
    """The start of each period and its length, which is one number unless there is a clock."""
    count = contract.n_obs
    assert count is not None
    if model.clock is None:
        length = contract.span / count
        return contract.first_fixing + length * np.arange(count), length
    shares = np.linspace(0, 1, count + 1)
    dates = model.clock.date_between(contract.first_fixing, contract.maturity, shares)
    return dates[:-1], jnp.diff(dates)


class Schedule(NamedTuple):
    """The periods as the `model` sees them once any clock is taken off.

    They begin at its time `first`, and have these `lengths`, which are all equal if `even`.
    `carries` is what the logarithm of the forward gains over each.
    """

    model: Model
    first: Numeric
    lengths: Array
    carries: Array
    even: bool

    @classmethod
    def of(cls, model: Model, contract: Realized, market: Market) -> "Schedule":
        starts, lengths = calendar_periods(model, contract)
        carries, clock = carry_over(market, starts, lengths), model.clock
        if clock is None:
            return cls(model, contract.first_fixing, jnp.full(len(starts), lengths), carries, True)
        times = clock.business_time(jnp.append(starts, contract.maturity))
        first = 0 if contract.start is None else times[0]
        return cls(clock.model, first, jnp.diff(times), carries, False)

"""The periods of a sampled contract, and the runs of them over which nothing changes."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxvar.contracts.variance import Realized, VarianceSwap
from jaxvar.core.records import Numeric, Record, knots
from jaxvar.market.curves import Market
from jaxvar.methods.schedule import Schedule, periods_of
from jaxvar.models.base import Model


class Runs(NamedTuple):
    """Run i holds the periods from `edges[i]` up to `edges[i + 1]`. There are `count` runs."""

    edges: Array
    count: Numeric


class Sampling(Record):
    """What a `Schedule` is made from.

    A law holds this, and not the schedule, since it is differentiated once for each number in it.
    """

    model: Model
    dates: Realized
    market: Market

    @classmethod
    def of(cls, model: Model, contract: Realized, market: Market) -> "Sampling":
        dates = VarianceSwap(maturity=contract.maturity, n_obs=contract.n_obs, start=contract.start)
        dates = dates._with(last_close=contract.last_close, _count=contract._count)
        return cls(model, dates, market)

    @property
    def count(self) -> Numeric:
        """The number of returns, which may be traced."""
        return jnp.asarray(self.dates.count, int) if self.dates.is_padded else self.size

    @property
    def size(self) -> int:
        """The number of returns, with any padding."""
        assert self.dates.n_obs is not None
        return self.dates.n_obs

    @property
    def has_moved(self) -> bool:
        """Whether the first return has begun."""
        return self.dates.last_close is not None

    @property
    def without_clock(self) -> Model:
        return self.model if self.model.clock is None else self.model.clock.model

    @property
    def schedule(self) -> Schedule:
        return Schedule.of(self.model, self.dates, self.market)

    @property
    def even_carries(self) -> bool:
        """Whether the forward gains as much over each period, as it does not over a weekend."""
        clock = self.model.clock
        return knots((self.market, None if clock is None else clock.days)).size == 0

    @property
    def even_lengths(self) -> bool:
        return self.model.clock is None or self.model.clock.changes_of_pace().size == 0

    @property
    def most_runs(self) -> int:
        return min(1 + 2 * self._changes().size, self.size)

    def runs(self) -> Runs:
        """Periods of one length under one generator. One in which either changes runs alone."""
        if self.most_runs == 1:
            return Runs(jnp.array([0, self.count]), 1)
        changing = self._changes()
        edges = jnp.concatenate([jnp.zeros(1, int), changing, changing + 1]).clip(0, self.count)
        edges = jnp.unique(edges, size=self.most_runs + 1, fill_value=self.count)
        return Runs(edges, (edges < self.count).sum())

    def _changes(self) -> Array:
        """The period in which each step of a parameter or of the pace falls; -1 before them all."""
        fixed = lax.stop_gradient(self)
        schedule, clock = fixed.schedule, fixed.model.clock
        times = schedule.first + jnp.cumulative_sum(schedule.lengths, include_initial=True)
        steps = (times <= knots(schedule.model)[:, None]).sum(1)
        if clock is not None:
            starts = periods_of(fixed.model, fixed.dates, fixed.market).start
            starts = jnp.where(np.arange(self.size) < self.count, starts, fixed.dates.maturity)
            dates = jnp.append(starts, fixed.dates.maturity)
            steps = jnp.append(steps, (dates <= clock.changes_of_pace()[:, None]).sum(1))
        return steps - 1

"""How many time steps a contract's simulation takes."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxvar.contracts.base import Contract
from jaxvar.contracts.variance import Realized
from jaxvar.core.records import Numeric, is_absent, is_traced
from jaxvar.methods.simulation.walk import model_time, steps_over
from jaxvar.models.base import Model

_BOUND_BITS = 3
"""A bound has so many significant bits. Then under a fifth of a loop is idle, and a contract keeps
its program for many days as it ages."""


class StepCounts(NamedTuple):
    """The `periods` that a contract observes, the `substeps` of each, and the steps of the `wait`
    for its first fixing."""

    periods: Numeric
    substeps: Numeric
    wait: Numeric

    @classmethod
    def of(cls, model: Model, terms: Contract, wanted: Numeric) -> "StepCounts":
        """For at least the `wanted` number of steps, or the default. Bad terms get one step."""

        def whole(count: Numeric) -> Array:
            return lax.stop_gradient(jnp.where(terms.is_sound, count, 1)).astype(int)

        return cls._counted(model, terms, wanted, whole)

    @classmethod
    def bounds(cls, model: Model, terms: Contract, wanted: Numeric) -> "StepCounts | None":
        """Round numbers that no element's counts pass. None if they depend on anything traced."""
        with jax.ensure_compile_time_eval():
            counts = cls._counted(model, terms, wanted, lambda count: count)
        if is_traced(counts):
            return None
        return cls(*(_rounded_up(int(np.asarray(count).max())) for count in counts))

    @classmethod
    def _counted(
        cls, model: Model, terms: Contract, wanted: Numeric, whole: Callable[[Numeric], Numeric]
    ) -> "StepCounts":
        def between(start: Numeric, end: Numeric) -> Numeric:
            return whole(steps_over(model_time(model, start, end), model, wanted))

        steps = between(terms.first_fixing, terms.maturity)
        periods = steps if terms.periods is None else terms.periods
        if isinstance(terms, Realized) and terms.is_padded:
            periods = whole(terms.count)
        wait = 0 if is_absent(terms.first_fixing) else between(0, terms.first_fixing)
        return cls(periods, -(-steps // periods), wait)

    def within(self, bounds: "StepCounts | None") -> "StepCounts":
        """A program may round a length to one more step than was foreseen. It is left out."""
        if bounds is None:
            return self
        pairs = zip(self, bounds, strict=True)
        return StepCounts(*(n if isinstance(n, int) else jnp.minimum(n, m) for n, m in pairs))


def _rounded_up(count: int) -> int:
    unit = 1 << max(count.bit_length() - _BOUND_BITS, 0)
    return -(-count // unit) * unit

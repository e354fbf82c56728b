"""Payoffs on a path, which are folded over its periods so that the path is never stored."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxvar.core.records import Numeric


class Period(NamedTuple):
    """What a batch of paths did between two observations.

    `variation` is the growth of the log price's quadratic variation, and `variance` is V at the
    end. `initial_spot` is today's. `vix()` gives the VIX at the end, in index points, and
    `volatility()` that of the price's Brownian part. `fixing` is the spot at the start where a
    period may have begun before today.
    """

    start: Numeric
    end: Numeric
    log_return: Array
    variation: Array
    variance: Array
    log_growth: Array
    previous_growth: Array
    initial_spot: Numeric
    vix: Callable[[], Array]
    volatility: Callable[[], Array]
    fixing: Array | None = None

    @property
    def spot(self) -> Array:
        """The spot at the period's end."""
        return self.initial_spot * jnp.exp(self.log_growth)

    @property
    def previous_spot(self) -> Array:
        """The spot at the period's start."""
        if self.fixing is not None:
            return self.fixing
        return self.initial_spot * jnp.exp(self.previous_growth)

    def since(self, last_close: Numeric, is_first: Numeric) -> "Period":
        """The period; or if it `is_first`, the longer one that began at the last close."""
        move = jnp.where(is_first, jnp.log(self.initial_spot / last_close), 0)
        fixing = jnp.where(is_first, last_close, self.previous_spot)
        return self._replace(log_return=self.log_return + move, fixing=fixing)

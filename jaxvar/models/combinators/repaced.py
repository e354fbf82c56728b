"""A clock whose pace is multiplied between dates, which is how a shift in vol moves a model."""

import functools
from collections.abc import Callable
from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from jaxvar.core.records import Numeric, fields, poison, unchecked
from jaxvar.models.base import Model
from jaxvar.models.combinators.clock import Clocked
from jaxvar.models.piecewise import Piecewise


class Repaced(Clocked):
    """Each of the `boosts` multiplies the pace, so the clock keeps its weekends and its events.

    A boost of 0 stands for one that does not exist, and makes the times after its own date NaN.
    """

    boosts: tuple[Piecewise, ...] = ()
    builder: ClassVar[str] = "vol_shifted"

    @classmethod
    def of(cls, model: Model) -> "Repaced":
        """The same law, from a model with or without a clock."""
        own = vars(model) if isinstance(model, Clocked) else {"model": model, "pace": 1.0}
        return unchecked(cls, {f.name: own.get(f.name, f.default) for f in fields(cls)})

    def boosted(self, ends: Array, factors: Array) -> "Repaced":
        """With a factor for the period up to each of these times from now. The last one lasts."""
        boost = unchecked(Piecewise, {"times": self._since_set(ends[:-1]), "values": factors})
        return self._with(boosts=(*self.boosts, boost))

    def trading_years(self, t: Numeric) -> Array:
        """From now until the calendar time t."""
        return self._trading_time(self._since_set(t)) - self._trading_time(self._since_set(0.0))

    def _paced(self, t: Numeric) -> Array:
        paced: Callable[[Numeric], Array] = super()._paced
        for boost in self.boosts:
            paced = functools.partial(_boosted, paced, boost)
        return paced(t)

    def __repr__(self) -> str:
        return f"vol_shifted({self.model})"


def _boosted(paced: Callable[[Numeric], Array], boost: Piecewise, t: Numeric) -> Array:
    """∫ boost d paced until t: each change of the boost adds a ramp."""
    now = paced(t)
    since = now[..., None] - paced(boost.times)
    ramps = jnp.where(since >= 0, jnp.diff(boost.values) * since, 0)
    exists = (boost.values[0] > 0) & ((boost.values[1:] > 0) | (since <= 0)).all(-1)
    return poison(boost.values[0] * now + ramps.sum(-1), exists)

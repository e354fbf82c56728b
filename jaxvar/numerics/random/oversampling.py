"""Importance sampling of rare Poisson events."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxvar.core.records import Numeric
from jaxvar.numerics.random.noise import Noise


class Oversampled(Noise):
    """The draws of `source`, but with each Poisson mean that is below `least` raised to it.

    `log_weight` gathers the log likelihood ratio that makes up for that. It is a value of the trace
    that draws the counts, so a source serves one step and is never carried out of a loop.
    """

    def __init__(self, source: Noise, least: Numeric) -> None:
        self._source, self._least, self.shape = source, lax.stop_gradient(least), source.shape
        self.log_weight: Numeric = 0

    def fork(self) -> Callable[[Numeric], Noise]:
        return self._source.fork()

    def normal(self) -> Array:
        return self._source.normal()

    def driver(self) -> Array:
        return self._source.driver()

    def exponential(self) -> Array:
        return self._source.exponential()

    def poisson_sums(self, mean: Numeric, marks: Callable[[Noise], Any]) -> tuple[Array, Any]:
        mean = lax.stop_gradient(mean)
        is_rare = (mean > 0) & (mean < self._least)
        drawn = jnp.where(is_rare, self._least, mean)
        count, sums = self._source.poisson_sums(drawn, marks)
        ratio = jnp.where(is_rare, mean / self._least, 1)
        self.log_weight += count * jnp.log(ratio) + drawn - mean
        return count, sums

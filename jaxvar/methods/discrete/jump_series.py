"""Price jumps that come with the factor's own, whose transform z(ω) may oscillate without end.

The operator of a period is a power series in z, with a term for each number of jumps, and its
coefficients are smooth in ω. So it is found at a few fixed z, and interpolated.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import gammaln

from jaxvar.core.precision import limits
from jaxvar.core.records import Numeric
from jaxvar.methods.discrete.squared_return import normal_jumps
from jaxvar.methods.schedule import Schedule
from jaxvar.models.base import Model
from jaxvar.models.protocols import NormalJumpLaw

_NEGLECTED = 1e-8
"""The chance that any period has more jumps than the series has terms for."""
_FEWEST_TERMS = 3
"""A second derivative in the rate of jumps needs them, even at a rate of 0."""
_SMOOTH_MEAN = 2.5
"""The transform of normal jumps whose mean is below so many deviations dies before it rings."""


class JumpSeries(NamedTuple):
    """The first `count` of these values of z. They are Chebyshev's points, so they include 1."""

    points: Array
    count: Numeric

    @classmethod
    def of(
        cls, factor: Model, level: Numeric, schedule: Schedule, room: int, fill: Array
    ) -> "JumpSeries":
        """For these periods, with the factor at about this level.

        There is `room` for so many terms, the last of which is used only with `fill`.
        """
        factor, lengths = lax.stop_gradient((factor, schedule.lengths))
        if factor.price_jump_transform(jnp.zeros(1, complex)) is None:
            return cls(jnp.ones(1), 1)
        mean = sum(jump.rate(level) for jump in factor.factor_jumps()) * lengths.max()
        k = np.arange(room + 1)
        log_chance = k * jnp.log(mean + limits().tiny) - gammaln(k + 1)
        needed = jnp.where(log_chance > jnp.log(_NEGLECTED / schedule.count), k + 1, 0).max()
        count = jnp.clip(needed, _FEWEST_TERMS, room - 1 + fill)
        return cls(jnp.cos(math.pi * k[:-1] / (count - 1)), count)

    def share(self, term: Numeric, z: Array | None) -> Numeric:
        """Lagrange's polynomial in z that is 1 at this point and 0 at the others."""
        if z is None:
            return 1
        index, point = np.arange(len(self.points)), self.points[term]
        others = (index < self.count) & (index != term)
        slopes = jnp.where(others, 1 / jnp.where(others, point - self.points, 1), 0)
        return math.prod(1 + (z - point) * slope for slope in slopes)


def ringing_jump(model: Model) -> Numeric:
    """The largest jump among those whose transform may still oscillate at a high frequency."""
    unknown = (part for part in model.split()[1] if not isinstance(part, NormalJumpLaw))
    size = sum(part.largest_jump for part in unknown)
    for part in normal_jumps(model):
        _, mean, deviation = part.normal_jumps()
        size += jnp.where(jnp.abs(mean) > _SMOOTH_MEAN * deviation, part.largest_jump, 0)
    return size

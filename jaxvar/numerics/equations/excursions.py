"""How far a diffusion strays from its start in a given time, by a bound on first passages."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvar.core.precision import by_precision
from jaxvar.core.records import Numeric

_RARE, _LIKELY = 9, 1
"""A visit is rare at a chance of exp(-9), and likely at exp(-1)."""
_LEAST_TIME, _LEAST_START = 1e-6, 1e-30
"""They keep the range from being a point, and a logarithm from being that of 0."""
_NEAR_ZERO = 1e-3
"""A start below this share of the drift's displacement is lifted by as much, off the boundary."""
_LEAST_UNIT = 1e-3
"""The scale of a factor that may be negative and does not move."""
_DRIFT_RULES, _LONG_RUN = 3, 100
"""Where the drift moves the factor this many deviations, it is followed for so many years."""
_NEAREST, _FARTHEST_64, _FARTHEST_32, _OFFSETS = 1e-4, 40, 14, 200
"""The distances that are tried, in units; the exponential of the farthest must not overflow."""
_RATES = np.geomspace(1, 1e4, 20)
"""The values of λ t over which the bound is made least."""
_LEAST_VARIANCE = 1e-4
"""In square units over the whole time. It keeps the bound finite where nothing diffuses."""
_BOUNCES = 1e-4
"""A path that can fall to this share of its start is taken to bounce off 0."""


class Motion(NamedTuple):
    """dy = drift dt + diffusion dW at some points. `drift` has a row for each law to cover.

    What is averaged over the paths grows like `weight`, so those tails are followed further.
    """

    drift: Array
    diffusion: Array
    weight: Array
    singular: Numeric = False
    """Whether functions of a positive y may be singular at 0, however smooth the weight is."""


class Excursion(NamedTuple):
    """On one side of the start, the points that a path all but never, rarely and likely visits."""

    farthest: Array
    rare: Array
    likely: Array


def excursions(
    motion: Callable[[Array], Motion], y0: Numeric, t: Numeric, positive: bool, depth: Array
) -> tuple[Excursion, Excursion]:
    """Those downwards and upwards from y0. The farthest have a chance of exp(-depth).

    The chance of a visit by the time t is below exp(λ t) E[exp(-λ τ)], for the time τ of the visit.
    The logarithm of that mean falls with distance at the rate k that solves s² k² / 2 + m k = λ,
    if the drift m and the diffusion s vary slowly. A positive y is measured in logarithms.
    """
    start, unit, t = _scales(motion, y0, jnp.maximum(t, _LEAST_TIME), positive)
    farthest = by_precision(_FARTHEST_64, _FARTHEST_32)
    offsets = unit * np.append(0, np.geomspace(_NEAREST, farthest, _OFFSETS))
    depths = jnp.stack([depth, _RARE, _LIKELY])[:, None]

    def point(offset: Array) -> Array:
        return start * jnp.exp(offset) if positive else start + offset

    def towards(side: int, ito: Numeric) -> Excursion:
        y = point(side * (offsets[1:] + offsets[:-1]) / 2)
        m, s, weight, _ = motion(y)
        if positive:
            m, s = m / y - ito * (s / y) ** 2 / 2, s / y
        m, square = side * m, s * s + _LEAST_VARIANCE * unit**2 / t
        rates = _RATES[:, None, None] / t
        root = jnp.sqrt(m * m + 2 * rates * square)
        k = jnp.where(m > 0, 2 * rates / (root + m), (root - m) / square)
        fall = (jnp.cumsum(k * jnp.diff(offsets), -1) - rates * t).max(0).min(0)
        # The weight matters for as long as the path stays there.
        stay = weight / (1 + t * (jnp.abs(m).min(0) / unit + square / unit**2))
        fall -= jnp.log(jnp.maximum(stay / stay[0], 1)) * (depths > _RARE)
        return Excursion(*point(side * jnp.where(fall < depths, offsets[-1], offsets[1:]).min(1)))

    down = towards(-1, 1)
    # Paths that bounce off 0 try again and again, which Itô's term would deny.
    return down, towards(1, down.rare > _BOUNCES * start)


def _scales(
    motion: Callable[[Array], Motion], y0: Numeric, t: Array, positive: bool
) -> tuple[Array, Numeric, Array]:
    """The point that distances are taken from, their unit, and the time to follow the paths for."""
    here = motion((jnp.maximum(y0, _LEAST_START) if positive else y0) * jnp.ones(1))
    drift = jnp.abs(here.drift).max()
    unit: Array | float
    if positive:
        lift = _NEAR_ZERO * jnp.minimum(t, 1) * drift * (y0 < _NEAR_ZERO * t * drift)
        start, unit = y0 + lift + _LEAST_START, 1.0
    else:
        start, unit = y0, _LEAST_UNIT + jnp.abs(here.diffusion).max() * jnp.sqrt(t) + drift * t
    # A drift out of the grid needs diffusion to hold it. If there is little, go to where it ends.
    just_after_and_halfway = y0 + drift * t * np.array([1e-9, 0.5])
    noise = jnp.abs(motion(just_after_and_halfway).diffusion).max()
    ruled = drift * jnp.sqrt(t) > _DRIFT_RULES * noise
    return start, unit, jnp.where(ruled, jnp.maximum(t, _LONG_RUN), t)

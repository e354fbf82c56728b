"""Vertical lines Re z = a on which a moment generating function can be inverted.

K is the cumulant function of a law. The best line for a level x passes through the saddlepoint,
K'(a) = x, where Chernoff's bound exp(K(a) - a x) is least. No saddlepoint is solved for: K is
sampled on the real axis, on each side of the payoff's poles, and the samples are the candidates.
An offset is a line's distance beyond its pole. Arrays of offsets have a row for each side.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxvar.core.errors import JaxvarError
from jaxvar.core.precision import by_precision, limits
from jaxvar.core.records import Numeric, Record
from jaxvar.numerics import elementary as el

_OUTER = np.array([0.02, 0.045, 0.09, 0.17, 0.28, 0.4, 0.53, 0.66, 0.78, 0.88, 0.95, 0.985])
"""Offsets, as fractions of the range that is sampled. They crowd towards the pole and towards the
strip's edge, where the integrand changes fastest with a. Tuned: each costs one value of K."""
_CLOSE, _CLOSEST = 2, 0.1
"""So many more lines lie between those and the pole, in a geometric progression that goes down to
this fraction of the first, or further."""
_INNER = np.array([0.15, 0.5, 0.85])
"""Lines between two poles, as fractions of the gap."""
_PER_SIDE = _CLOSE + len(_OUTER)
_LEAST_RADIUS = 1e3
"""A line within so many roundings of a singularity is unusable."""


class _Narrowing(NamedTuple):
    """When the range of offsets is cut back to one of them, and K is sampled again.

    The values are tuned. A round costs a value of K on every line, so it must narrow the range a
    good deal; but a range that is too wide leaves no line near the saddlepoints.
    """

    depth_margin: float = 10
    """A line is too deep if the rate function there exceeds the depth wanted by this,"""
    deep_fraction: float = 0.2
    """and the range is cut there if that leaves less than this fraction."""
    least_rate: float = 4
    """A line is too far if it is past the last saddlepoint and the rate function exceeds this,"""
    far_fraction: float = 0.05
    """and the range is cut there if that leaves less than this fraction."""
    least_range: float = 1e-3
    """A range that is already so short is left alone."""
    most_rounds: int = 12


_NARROWING = _Narrowing()
_BISECTIONS = 14
"""They find the strip's edge to 0.4%, well within the 1.5% that the last line keeps from it."""


class Cumulant(NamedTuple):
    """K(z) = ln E[exp(z Y)], with a continuous imaginary part.

    `value + hidden` has all the features of K and of its derivatives in the parameters, and so
    guides the choice of lines and panels: jumps at a rate of 0 are absent from K, but not from its
    derivative in that rate. Farther up a line, Re K rises by at most `ripple`, as it does when
    jumps have nearly one size. Where K is itself computed numerically, `error` bounds its error.
    """

    value: Array
    hidden: Numeric = 0
    ripple: Numeric = 0
    error: Numeric = 0


class Law(Record):
    """A random variable Y, in units where it is of order 1 or less."""

    def cumulant(self, z: Array) -> Cumulant:
        raise JaxvarError(f"{self.label} has no cumulant function")

    def exists(self, a: Array) -> Array:
        """Whether K(a) is finite, for real a."""
        return jnp.asarray(a <= 0)

    @property
    def adapts(self) -> bool:
        """Whether K comes from loops that size themselves, and is not to be trusted near 0."""
        return False

    def prepared(self) -> "Law":
        """The same law, with the work done that its values share.

        It is called where derivatives are taken, so their number is that of this law's own fields.
        """
        return self

    def guide(self) -> "Law":
        """A law with the same strip and about the same K on it, by which lines are chosen."""
        return self


class Lines(NamedTuple):
    """Lines Re z = a, with K(a), which is inf on an unusable one.

    `radius` is the distance to the nearest singularity, and `width` that of the peak of |exp(K)|
    along the line, 1 / √K''(a).
    """

    a: Array
    cumulant: Array
    radius: Array
    width: Array


class _Samples(NamedTuple):
    """K at these offsets beyond the left and the right pole, and then between the poles."""

    offset: Array
    cumulant: Array

    @property
    def outer(self) -> Array:
        """K beyond the poles, in the shape of `offset`."""
        return self.cumulant[: self.offset.size].reshape(self.offset.shape)

    @property
    def slope(self) -> Array:
        """dK / d offset between neighbours: the x whose saddlepoint is there, or on the left -x."""
        return jnp.diff(self.outer) / jnp.diff(self.offset)

    @property
    def width(self) -> Array:
        """1 / √K'' at all offsets but the first and the last; inf where K'' is not known."""
        curvature = 2 * jnp.diff(self.slope) / (self.offset[:, 2:] - self.offset[:, :-2])
        return jnp.where((curvature > 0) & (curvature < jnp.inf), lax.rsqrt(curvature), jnp.inf)


def candidate_lines(
    law: Law, poles: tuple[float, float], span: Array, depth: Array, widest: Numeric
) -> Lines:
    """Lines on both sides of the poles and between them, near the saddlepoints K'(a) = x.

    On each side they stop at the edge of the strip where K exists, at the saddlepoint of the
    farthest x in `span`, where the Chernoff bound falls below exp(-depth), or at the offset
    `widest`, whichever is first.
    """
    ends, sides, gap = np.array(poles)[:, None], np.array([[-1.0], [1.0]]), poles[1] - poles[0]
    between = gap * _INNER if gap > 0 else np.zeros(0)
    farthest = sides * span[:, None]
    edge = jnp.minimum(strip(law, ends, sides), widest)

    def abscissas(offset: Array) -> Array:
        return jnp.append(ends + sides * offset, poles[0] + between)

    def sample(extent: Array) -> _Samples:
        offset = _offsets(extent, span)
        cumulant = law.cumulant(el.as_complex(el.materialise(abscissas(offset))))
        value = (cumulant.value + cumulant.hidden).real
        return _Samples(offset, jnp.where(jnp.isfinite(value), value, jnp.inf))

    def unsettled(state: tuple[Array, _Samples]) -> Array:
        rounds, samples = state
        narrows = (_useful_extent(samples, farthest, depth) < samples.offset[:, -1:]).any()
        return (rounds == 0) | ((rounds < _NARROWING.most_rounds) & narrows)

    def refine(state: tuple[Array, _Samples]) -> tuple[Array, _Samples]:
        rounds, samples = state
        extent = jnp.where(rounds == 0, edge, _useful_extent(samples, farthest, depth))
        return rounds + 1, sample(extent)

    blank = _Samples(jnp.zeros((2, _PER_SIDE)), jnp.zeros(2 * _PER_SIDE + len(between)))
    _, samples = lax.while_loop(unsettled, refine, (jnp.array(0), blank))
    to_pole = np.minimum(between, gap - between)
    radius = jnp.append(jnp.minimum(samples.offset, edge - samples.offset), to_pole)
    return Lines(
        a=abscissas(samples.offset),
        cumulant=jnp.where(radius > _LEAST_RADIUS * limits().eps, samples.cumulant, jnp.inf),
        radius=radius,
        width=jnp.append(jnp.pad(samples.width, ((0, 0), (1, 1)), mode="edge"), to_pole),
    )


def _offsets(extent: Array, span: Array) -> Array:
    """Increasing offsets below `extent`, of which the first is at most 1 / |x| for x in `span`.

    Where one side has no room, the other must serve the x that are distant on the wrong side. Their
    bound has the factor exp(offset |x|), which such an offset keeps below e.
    """
    closest = jnp.minimum(_CLOSEST, 1 / (_OUTER[0] * extent * jnp.maximum(-span[0], span[1])))
    power = np.append(np.arange(_CLOSE, 0, -1) / _CLOSE, 0 * _OUTER)
    return extent * np.append([_OUTER[0]] * _CLOSE, _OUTER) * closest**power


def _useful_extent(samples: _Samples, farthest: Array, depth: Array) -> Array:
    """The range of offsets without the lines of no use, if those take up most of it.

    Cramér's rate function, a K'(a) - K(a), is minus the logarithm of Chernoff's bound for the x
    whose saddlepoint is a. Here a is measured from the pole.
    """
    offset, slope, rule = samples.offset, samples.slope, _NARROWING
    extent, rate = offset[:, -1:] / _OUTER[-1], slope * offset[:, :-1] - samples.outer[:, :-1]
    cut = offset[:, 1:]
    too_deep = ~(rate < depth + rule.depth_margin) & (cut < rule.deep_fraction * extent)
    # Poles push a saddlepoint outwards, by about the width of the law: hence the least rate.
    too_far = (slope > farthest) & (rate > rule.least_rate) & (cut < rule.far_fraction * extent)
    useless = (too_deep | too_far) & (extent > rule.least_range)
    return jnp.where(useless, cut, extent).min(1, keepdims=True)


def strip(law: Law, ends: np.ndarray, sides: np.ndarray) -> Array:
    """How far K exists from each of `ends` in the direction `sides`; nearly 0 if it does not.

    The logarithm of that distance is bisected, over about as many decades to each side of 1 as the
    precision has digits. The result is the lower end of the last bracket.
    """
    log_range = math.log(by_precision(1e14, 1e6))

    def bisect(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        exponent, step = state
        exists = law.exists(ends + sides * jnp.exp(exponent))
        return exponent + jnp.where(exists, step, -step), step / 2

    start = jnp.zeros(sides.shape), jnp.array(log_range / 2)
    exponent, step = lax.fori_loop(0, _BISECTIONS, bisect, start)
    return jnp.exp(exponent - 2 * step)

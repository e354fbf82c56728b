"""Vertical lines on which a moment generating function can be inverted."""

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
"""Lines beyond a pole, as fractions of the way to the last useful one."""
_CLOSE = 2
"""How many more lines lie between those and the pole."""
_INNER = np.array([0.15, 0.5, 0.85])
"""Lines between two poles."""


class Cumulant(NamedTuple):
    """K(z) = ln E[exp(z Y)], with a continuous imaginary part.

    `value + hidden` has all the features of K and of its derivatives in the parameters, and so
    guides the choice of lines and panels. Farther up a line, Re K rises by at most `ripple`.
    Where K is itself computed numerically, `error` bounds its error.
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


class Lines(NamedTuple):
    """Lines Re z = a, with K(a), which is inf on an unusable one.

    `reach` is the distance to the nearest singularity, and `width` that of the peak of exp(K).
    """

    a: Array
    cumulant: Array
    reach: Array
    width: Array


class _Ladder(NamedTuple):
    """K at these offsets beyond the left and the right pole, and then between the poles."""

    offset: Array
    cumulant: Array

    @property
    def outer(self) -> Array:
        return self.cumulant[: self.offset.size].reshape(self.offset.shape)

    @property
    def slope(self) -> Array:
        return jnp.diff(self.outer) / jnp.diff(self.offset)


def candidate_lines(
    law: Law, poles: tuple[float, float], span: Array, depth: Array, widest: Numeric
) -> Lines:
    """Lines on both sides of the poles and between them, near the saddlepoints K'(a) = x.

    On each side they stop at the edge of the strip where K exists, at the saddlepoint of the
    farthest x in `span`, or where the Chernoff bound falls below exp(-depth), whichever is first.
    """
    ends, n = np.array(poles)[:, None], _CLOSE + len(_OUTER)
    between = (poles[1] - poles[0]) * _INNER[: len(_INNER) * (poles[1] > poles[0])]
    sides = np.array([[-1.0], [1.0]])
    farthest = sides * span[:, None]
    room = jnp.minimum(strip(law, ends, sides), widest)

    def sample(edges: Array) -> _Ladder:
        # Where one side has no room, the other must come close to its pole to serve distant x.
        closest = jnp.minimum(0.1, 1 / (_OUTER[0] * edges * jnp.maximum(-span[0], span[1])))
        power = np.append(np.arange(_CLOSE, 0, -1) / _CLOSE, 0 * _OUTER)
        offset = edges * np.append([_OUTER[0]] * _CLOSE, _OUTER) * closest**power
        a = el.materialise(jnp.append(ends + sides * offset, poles[0] + between))
        cumulant = law.cumulant(el.as_complex(a))
        value = (cumulant.value + cumulant.hidden).real
        return _Ladder(offset, jnp.where(jnp.isfinite(value), value, jnp.inf))

    def zoom(ladder: _Ladder) -> Array:
        """Edges that leave out the lines of no use, if those are most of the ladder."""
        offset, slope = ladder.offset, ladder.slope
        edges, rate = offset[:, -1:] / _OUTER[-1], slope * offset[:, :-1] - ladder.outer[:, :-1]
        too_deep = ~(rate < depth + 10) & (offset[:, 1:] < 0.2 * edges)
        # Poles push a saddlepoint outwards, by about the width of the law.
        too_far = (slope > farthest) & (rate > 4) & (offset[:, 1:] < 0.05 * edges)
        return jnp.where((too_deep | too_far) & (edges > 1e-3), offset[:, 1:], edges).min(
            1, keepdims=True
        )

    def unsettled(state: tuple[Array, _Ladder]) -> Array:
        rounds, ladder = state
        return (rounds == 0) | ((rounds < 12) & (zoom(ladder) < ladder.offset[:, -1:]).any())

    def refine(state: tuple[Array, _Ladder]) -> tuple[Array, _Ladder]:
        rounds, ladder = state
        return rounds + 1, sample(jnp.where(rounds == 0, room, zoom(ladder)))

    blank = _Ladder(jnp.zeros((2, n)), jnp.zeros(2 * n + len(between)))
    ladder = lax.while_loop(unsettled, refine, (jnp.array(0), blank))[1]
    offset, value, slope = ladder.offset, ladder.cumulant, ladder.slope
    curvature = 2 * jnp.diff(slope) / (offset[:, 2:] - offset[:, :-2])
    width = jnp.where((curvature > 0) & (curvature < jnp.inf), lax.rsqrt(curvature), jnp.inf)
    inside = np.minimum(between, poles[1] - poles[0] - between)
    reach = jnp.append(jnp.minimum(offset, room - offset), inside)
    return Lines(
        a=jnp.append(ends + sides * offset, poles[0] + between),
        cumulant=jnp.where(reach > 1e3 * limits().eps, value, jnp.inf),
        reach=reach,
        width=jnp.append(jnp.pad(width, ((0, 0), (1, 1)), mode="edge"), inside),
    )


def strip(law: Law, ends: np.ndarray, sides: np.ndarray) -> Array:
    """How far beyond each pole K exists, by bisection of the logarithm; nearly 0 if it does not."""
    span, steps = math.log(by_precision(1e14, 1e6)), 14

    def bisect(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        exponent, step = state
        exists = law.exists(ends + sides * jnp.exp(exponent))
        return exponent + jnp.where(exists, step, -step), step / 2

    exponent, step = lax.fori_loop(0, steps, bisect, (jnp.zeros(sides.shape), jnp.array(span / 2)))
    return jnp.exp(exponent - 2 * step)

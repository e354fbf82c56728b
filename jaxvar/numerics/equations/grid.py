"""A Chebyshev grid that covers where a diffusion can go in a given time."""

import math
from collections.abc import Callable
from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvar.core.precision import by_precision
from jaxvar.core.records import Numeric, Record, static
from jaxvar.numerics import chebyshev
from jaxvar.numerics.elementary import product
from jaxvar.numerics.equations.excursions import Motion, excursions
from jaxvar.numerics.linalg.exponential import MOST_STEPS, inverse

__all__ = ["Grid", "Motion", "Resolution", "covering"]

_NARROW, _NARROWEST = 1 / 8, 1e-3
"""Shares of a grid's width: a spread below the first draws the nodes in, down to the second."""
_BEYOND = 1.001
"""Up to this position a point is extrapolated to, so that rounding at an end keeps its slope."""

# Where a pair is given, the first is the main grid's and the other the second grid's.
_DEPTHS_64, _DEPTHS_32 = (17, 19), (10, 11)
"""A grid ends where the chance of a visit is exp(-depth), which is near the accuracy sought."""
_JUMPS_BEYOND = 3
"""Jumps add as many mean sizes as the depth, and these, since they may come more than once."""
_WIDTHS = 1.5, 1.7
"""The map is nearly even over this many times the range where the diffusion is likely to stay."""
_SMOOTH_SHIFTS, _SINGULAR_SHIFTS = (0.2, 0.15), (5e-3, 3e-3)
"""Steps are even in y below this share of that range's top, and even in ln y above it."""
_WEIGHTED_WIDTH, _WEIGHTED_JUMPS = 0.45, 0.3
"""For weighted nodes, that width is this share as large, and in that top the jumps' part is taken
to this power: over a short time most paths have none, and they need the finest steps."""
_AT_BOUNDARY = 1e-3
"""A point below this share of a grid's scale is as good as 0."""
_PROBE, _WHOLE = 1e-8, 1e-4
"""The share of that scale at which powers of y near 0 are read, and how near a whole one is."""


class Resolution(Record):
    """`nodes` is the size of a grid. `second` makes every other choice differently too, so that
    the change in a result measures its error. With a `budget`, a path matters only until its
    integrated variance reaches that. A grid for `weighted` nodes may neglect its tails more."""

    nodes: int = static(default=64)
    second: Numeric = False
    budget: Numeric = None
    weighted: bool = static(default=False)

    def choose(self, main: Numeric, other: Numeric) -> Array:
        return jnp.where(self.second, other, main)

    @property
    def steps(self) -> Array:
        return self.choose(MOST_STEPS, MOST_STEPS - 2)


class Grid(Record):
    """y = exp(z) - shift, or z if it may be negative, at z = centre + width sinh(x) for x in
    [first, last]. A grid that is `closed` begins at a boundary of the diffusion itself, where its
    density is like y^(`feller_ratio` - 1). It starts, and is `likely` to stay, between two points.

    At a far end no diffusion damps an imaginary drift, and a large one makes a mode grow. A
    `steady` grid drops it there, which costs some digits. A `flat` one sees constants alone, so a
    generator on it is diagonal, and holds the row sums without their rounding.
    """

    shift: Numeric
    centre: Numeric
    width: Numeric
    first: Numeric
    last: Numeric
    closed: Numeric
    feller_ratio: Numeric
    likely: Numeric
    positive: bool = static()
    steady: bool = static(default=False)
    flat: bool = static(default=False)

    def points(self, n: int) -> Array:
        return self._from(self.centre + self.width * jnp.sinh(self._arguments(n)))

    def _from(self, z: Array) -> Array:
        return jnp.exp(z) - self.shift if self.positive else z

    @property
    def bulk(self) -> Array:
        """Two points between which the diffusion mostly stays."""
        return self._from(self.centre + self.width * np.array([-0.25, 0.25]))

    def focused(self, y: Numeric, spread: Numeric) -> Self:
        """The same range, with its nodes drawn to y if a `spread` about y is far below its bulk."""
        z, scale = (jnp.log(y + self.shift), y + self.shift) if self.positive else (y, 1)
        width = jnp.maximum(spread / scale, _NARROWEST * self.width)
        narrow = width < _NARROW * self.width
        ends = self.centre + self.width * jnp.sinh(jnp.stack([self.first, self.last]))
        centre, width = jnp.where(narrow, z, self.centre), jnp.where(narrow, width, self.width)
        first, last = jnp.arcsinh((ends - centre) / width)
        return self._with(centre=centre, width=width, first=first, last=last)

    def derivatives(self, n: int) -> tuple[Array, Array]:
        """The matrices of d/dy and d²/dy². At an artificial end the second is 0."""
        if self.flat:
            return jnp.zeros((n, n)), jnp.zeros((n, n))
        x, half = self._arguments(n), (self.last - self.first) / 2
        slope, bend = self.width * jnp.cosh(x) * half, jnp.tanh(x) * half
        if self.positive:
            slope, bend = slope * (self.points(n) + self.shift), bend + slope
        plain = self._differentiation(n)
        second = (self._square(plain) - bend[:, None] * plain) / slope[:, None] ** 2
        row = np.arange(n)[:, None]
        inner = (row < n - 1) & ((row > 0) | self.closed)
        return plain / slope[:, None], jnp.where(inner, second, 0)

    def jump(self, n: int, size: Numeric, tilt: Numeric, sign: int = 1) -> Array:
        """The matrix of f ↦ E[exp(tilt J) f(y + sign J)], for J exponential with mean `size`.

        It inverts 1 - size (tilt + sign d/dy). Beyond the grid, f is taken to be flat.
        """
        slope = sign * self.derivatives(n)[0] * (np.arange(n) < n - 1)[::sign, None]
        return inverse((1 - size * tilt) * np.eye(n) - size * slope)

    def interpolate(self, values: Array, y: Numeric) -> Array:
        return product(self.weights(len(values), y), values)

    def weights(self, n: int, y: Numeric) -> Array:
        """Interpolation weights, on a last axis. The grid's ends stand for what is beyond them."""
        x = self.position(y)
        return chebyshev.interpolation(n, jnp.where(jnp.abs(x) > _BEYOND, jnp.sign(x), x))

    def position(self, y: Numeric) -> Array:
        """Where y lies, from -1 at the grid's first end to 1 at its last."""
        z = jnp.log(y + self.shift) if self.positive else y
        x = jnp.arcsinh((z - self.centre) / self.width)
        return (2 * x - self.first - self.last) / (self.last - self.first)

    def _arguments(self, n: int) -> Array:
        return (self.last + self.first) / 2 + (self.last - self.first) / 2 * self._nodes(n)

    def _nodes(self, n: int) -> Numeric:
        return -np.cos(chebyshev.angles(n))

    def _differentiation(self, n: int) -> Numeric:
        return chebyshev.differentiation(n)

    @staticmethod
    def _square(matrix: Numeric) -> Numeric:
        """A constant matrix is squared in 64 bits, before it is traced."""
        return matrix @ matrix if isinstance(matrix, np.ndarray) else product(matrix, matrix)


def covering(
    motion: Callable[[Array], Motion],
    y0: Numeric,
    t: Numeric,
    positive: bool,
    choice: Resolution,
    leap: Numeric = 0,
    drop: Numeric = 0,
    ceiling: Numeric = math.inf,
) -> Grid:
    """The grid for a diffusion that starts at y0 and runs for a time t. Not for differentiating.

    Exponential jumps of mean `leap` may lift it. If it can be negative, some of mean `drop` may
    lower it. The grid ends at the `ceiling`, if that comes first.
    """
    depth = choice.choose(*map(by_precision, _DEPTHS_64, _DEPTHS_32))
    down, up = excursions(motion, y0, t, positive, depth)
    low = jnp.minimum(down.farthest - (depth + _JUMPS_BEYOND) * drop, y0)
    high = jnp.minimum(up.farthest + (depth + _JUMPS_BEYOND) * leap, ceiling)
    likely = jnp.stack([down.likely - drop, jnp.minimum(up.likely + leap, ceiling)])
    ends = jnp.append(jnp.stack([low, high]), likely)
    shift, closed, ratio = jnp.zeros(()), jnp.array(False), jnp.ones(())
    if positive:
        smooth, ratio = _at_boundary(motion, likely[1])
        share = jnp.where(smooth, choice.choose(*_SMOOTH_SHIFTS), choice.choose(*_SINGULAR_SHIFTS))
        if choice.weighted:
            share *= (up.likely / likely[1]) ** (1 - _WEIGHTED_JUMPS)
        away = low > _AT_BOUNDARY * likely[1]
        shift = jnp.where(away, down.rare, jnp.maximum(down.rare, share * likely[1]))
        closed, ends = low < _AT_BOUNDARY * shift, jnp.log(ends + shift)
    centre, width = (ends[2] + ends[3]) / 2, choice.choose(*_WIDTHS) * (ends[3] - ends[2])
    if choice.weighted:
        width *= _WEIGHTED_WIDTH
    first, last = jnp.arcsinh((ends[:2] - centre) / width)
    steady = choice.budget is not None
    return Grid(shift, centre, width, first, last, closed, ratio, likely, positive, steady)


def _at_boundary(motion: Callable[[Array], Motion], scale: Array) -> tuple[Array, Array]:
    """Whether the weight is a whole power of y at 0, and the ratio 2 y drift / diffusion² there.

    A weight that is smooth at 0 wants even steps, and any other power wants steps in ln y.
    """
    y = scale * np.array([_PROBE, math.e * _PROBE])
    drift, diffusion, weight, singular = motion(y)
    power = jnp.log(weight[1] / weight[0])
    whole = (jnp.abs(power - jnp.round(power)) < _WHOLE) & (jnp.round(power) >= 0)
    ratio = (2 * y * drift.mean(0) / diffusion**2)[0]
    return whole & ~jnp.asarray(singular), jnp.where(jnp.isnan(ratio), 0, ratio)

"""A Chebyshev grid that covers where a diffusion can go in a given time."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvar.core.precision import by_precision
from jaxvar.core.records import Numeric, Record, static
from jaxvar.numerics import chebyshev
from jaxvar.numerics.elementary import product
from jaxvar.numerics.linalg.exponential import MOST_STEPS, inverse


class Resolution(Record):
    """`nodes` is the size of a grid. `second` makes every other choice differently too, so that
    the change in a result measures its error. With a `budget`, a path matters only until its
    integrated variance reaches that."""

    nodes: int = static(default=64)
    second: Numeric = False
    budget: Numeric = None

    def choose(self, main: Numeric, other: Numeric) -> Array:
        return jnp.where(self.second, other, main)

    @property
    def steps(self) -> Array:
        return self.choose(MOST_STEPS, MOST_STEPS - 2)


class Motion(NamedTuple):
    """dy = drift dt + diffusion dW at some points. `drift` has a row for each law to cover.

    What is averaged over the paths grows like `weight`, so those tails are followed further.
    """

    drift: Array
    diffusion: Array
    weight: Array
    singular: Numeric = False
    """Whether functions of a positive y may be singular at 0, however smooth the weight is."""


class Grid(Record):
    """y = exp(z) - shift, or z if it may be negative, at z = centre + width sinh(x) for x in
    [first, last]. A grid that is `closed` begins at a boundary of the diffusion itself.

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

    def focused(self, y: Numeric, spread: Numeric) -> "Grid":
        """The same range, with its nodes drawn to y if a `spread` about y is far below its bulk."""
        z, scale = (jnp.log(y + self.shift), y + self.shift) if self.positive else (y, 1)
        width = jnp.maximum(spread / scale, 1e-3 * self.width)
        narrow = width < self.width / 8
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
        plain = chebyshev.differentiation(n)
        second = (plain @ plain - bend[:, None] * plain) / slope[:, None] ** 2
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
        z = jnp.log(y + self.shift) if self.positive else y
        x = jnp.arcsinh((z - self.centre) / self.width)
        x = (2 * x - self.first - self.last) / (self.last - self.first)
        return chebyshev.interpolation(n, jnp.where(jnp.abs(x) > 1.001, jnp.sign(x), x))

    def _arguments(self, n: int) -> Array:
        nodes = -np.cos(chebyshev.angles(n))
        return (self.last + self.first) / 2 + (self.last - self.first) / 2 * nodes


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
    t = jnp.maximum(t, 1e-6)
    here = motion(jnp.maximum(y0, 1e-30) * jnp.ones(1) if positive else y0 * jnp.ones(1))
    drift = jnp.abs(here.drift).max()
    if positive:
        start, unit = y0 + 1e-3 * jnp.minimum(t, 1) * drift * (y0 < 1e-3 * t * drift) + 1e-30, 1.0
    else:
        start, unit = y0, 1e-3 + jnp.abs(here.diffusion).max() * jnp.sqrt(t) + drift * t
    # A drift out of the grid needs diffusion to hold it. If there is little, go to where it ends.
    noise = jnp.abs(motion(y0 + drift * t * np.array([1e-9, 0.5])).diffusion).max()
    t = jnp.where(drift * jnp.sqrt(t) > 3 * noise, jnp.maximum(t, 100), t)
    offsets = unit * np.append(0, np.geomspace(1e-4, by_precision(40, 14), 200))
    depths = jnp.stack([choice.choose(by_precision(17, 10), by_precision(19, 11)), 9, 1])

    def reach(side: int, ito: Numeric) -> Array:
        """Where the probability of a visit falls to exp(-depth), for each of `depths`.

        It is below exp(λ t) E[exp(-λ τ)] for the time τ of the visit, whose logarithm falls at
        the rate k that solves s² k² / 2 + m k = λ if drift m and diffusion s vary slowly.
        """
        z = side * (offsets[1:] + offsets[:-1]) / 2
        y = start * jnp.exp(z) if positive else start + z
        m, s, weight, _ = motion(y)
        if positive:
            m, s = m / y - ito * (s / y) ** 2 / 2, s / y
        m, square = side * m, s * s + 1e-4 * unit**2 / t
        rates = np.geomspace(1, 1e4, 20)[:, None, None] / t
        root = jnp.sqrt(m * m + 2 * rates * square)
        k = jnp.where(m > 0, 2 * rates / (root + m), (root - m) / square)
        fall = (jnp.cumsum(k * jnp.diff(offsets), -1) - rates * t).max(0).min(0)
        # The weight matters for as long as the path stays there.
        stay = weight / (1 + t * (jnp.abs(m).min(0) / unit + square / unit**2))
        fall -= jnp.log(jnp.maximum(stay / stay[0], 1)) * (depths[:, None] > 9)
        found = jnp.where(fall < depths[:, None], offsets[-1], offsets[1:]).min(1)
        return start * jnp.exp(side * found) if positive else start + side * found

    low, rare, bulk_low = reach(-1, 1)
    # Paths that bounce off 0 try again and again, which Itô's term would deny.
    high, _, bulk_high = reach(1, rare > 1e-4 * start)
    high, bulk_high = high + (depths[0] + 3) * leap, bulk_high + leap
    high, bulk_high = jnp.minimum(high, ceiling), jnp.minimum(bulk_high, ceiling)
    low, bulk_low = low - (depths[0] + 3) * drop, bulk_low - drop
    low, shift, closed = jnp.minimum(low, y0), jnp.zeros(()), jnp.array(False)
    ends = jnp.stack([low, high, bulk_low, bulk_high])
    if positive:
        # Near a boundary, a weight that is smooth there wants even steps, and a power log steps.
        small = motion(bulk_high * np.array([1e-8, math.e * 1e-8])).weight
        power = jnp.log(small[1] / small[0])
        smooth = (
            (jnp.abs(power - jnp.round(power)) < 1e-4)
            & (power > -0.5)
            & ~jnp.asarray(here.singular)
        )
        least = bulk_high * jnp.where(smooth, choice.choose(0.2, 0.15), choice.choose(5e-3, 3e-3))
        shift = jnp.where(low > 1e-3 * bulk_high, rare, jnp.maximum(rare, least))
        closed, ends = low < 1e-3 * shift, jnp.log(ends + shift)
    centre, width = (ends[2] + ends[3]) / 2, choice.choose(1.5, 1.7) * (ends[3] - ends[2])
    first, last = jnp.arcsinh((ends[:2] - centre) / width)
    return Grid(shift, centre, width, first, last, closed, positive, choice.budget is not None)

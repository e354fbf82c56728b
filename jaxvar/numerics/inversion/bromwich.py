"""Inversion of a moment generating function along vertical lines near its saddlepoints.

For a law with cumulant function K and a payoff with transform kernel(z) exp(-z x),

    I(x) = (1 / 2πi) ∫ exp(K(z) - z x) kernel(z) dz    along Re z = a.

The integrand's size is that of the Chernoff bound exp(K(a) - a x), so a line through the bound's
minimum gives I(x) to full relative accuracy however small it is. One line serves every x whose
bound is not far above its minimum; more lines are added until all are served. Every line stays
inside the strip where K exists, so a model needs no analytic continuation.
"""

import functools
import math
from typing import NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxvar.core.precision import by_precision, limits
from jaxvar.core.records import Numeric
from jaxvar.numerics import elementary as el
from jaxvar.numerics.autodiff import reversible
from jaxvar.numerics.inversion.filon import Amplitude, Goal, oscillatory_integral
from jaxvar.numerics.inversion.lines import Law, Lines, candidate_lines


class Kernel(Protocol):
    """A payoff's transform, singular only at `poles` and, for `anchored`, on a cut to their left.

    An anchored payoff also has a kink at 0, which a line left of the poles sees: there the result
    is I(x) - I(0).
    """

    @property
    def poles(self) -> tuple[float, float]: ...

    @property
    def anchored(self) -> bool: ...

    def __call__(self, z: Array, x: Array, shift: Array) -> Array:
        """kernel(z) exp(-z shift) at x + shift: a vector in z, or if anchored a row for each x."""


class Accuracy(NamedTuple):
    """`tolerance` is relative to the integrand; below `floor` a result needs no line of its own.

    No line lies more than `widest` beyond a pole, or takes more than so many `panels`.
    """

    tolerance: Numeric
    floor: Numeric
    widest: Numeric = math.inf
    panels: Numeric = 4000


class Integral(NamedTuple):
    """An inverse transform, its error, and the line it was taken on."""

    value: Array
    error: Array
    line: Array


def invert(law: Law, kernel: Kernel, x: Array, wanted: Array, accuracy: Accuracy) -> Integral:
    """exp(x p) I(x), p the right pole, where `wanted`; NaN where the law or x is NaN."""

    def run(shared: tuple[Law, Array, Accuracy], x: Array, shift: Array) -> tuple[Array, tuple]:
        law, wanted, accuracy = shared
        result = _invert(law.prepared(), kernel, x, shift, wanted > 0, lax.stop_gradient(accuracy))
        return result.value, (result.error, result.line)

    value, (error, line) = reversible(run)((law, wanted.astype(float), accuracy), x)
    return Integral(value, error, line)


def _invert(
    law: Law, kernel: Kernel, x: Array, shift: Array, wanted: Array, accuracy: Accuracy
) -> Integral:
    low, high = kernel.poles
    wanted &= jnp.isfinite(x)
    x = jnp.where(wanted, x, 0)
    log_floor = jnp.log(accuracy.floor + limits().tiny)
    lines = candidate_lines(
        lax.stop_gradient(law), kernel.poles, _span(x, wanted), -log_floor, accuracy.widest
    )
    distance = jnp.maximum(jnp.abs(lines.a - low), jnp.abs(lines.a - high))
    # The logarithm of each line's bound is linear in x.
    level, slope = el.materialise(lines.cumulant - jnp.log(distance)), high - lines.a

    def limit(least: Array) -> Array:
        """The largest bound that serves an x: not far above its least, and not far above 1."""
        spare = math.log(by_precision(1e5, 10))
        return jnp.minimum(jnp.maximum(least, log_floor) + spare, jnp.maximum(least, 0) + 1)

    # Unrolled, since XLA would store the whole matrix of bounds to reduce it.
    least = functools.reduce(jnp.minimum, (level[j] + slope[j] * x for j in range(len(level))))
    served_below = el.materialise(limit(least))

    def add_line(state: tuple[Array, Integral]) -> tuple[Array, Integral]:
        waiting, result = state
        first, last = _span(x, waiting)
        probes = first + (last - first) * np.linspace(0, 1, 8)
        bounds = level[:, None] + slope[:, None] * probes
        serves = bounds < limit(bounds.min(0))
        # Serve the lowest x and as many more as can be; far from singularities, panels are fewer.
        score = jnp.where(
            serves[:, 0], 3 * serves.sum(1) + 99 * serves[:, -1] + jnp.log(lines.reach), -jnp.inf
        )
        best = jnp.argmax(score)
        line = Lines(*(field[best] for field in lines))
        take = waiting & (level[best] + slope[best] * x < served_below + 0.01)
        value, error = _along(law, kernel, line, x, shift, take, accuracy)
        size = jnp.exp(jnp.where(take, line.cumulant - (line.a - high) * x, 0) + high * shift)
        error = jnp.where(size == 0, 0, error)  # the bound alone then shows that the result is 0
        found = Integral(size * value / math.pi, size * error / math.pi, line.a)
        merged = (jnp.where(take, new, old) for new, old in zip(found, result, strict=True))
        return waiting & ~take & take.any(), Integral(*merged)

    missing = served_below * jnp.nan
    start = (wanted & (level.min() < jnp.inf), Integral(missing, missing, missing))
    return lax.while_loop(lambda state: state[0].any(), add_line, start)[1]


def _span(x: Array, mask: Array) -> Array:
    """The least and the greatest x where `mask` holds."""
    return jnp.stack([jnp.where(mask, x, jnp.inf).min(), jnp.where(mask, x, -jnp.inf).max()])


def _along(
    law: Law, kernel: Kernel, line: Lines, x: Array, shift: Array, take: Array, accuracy: Accuracy
) -> tuple[Array, Array]:
    """π exp(a x - K(a)) I(x) on one line, and its error."""
    weight = take.astype(float)
    if kernel.anchored:
        anchor = jnp.where(take & (line.a < 0), jnp.exp(-jnp.abs(line.a * x)), 0)
        x, weight = jnp.append(x, 0), jnp.append(weight, anchor.max())

    def sample(xi: Array) -> Amplitude:
        z = lax.complex(line.a, xi)
        value, *doubts = law.cumulant(z)
        return Amplitude(el.materialise(value - line.cumulant), kernel(z, x, shift), *doubts)

    goal = Goal(accuracy.tolerance, weight, line.reach, line.width, accuracy.panels)
    value, error = oscillatory_integral(sample, x, goal, kernel.anchored)
    if kernel.anchored:
        return value[:-1] - anchor * value[-1], error[:-1] + anchor * error[-1]
    return value, error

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
from jaxvar.numerics.inversion.filon import Amplitude, oscillatory_integral
from jaxvar.numerics.inversion.lines import Law, Lines, candidate_lines
from jaxvar.numerics.inversion.panel_control import Goal

_CANCELLATION = (1e5, 10)
"""A line serves an x if its bound is within this factor of the least, in 64 and in 32 bits. As much
relative accuracy can be lost to cancellation. Tuned: a smaller factor needs more lines."""
_PROBES = 8
"""Lines are compared at so many x, evenly spread over those that still need one."""
_SCORE_PER_PROBE, _SCORE_TO_FINISH = 3, 99
"""A line scores for each probe that it serves, and for serving the last, which saves a whole line.
Against these stands ln(radius), since far from singularities panels are fewer. Tuned."""
_SLACK = 0.01
"""Added to a logarithmic threshold, so that rounding cannot deny an x the line chosen for it."""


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
        """kernel(z) exp(-z shift) at x + shift: a vector in z, or if anchored a row for each x.

        `shift` is 0. It is there to be differentiated, which gives the derivative in every x.
        """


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


class _Bounds(NamedTuple):
    """ln of the size of exp(x p) I(x) as each line bounds it, which is intercept + slope x.

    It is Chernoff's bound, over the distance to the farther pole for the size of the kernel.
    """

    intercept: Array
    slope: Array

    @classmethod
    def of(cls, lines: Lines, poles: tuple[float, float]) -> "_Bounds":
        low, high = poles
        distance = jnp.maximum(jnp.abs(lines.a - low), jnp.abs(lines.a - high))
        return cls(el.materialise(lines.cumulant - jnp.log(distance)), high - lines.a)

    def on(self, line: Numeric, x: Array) -> Array:
        return self.intercept[line] + self.slope[line] * x

    def least(self, x: Array) -> Array:
        # Unrolled, since XLA would store the whole matrix of bounds to reduce it.
        return functools.reduce(jnp.minimum, (self.on(j, x) for j in range(len(self.slope))))


def _invert(
    law: Law, kernel: Kernel, x: Array, shift: Array, wanted: Array, accuracy: Accuracy
) -> Integral:
    """Add one line after another, each for the lowest x that has none, until every x is served."""
    pole = kernel.poles[1]
    wanted &= jnp.isfinite(x)
    x = jnp.where(wanted, x, 0)
    log_floor = jnp.log(accuracy.floor + limits().tiny)
    guide = lax.stop_gradient(law).guide()
    lines = candidate_lines(guide, kernel.poles, _span(x, wanted), -log_floor, accuracy.widest)
    bounds = _Bounds.of(lines, kernel.poles)
    threshold = el.materialise(_threshold(bounds.least(x), log_floor))

    def add_line(state: tuple[Array, Integral]) -> tuple[Array, Integral]:
        waiting, result = state
        best = _best_line(lines, bounds, _span(x, waiting), log_floor)
        line = Lines(*(field[best] for field in lines))
        served = waiting & (bounds.on(best, x) < threshold + _SLACK)
        value, error = _along(law, kernel, line, x, shift, served, accuracy)
        size = jnp.exp(jnp.where(served, line.cumulant - (line.a - pole) * x, 0) + pole * shift)
        error = jnp.where(size == 0, 0, error)  # the bound alone then shows that the result is 0
        found = Integral(size * value / math.pi, size * error / math.pi, line.a)
        merged = (jnp.where(served, new, old) for new, old in zip(found, result, strict=True))
        return waiting & ~served & served.any(), Integral(*merged)

    missing = threshold * jnp.nan
    start = (wanted & (bounds.intercept.min() < jnp.inf), Integral(missing, missing, missing))
    return lax.while_loop(lambda state: state[0].any(), add_line, start)[1]


def _threshold(least: Array, log_floor: Array) -> Array:
    """ln of the largest bound that serves an x, from ln of its least bound.

    For relative accuracy it is not far above the least, or the floor. For absolute accuracy it is
    at most e times the larger of the least and 1.
    """
    relative = jnp.maximum(least, log_floor) + math.log(by_precision(*_CANCELLATION))
    return jnp.minimum(relative, jnp.maximum(least, 0) + 1)


def _best_line(lines: Lines, bounds: _Bounds, span: Array, log_floor: Array) -> Array:
    """The index of a line that serves the lowest x of `span`, and as much of the rest as can be."""
    first, last = span
    probes = first + (last - first) * np.linspace(0, 1, _PROBES)
    at_probes = bounds.intercept[:, None] + bounds.slope[:, None] * probes
    serves = at_probes < _threshold(at_probes.min(0), log_floor)
    coverage = _SCORE_PER_PROBE * serves.sum(1) + _SCORE_TO_FINISH * serves[:, -1]
    return jnp.argmax(jnp.where(serves[:, 0], coverage + jnp.log(lines.radius), -jnp.inf))


def _span(x: Array, mask: Array) -> Array:
    """The least and the greatest x where `mask` holds."""
    return jnp.stack([jnp.where(mask, x, jnp.inf).min(), jnp.where(mask, x, -jnp.inf).max()])


def _along(
    law: Law, kernel: Kernel, line: Lines, x: Array, shift: Array, served: Array, accuracy: Accuracy
) -> tuple[Array, Array]:
    """π exp(a x - K(a)) I(x) on one line, z = a + i ξ, and its error.

    By symmetry it is Re ∫₀^∞ exp(K(z) - K(a)) kernel(z) exp(-i ξ x) dξ. An anchored kernel gets
    one more row, for I(0), of which `anchor` times is taken from each of the others.
    """
    weight = served.astype(float)
    if kernel.anchored:
        anchor = jnp.where(served & (line.a < 0), jnp.exp(-jnp.abs(line.a * x)), 0)
        x, weight = jnp.append(x, 0), jnp.append(weight, anchor.max())

    def sample(xi: Array) -> Amplitude:
        z = lax.complex(line.a, xi)
        value, hidden, ripple, error = law.cumulant(z)
        exponent = el.materialise(value - line.cumulant)
        return Amplitude(exponent, kernel(z, x, shift), hidden, ripple, error)

    goal = Goal(accuracy.tolerance, weight, line.radius, line.width, accuracy.panels)
    value, error = oscillatory_integral(sample, x, goal, kernel.anchored)
    if kernel.anchored:
        return value[:-1] - anchor * value[-1], error[:-1] + anchor * error[-1]
    return value, error

"""Step-size control for adaptive Filon quadrature: which panels to keep, and how wide.

It works as an adaptive solver of differential equations does. An error ratio is an error over what
the tolerance allows. A panel whose ratio is above 1 is tried again, narrower; after any other, a
power of the ratio sets the next width. The integral ends when the ratio of its tail is below 1.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvar.core.precision import limits
from jaxvar.core.records import Numeric
from jaxvar.numerics import elementary as el
from jaxvar.numerics.inversion import panel


class _Controller(NamedTuple):
    """A width is multiplied by (safety × error ratio)^-exponent, within `least` and `most`.

    That would bring the ratio to 1 / safety, were the error proportional to width^(1 / exponent).
    The values are tuned. Bolder ones waste panels on rejections, and more timid ones on needless
    accuracy; either way a panel is kept only if its own error passes.
    """

    safety: float
    exponent: float
    least: float
    most: float

    def factor(self, error_ratio: Array) -> Array:
        return (self.safety * error_ratio) ** -self.exponent

    def limited(self, factor: Array) -> Array:
        return jnp.clip(factor, self.least, self.most)


_AFTER_ACCEPTING = _Controller(safety=0.3, exponent=1 / 20, least=0.8, most=10)
"""Its ratio is that of the last Legendre coefficients, which overstate the error: so safety < 1."""
_AFTER_REJECTING = _Controller(safety=10, exponent=1 / 16, least=0.2, most=0.65)
"""It aims well below the tolerance, so that one more try is usually enough."""

_FIRST_PER_RADIUS, _FIRST_PER_WIDTH = 1.9, 2.3
"""The first half-width, in units of the goal's `radius` and `width`: tuned like the controllers."""
_DECAY_NODES = 8
"""The amplitude's rate of decay is read across so many nodes at a panel's right end."""
_OVERSHOOT, _LEAST_LAST_PANEL = 1.2, 0.3
"""A panel meant to be the last is this many times the distance left, plus this share of the panel
before. Tuned: to fall just short would cost a whole panel more."""
_TROUGH_DEPTH = 5
"""The amplitude is in a trough where its logarithm may yet rise by more than this. Tuned."""
_CURVATURE_SLACK = 1e5
"""How many tolerances a cut may cost the second derivative in x. Tuned: less tapers more tails,
at a panel each."""

_PANEL_ROUNDINGS, _SUM_ROUNDINGS = 5, 4
"""Allowances for rounding, in units of the machine's epsilon: in one panel, and in their sum."""
_TAIL_SAFETY = 2
"""The tail is estimated, not bounded, so the reported error counts it this many times."""


class Goal(NamedTuple):
    """Row i may err by `tolerance / weight[i]` times the integral of the amplitude's modulus.

    The amplitude has a peak of about this `width` at 0, and no singularity within `radius` of it.
    At most so many `panels` are tried.
    """

    tolerance: Numeric
    weight: Array
    radius: Array
    width: Array
    panels: Numeric


class Progress(NamedTuple):
    """The next panel is [left, left + 2 half]; `tapered` makes it the last, and tapers it.

    `error` and `modulus`, a measure of ∫ |amplitude|, are sums over the accepted panels. `panels`
    counts the rejected ones too.
    """

    left: Array
    half: Array
    error: Array
    modulus: Array
    panels: Array
    tapered: Array
    done: Array

    @classmethod
    def start(cls, goal: Goal, x: Array, rowwise: bool) -> "Progress":
        # Starting from `half` rather than from constants spares vmap from tracing the loop twice.
        half = jnp.minimum(_FIRST_PER_RADIUS * goal.radius, _FIRST_PER_WIDTH * goal.width)
        zero = 0 * half
        rows = zero * jnp.ones_like(x) if rowwise else zero
        return cls(zero, half, rows, rows, zero, zero > 0, ~goal.weight.any())

    @property
    def right(self) -> Array:
        return self.left + 2 * self.half


class Diagnostics(NamedTuple):
    """What one panel shows of the amplitude exp(exponent) * factor.

    `sizes` are those of the Legendre coefficients of `half` times the amplitude, and `theta` is
    |frequency| times `half`, for each x. The `exponent` is given at every node; `last_factor` and
    `ripple` at the last. `inherited_error` is what the exponent's own error adds to the integral.
    """

    sizes: Array
    theta: Array
    exponent: Array
    last_factor: Array
    ripple: Array
    inherited_error: Array | None


@jax.jit
def judge(progress: Progress, seen: Diagnostics, goal: Goal) -> tuple[Array, Progress]:
    """Whether to accept the panel, and where the next one lies."""
    half, right, sizes = progress.half, progress.right, seen.sizes
    slowest, fastest = _theta_range(seen, goal)
    height = sizes.sum(-1)  # bounds half × |amplitude|, since no Legendre polynomial exceeds 1
    modulus = progress.modulus + height

    def ratio(error: Array, noise: Numeric = 0.0) -> Array:
        """The error ratio of the worst row. No panel is asked to be better than its `noise`."""
        rows = error / (goal.tolerance * modulus + noise)
        return jnp.where(goal.weight > 0, goal.weight * rows, 0).max() if rows.ndim else rows

    error, noise = panel.error(sizes, fastest), _noise(seen, height)
    error_ratio = ratio(error, noise)
    accept = (error_ratio <= 1) | progress.tapered
    if seen.inherited_error is not None:
        error += seen.inherited_error

    envelope = jnp.exp(seen.exponent[-1].real + seen.ripple) * seen.last_factor
    tail = _tail(envelope, progress, slowest)
    tail_ratio = ratio(tail)
    ending = accept & (tail_ratio <= 1)
    # Each derivative in x multiplies the tail by ξ. If that would show, it is tapered, not cut.
    may_cut = ratio(envelope * right * (right / goal.radius) ** 2) <= _CURVATURE_SLACK
    done = progress.tapered | (ending & may_cut) | jnp.isnan(error_ratio)

    # The next panel's last coefficients should be smaller by as much as the amplitude has fallen.
    forecast = panel.last_terms(sizes) * jnp.minimum(half * envelope / height, 1)
    growth = _growth(progress, seen, goal, ratio(forecast, noise), tail_ratio)
    shrinkage = _AFTER_REJECTING.limited(_AFTER_REJECTING.factor(error_ratio))

    # The last term passes on a NaN.
    remainder = _TAIL_SAFETY * tail + _SUM_ROUNDINGS * limits().eps * modulus + 0 * error_ratio
    return accept, Progress(
        left=jnp.where(accept, right, progress.left),
        # A tapered panel spans [right, 2 right].
        half=jnp.where(ending, 0.5 * right, half * jnp.where(accept, growth, shrinkage)),
        error=progress.error + jnp.where(accept, error, 0) + jnp.where(done, remainder, 0),
        modulus=jnp.where(accept, modulus, progress.modulus),
        panels=progress.panels + 1,
        tapered=ending,
        done=done,
    )


def _theta_range(seen: Diagnostics, goal: Goal) -> tuple[Array, Array]:
    """The least and the greatest |theta| that each amplitude is integrated against."""
    if seen.sizes.ndim > 1:
        return seen.theta, seen.theta
    wanted = goal.weight > 0
    return jnp.where(wanted, seen.theta, jnp.inf).min(), jnp.where(wanted, seen.theta, 0).max()


def _noise(seen: Diagnostics, height: Array) -> Array:
    """The error that no narrower panel would remove. exp(y) is rounded by about eps (1 + |y|)."""
    roundings = _PANEL_ROUNDINGS + _PANEL_ROUNDINGS * el.size(seen.exponent[-1])
    noise = height * limits().eps * roundings
    return noise if seen.inherited_error is None else noise + seen.inherited_error


def _tail(envelope: Array, progress: Progress, theta: Array) -> Array:
    """The integral beyond this panel, of an amplitude that falls from `envelope`.

    If it falls like 1 / ξ², that is at most envelope × right. Integration by parts gives the
    other bound, 2 envelope / frequency.
    """
    return envelope * jnp.minimum(progress.right, 2 * progress.half / theta)


def _growth(
    progress: Progress, seen: Diagnostics, goal: Goal, forecast_ratio: Array, tail_ratio: Array
) -> Array:
    """The next panel's width over that of this one, which was accepted."""
    # Panels grow with their distance from the singularities near 0, and as the amplitude falls,
    geometric = (progress.right + goal.radius) / (progress.left + goal.radius)
    growth = _AFTER_ACCEPTING.limited(geometric * _AFTER_ACCEPTING.factor(forecast_ratio))
    # but not past the end, which is ln(tail_ratio) / decay half-widths away if the decay lasts,
    fall = seen.exponent[-_DECAY_NODES].real - seen.exponent[-1].real
    decay = fall / np.ptp(panel.nodes()[-_DECAY_NODES:])
    to_end = _OVERSHOOT / 2 * jnp.log(tail_ratio) / decay + _LEAST_LAST_PANEL
    growth = jnp.where(decay > 1, jnp.minimum(growth, to_end), growth)
    # nor in a trough, where a wider panel could miss the amplitude's return.
    return jnp.where(seen.ripple > _TROUGH_DEPTH, 1, growth)

"""Adaptive Filon quadrature of oscillatory integrals over a half-line.

The half-line is covered by panels, one after another, and on each the amplitude first loses its
mean phase. So the number of panels depends on how smooth the amplitude is, not on how fast the
integrand oscillates, and a tail that decays like a power costs about a panel a decade.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import Polynomial

from jaxvar.core.precision import limits
from jaxvar.core.records import Numeric, is_absent
from jaxvar.numerics import elementary as el
from jaxvar.numerics.inversion import panel

_BUMP = (Polynomial([1, 0, -1]) ** 7).integ(lbnd=1)
_TAPER = _BUMP / _BUMP(-1)
"""Falls from 1 to 0 across a panel, flat to seventh order at both ends."""


class Amplitude(NamedTuple):
    """The amplitude exp(exponent) * factor at a panel's nodes. `factor` may have a row for each x.

    `hidden` is added to the exponent when the error is judged. Farther out, the exponent's real
    part rises by at most `ripple`. The exponent is known to within `error`.
    """

    exponent: Array
    factor: Array
    hidden: Numeric
    ripple: Numeric
    error: Numeric = 0


class Goal(NamedTuple):
    """Row i may err by `tolerance / weight[i]` times the integral of the amplitude's modulus.

    The amplitude has a peak of about this `width` at 0, and no singularity within `reach` of it.
    """

    tolerance: Numeric
    weight: Array
    reach: Array
    width: Array
    panels: Numeric


class _March(NamedTuple):
    """The next panel is [left, left + 2 half]; `closing` makes it the last, and tapers it."""

    left: Array
    half: Array
    error: Array
    mass: Array
    panels: Array
    closing: Array
    done: Array


class _Reading(NamedTuple):
    """What a panel shows: Legendre coefficient sizes, |theta|, and the exponent at its nodes.

    `doubt` is what the exponent's own error can add to the integral.
    """

    sizes: Array
    theta: Array
    exponent: Array
    last_factor: Array
    ripple: Array
    doubt: Array | None


def oscillatory_integral(
    sample: Callable[[Array], Amplitude], x: Array, goal: Goal, rowwise: bool
) -> tuple[Array, Array]:
    """Re ∫₀^∞ amplitude(ξ) exp(-i ξ x) dξ for each x, and its error.

    The error is infinite if the goal's panels do not suffice.
    Forward mode differentiates the amplitude.
    """

    @jax.jit
    def measure(left: Array, half: Array, closing: Array) -> tuple[Array, _Reading]:
        nodes = panel.nodes()
        s = sample(left + half + half * nodes)
        guide, factor = lax.stop_gradient((s.exponent + s.hidden, s.factor))
        turn = (guide[-1].imag - guide[0].imag) / (2 * nodes[-1])
        theta, phase = half * x - turn, (left + half) * x

        def unwound(exponent: Array) -> Array:
            wave = el.exp(lax.complex(exponent.real, exponent.imag - turn * nodes))
            return el.scale(wave, half * jnp.where(closing, _TAPER(nodes), 1))

        wave = unwound(s.exponent)
        probe = lax.stop_gradient(wave) if is_absent(s.hidden) else unwound(guide)
        if rowwise:
            value = panel.rowwise_integral(wave, s.factor, theta, phase)
        else:
            value = panel.shared_integral(*panel.expand(wave * s.factor), theta, phase)
        real, imag = panel.expand(probe * factor)
        ripple = jnp.broadcast_to(s.ripple, nodes.shape)[-1]
        sizes = jnp.abs(real) + jnp.abs(imag)
        doubt = None
        if not is_absent(s.error):
            doubt = 2 * (el.size(probe * factor) * lax.stop_gradient(s.error)).mean(-1)
        last = el.size(factor[..., -1])
        return value, _Reading(sizes, jnp.abs(theta), guide, last, ripple, doubt)

    def step(state: tuple[Array, _March]) -> tuple[Array, _March]:
        total, march = state
        value, reading = measure(march.left, march.half, march.closing)
        accept, march = _judge(march, reading, goal)
        return total + jnp.where(accept, value, 0), march

    def unfinished(state: tuple[Array, _March]) -> Array:
        return ~state[1].done & (state[1].panels < goal.panels)

    # Starting from `half` rather than from constants spares vmap from tracing the loop twice.
    half = jnp.minimum(1.9 * goal.reach, 2.3 * goal.width)
    zero, zeros = 0 * half, 0 * half * jnp.ones_like(x)
    rows = zeros if rowwise else zero
    start = _March(zero, half, rows, rows, zero, zero > 0, ~goal.weight.any())
    total, march = lax.while_loop(unfinished, step, (zeros, start))
    return total, jnp.where(march.done, march.error + zeros, jnp.inf)


@jax.jit
def _judge(march: _March, reading: _Reading, goal: Goal) -> tuple[Array, _March]:
    """Whether to accept the panel, and where the next one lies."""
    left, half, right = march.left, march.half, march.left + 2 * march.half
    sizes, exponent, wanted = reading.sizes, reading.exponent, goal.weight > 0
    slowest = fastest = reading.theta
    if sizes.ndim == 1:
        slowest, fastest = (
            jnp.where(wanted, slowest, jnp.inf).min(),
            jnp.where(wanted, fastest, 0).max(),
        )
    top = sizes.sum(-1)
    mass = march.mass + top

    def excess(amount: Array, noise: Numeric = 0.0) -> Array:
        ratio = amount / (goal.tolerance * mass + noise)
        return jnp.where(wanted, goal.weight * ratio, 0).max() if ratio.ndim else ratio

    error = panel.error(sizes, fastest)
    noise = top * limits().eps * (5 + 5 * el.size(exponent[-1]))
    if reading.doubt is not None:
        noise += reading.doubt
    miss = excess(error, noise)
    if reading.doubt is not None:
        error += reading.doubt
    accept = (miss <= 1) | march.closing

    end = jnp.exp(exponent[-1].real + reading.ripple) * reading.last_factor
    tail = end * jnp.minimum(right, 2 * half / slowest)
    tail_miss = excess(tail)
    ending = accept & (tail_miss <= 1)
    # A slow tail is tapered off, since a sharp cut would spoil the integral's derivatives.
    sharp = excess(end * right * (right / goal.reach) ** 2) <= 1e5
    done = march.closing | (ending & sharp) | jnp.isnan(miss)

    # Panels grow with their distance from the singularities near 0, and as the amplitude falls,
    ahead = excess((sizes[..., -1] + sizes[..., -2]) * jnp.minimum(half * end / top, 1), noise)
    growth = jnp.clip((right + goal.reach) / (left + goal.reach) * (0.3 * ahead) ** -0.05, 0.8, 10)
    # but not past where the decay seen so far would end the integral,
    decay = (exponent[-8].real - exponent[-1].real) / np.ptp(panel.nodes()[-8:])
    growth = jnp.where(
        decay > 1, jnp.minimum(growth, 0.6 * jnp.log(tail_miss) / decay + 0.3), growth
    )
    # nor in a trough, where a wider panel could miss the amplitude's return.
    growth = jnp.where(reading.ripple > 5, 1, growth)
    shrink = jnp.clip((10 * miss) ** (-1 / 16), 0.2, 0.65)

    rest = jnp.where(done, 2 * tail + 4 * limits().eps * mass + 0 * miss, 0)
    return accept, _March(
        left=jnp.where(accept, right, left),
        half=jnp.where(ending, 0.5 * right, half * jnp.where(accept, growth, shrink)),
        error=march.error + jnp.where(accept, error, 0) + rest,
        mass=jnp.where(accept, mass, march.mass),
        panels=march.panels + 1,
        closing=ending,
        done=done,
    )

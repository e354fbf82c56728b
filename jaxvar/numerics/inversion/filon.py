"""Adaptive Filon quadrature of Re ∫₀^∞ amplitude(ξ) exp(-i ξ x) dξ, for many x at once.

The half-line is covered by panels, one after another, and on each the amplitude first loses its
mean phase. So the number of panels depends on how smooth the amplitude is, not on how fast the
integrand oscillates, and a tail that decays like a power costs about a panel a decade.
`panel` has the rule for one panel, and `panel_control` chooses their widths.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from numpy.polynomial import Polynomial

from jaxvar.core.records import Numeric, is_absent
from jaxvar.numerics import elementary as el
from jaxvar.numerics.inversion import panel
from jaxvar.numerics.inversion.panel_control import Diagnostics, Goal, Progress, judge

_TAPER_FLATNESS = 7
"""So many derivatives of the taper vanish at its ends. A flatter one leaves less of an oscillating
tail, but its degree, here 15, comes out of the 31 that a panel has for the amplitude."""
_BUMP = (Polynomial([1, 0, -1]) ** _TAPER_FLATNESS).integ(lbnd=1)
_TAPER = _BUMP / _BUMP(-1)
"""Falls from 1 to 0 across a panel."""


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


def oscillatory_integral(
    sample: Callable[[Array], Amplitude], x: Array, goal: Goal, rowwise: bool
) -> tuple[Array, Array]:
    """Re ∫₀^∞ amplitude(ξ) exp(-i ξ x) dξ for each x, and its error.

    `sample` gives the amplitude at a vector of ξ, and `rowwise` says whether its factor has a row
    for each x. The error is infinite if the goal's panels do not suffice. Forward mode
    differentiates the amplitude.
    """

    @jax.jit
    def measure(left: Array, half: Array, tapered: Array) -> tuple[Array, Diagnostics]:
        return _integrate_panel(sample, x, left + half, half, tapered, rowwise)

    def step(state: tuple[Array, Progress]) -> tuple[Array, Progress]:
        total, progress = state
        value, diagnostics = measure(progress.left, progress.half, progress.tapered)
        accept, progress = judge(progress, diagnostics, goal)
        return total + jnp.where(accept, value, 0), progress

    def unfinished(state: tuple[Array, Progress]) -> Array:
        _, progress = state
        return ~progress.done & (progress.panels < goal.panels)

    start = Progress.start(goal, x, rowwise)
    zeros = start.left * jnp.ones_like(x)
    total, end = lax.while_loop(unfinished, step, (zeros, start))
    return total, jnp.where(end.done, end.error + zeros, jnp.inf)


def _integrate_panel(
    sample: Callable[[Array], Amplitude],
    x: Array,
    centre: Array,
    half: Array,
    tapered: Array,
    rowwise: bool,
) -> tuple[Array, Diagnostics]:
    """The integral over ξ = centre + half s, -1 <= s <= 1, and what is needed to judge it.

    The amplitude's mean rotation exp(i slope s) is moved into the oscillation, which the rule
    integrates exactly. That leaves exp(-i (phase + theta s)), with theta = half x - slope.
    """
    s = panel.nodes()
    amplitude = sample(centre + half * s)
    judged, factor = lax.stop_gradient((amplitude.exponent + amplitude.hidden, amplitude.factor))
    slope = (judged[-1].imag - judged[0].imag) / (2 * s[-1])
    theta, phase = half * x - slope, centre * x

    def demodulated(exponent: Array) -> Array:
        wave = el.exp(lax.complex(exponent.real, exponent.imag - slope * s))
        return el.scale(wave, half * jnp.where(tapered, _TAPER(s), 1))

    wave = demodulated(amplitude.exponent)
    judged_wave = lax.stop_gradient(wave) if is_absent(amplitude.hidden) else demodulated(judged)
    if rowwise:
        value = panel.rowwise_integral(wave, amplitude.factor, theta, phase)
    else:
        value = panel.shared_integral(*panel.expand(wave * amplitude.factor), theta, phase)

    real, imag = panel.expand(judged_wave * factor)
    return value, Diagnostics(
        sizes=jnp.abs(real) + jnp.abs(imag),
        theta=jnp.abs(theta),
        exponent=judged,
        last_factor=el.size(factor[..., -1]),
        ripple=jnp.broadcast_to(amplitude.ripple, s.shape)[-1],
        inherited_error=_inherited_error(judged_wave * factor, amplitude.error),
    )


def _inherited_error(values: Array, error: Numeric) -> Array | None:
    """∫ |values| error ds over [-1, 1]: an error in the exponent is a relative one in them."""
    if is_absent(error):
        return None
    return 2 * (el.size(values) * lax.stop_gradient(error)).mean(-1)

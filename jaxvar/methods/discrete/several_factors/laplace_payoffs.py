"""Payoffs on S >= 0 from a few dozen values of its Laplace transform L(s) = E[exp(-s S)].

Each value is costly, so the rules are short and fixed. `laplace(s)` gives L at a fine and a coarse
resolution, and the change between the two counts as error.
"""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import erfc

from jaxvar.core.records import Numeric
from jaxvar.methods.base import Estimate
from jaxvar.numerics import elementary as el
from jaxvar.numerics.control import if_any
from jaxvar.numerics.special.functions import erfcx

Laplace = Callable[[Array], Array]

_TERMS, _REAL_NODES = 64, 48
_DAMPING = 8.0
"""Re s times the highest strike of a line. The midpoint rule is off by exp(-2 damping)."""
_TAPER_SLOPE, _TAPER_CENTRE, _SHORTER = 8.0, 0.55, 0.75
"""The series is tapered by an erfc, and once more over a shorter share of it for its error."""
_PROBES = (1.0, 0.75, 0.87, 1.12)
"""A difference may pass through 0 at one strike, so its greatest at these multiples counts."""
_ALWAYS, _NEVER, _SERVED = 0.7, 0.125, 1e-4
"""A line serves strikes above the first share of its highest, and none below the second. It
serves those between if the series' error is below the third share of the payoff's size."""
_MOST_LINES = 24
_FLOOR, _ROOT_FLOOR = 1e-6, 2e-5
"""The error that both resolutions may share, over the size of a put and of a square root."""
_LAST_RATE = 1e7
"""Where the integral for a square root ends, over the mean."""


def puts_on_level(laplace: Laplace, strikes: Array) -> Estimate:
    """E[(strike - S)⁺]."""

    def on_line(top: Array, strikes: Array) -> Array:
        s = _line(top)
        return _series(el.exp(s * strikes[..., None]) * el.reciprocal(s * s), laplace(s), top)

    return _by_lines(on_line, strikes, strikes)


def puts_on_root(laplace: Laplace, floor: Numeric, strikes: Array) -> Estimate:
    """E[(strike - √(floor + S))⁺].

    The payoff's transform is that of the call, Kwok and Zheng (2022), (3.24), continued to the
    left, less that of the root itself. The root's terms decay slowly. But the root is a mixture of
    exp(-σ S), for each of which the whole series is L(σ) / (1 + exp(2 top (Re s - σ))).
    """

    def on_line(top: Array, levels: Array) -> Array:
        s, (rates, weights) = _line(top), _mixture_rule(top)
        on_line, on_axis = jnp.split(laplace(jnp.append(s, rates)), [_TERMS], -1)
        root = el.sqrt(-s)
        calls = erfcx(el.scale(root, jnp.sqrt(floor + levels)[..., None]))
        kernel = calls * el.exp(s * levels[..., None]) * (math.sqrt(math.pi) / (-2 * s * root))
        rest = (on_axis.real * weights * jnp.exp(-rates * floor)).sum(-1)
        return _series(kernel, on_line, top) + rest[np.array([0, 1, 0])][:, None, None]

    return _by_lines(on_line, strikes**2 - floor, strikes)


def expected_root(laplace: Laplace, floor: Numeric, mean: Numeric, least: Numeric) -> Estimate:
    """E[√Y] = ∫ (1 - E[exp(-s Y)]) s^-1.5 ds / (2 √π) for Y = floor + S, with about this `mean`.

    The trapezoid rule in ln s starts at s = `least`. Beyond both ends its terms are geometric.
    """
    step = lax.stop_gradient(jnp.log(_LAST_RATE / (mean * least)) / (_REAL_NODES - 1))
    s = least * jnp.exp(step * np.arange(_REAL_NODES))
    fine, coarse = laplace(s).real * jnp.exp(-s * floor)
    ends = np.isin(np.arange(_REAL_NODES), [0, _REAL_NODES - 1])
    weights = step / jnp.sqrt(4 * math.pi * s) * jnp.where(ends, -1 / jnp.expm1(-step / 2), 1)
    value = (weights * (1 - fine)).sum()
    beyond = jnp.abs(fine[-1]) / jnp.sqrt(s[-1])
    error = (weights * jnp.abs(fine - coarse)).sum() + beyond + _ROOT_FLOOR * value
    return Estimate(value, lax.stop_gradient(error))


def _line(top: Array) -> Array:
    """The midpoint rule's nodes, for a Fourier series whose period is twice `top`."""
    return jnp.asarray(_DAMPING + 1j * math.pi * (np.arange(_TERMS) + 0.5)) / top


def _series(kernel: Array, values: Array, top: Array) -> Array:
    """The tapered sums of the fine values, of the coarse ones, and of the fine ones cut shorter."""
    shares = np.arange(_TERMS) / (_TERMS * np.array([[1], [1], [_SHORTER]]))
    tapered = values[np.array([0, 1, 0])] * (0.5 * erfc(_TAPER_SLOPE * (shares - _TAPER_CENTRE)))
    return (kernel * tapered[:, None, None]).real.sum(-1) / top


def _mixture_rule(top: Array) -> tuple[Array, Array]:
    """Nodes σ and weights for ∫ f(σ) σ^-1.5 / (1 + exp(2 top (Re s - σ))) dσ / (2 √π).

    The steps in ln σ are 0.1 where the logistic function rises, and grow to 0.7.
    """
    j = np.arange(_REAL_NODES) - 12
    bend = np.tanh(j / 10)
    ratio, step = np.exp(0.7 * j - 6 * bend), 0.7 - 0.6 * (1 - bend**2)
    rates = _DAMPING * ratio / top
    return rates, step / (1 + np.exp(2 * _DAMPING * (1 - ratio))) / jnp.sqrt(4 * math.pi * rates)


def _by_lines(on_line: Callable[[Array, Array], Array], levels: Array, sizes: Array) -> Estimate:
    """Puts with kinks at these `levels` of S, and payoffs of these `sizes`.

    Each line is set by the highest level still waiting, and serves as many below as it resolves.
    A put whose level is not positive is worthless.
    """

    def serve(waiting: Array) -> tuple[Array, Estimate]:
        top = lax.stop_gradient(jnp.where(waiting, levels, 0).max())
        top = jnp.where(waiting.any(), top, 1)
        probes = jnp.where(waiting, levels, top) * np.array(_PROBES)[:, None]
        fine, *others = on_line(top, probes)
        coarse, short = (lax.stop_gradient(jnp.abs(x - fine)).max(0) for x in others)
        resolved = (levels > _NEVER * top) & (short < _SERVED * sizes)
        served = waiting & (resolved | (levels > _ALWAYS * top))
        return served, Estimate(fine[0], coarse + short + _FLOOR * sizes * top / probes[0])

    def add(state: tuple[Array, Estimate], _: None) -> tuple[tuple[Array, Estimate], None]:
        waiting, result = state
        served, found = if_any(waiting, serve, waiting)
        merged = jax.tree.map(lambda new, old: jnp.where(served, new, old), found, result)
        return (waiting & ~served, merged), None

    live = ~(levels <= 0)
    unknown = Estimate(jnp.where(live, jnp.nan, 0.0), jnp.where(live, jnp.inf, 0.0))
    lines = min(len(levels), _MOST_LINES)
    value, error = lax.scan(jax.checkpoint(add), (live, unknown), length=lines)[0][1]
    return Estimate(value, lax.stop_gradient(error))

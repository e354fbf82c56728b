"""E[exp(-s Y²)] from the characteristic function of Y, for complex s.

Lengths along the path of integration are in widths √(2 |s|) of the Gaussian.
"""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxvar.core.precision import limits
from jaxvar.core.records import Numeric
from jaxvar.numerics import elementary as el

_NODES, _SADDLE_NODES = 160, 14
"""The trapezoid rule's nodes on each side of 0, and of a saddlepoint that has a line of its own."""
_SADDLE_STEP = 0.55
"""The step on that line, at which every other node still gives a Gaussian to six digits."""
_SLOPE = 0.6
"""The path rises at most so steeply. At 1 the Gaussian would not fall along it."""
_APART = 18.0
"""A saddlepoint at more than this distance is cut off from 0 by a vanishing integrand."""
_PAST_SADDLE = 11.0
"""A nearer one is passed by this much, over which the Gaussian falls to a rounding."""
_DECAY_LENGTH = 130.0
"""Towards a farther one, exp(i b ω) falls to a rounding within this over its distance."""
_EVEN_STEPS = 3.0
"""Steps grow up to about this length along the path, and then stay even."""
_NEGLIGIBLE = 40.0
"""The saddlepoint adds exp(-s b²), which is left out below exp(-40)."""
_DRIFT_ROUNDS = 3
"""Of reading b from the exponent, each farther out."""
_HALVING_CAUTION, _ROUNDINGS = 100, 10
"""Halving the step squares the relative error; it is taken to be this many times that square. Each
term carries so many roundings."""


def log_gaussian_mean(
    exponent: Callable[[Array], Array], s: Array, scale: Numeric
) -> tuple[Array, Array]:
    """ln of ∫ exp(-ω² / 4s + exponent(ω)) dω / √(4π s), and its error. Y is of the order `scale`.

    The exponent is cut on the imaginary axis only. Far out it is i b ω and terms that decay, where
    b is the point at which Y's law is not smooth. The path leaves 0 on the side where exp(i b ω)
    falls, and turns through the saddlepoint 2 i s b to where the Gaussian does. If that point is
    far away, the integrand vanishes in between, and it gets a short line of its own.
    """
    fixed = lax.stop_gradient(s)
    width = jnp.sqrt(2 * jnp.abs(fixed)) + math.sqrt(limits().tiny)
    b = _drift(exponent, width)
    distance = width * jnp.abs(b)
    own_line = (distance > _APART) & (fixed.real * b * b < _NEGLIGIBLE)
    rules = zip(_saddle_line(fixed, b, own_line), _path(fixed, b, width, scale), strict=True)
    omega, weight = (el.materialise(jnp.concatenate(parts)) for parts in rules)
    inverse = el.materialise(el.reciprocal(4 * s))

    # Near s = 0 it is the difference from 1 that is summed, which then keeps its digits.
    base = 1.0 * ((distance < 1) & (width * scale < 1))
    value = el.materialise(jax.vmap(exponent)(omega))
    gauss = el.materialise(-omega * omega * inverse)
    part = jnp.where(base > 0, value * el.exprel(base * value), 1)
    terms = el.materialise(
        weight * el.exp(gauss + (1 - base) * value) * part * el.sqrt(inverse / math.pi)
    )
    total, size = terms.sum(0), el.size(terms).sum(0) + limits().tiny
    halving = el.size(terms[::2].sum(0) - terms[1::2].sum(0))
    error = halving * jnp.minimum(1, _HALVING_CAUTION * halving / size)
    error += _ROUNDINGS * limits().eps * size * (1 + own_line * distance**2)
    log = jnp.where(base > 0, el.log1p(base * total), el.log(total + base))
    return log, lax.stop_gradient(error / jnp.abs(base + total))


def _drift(exponent: Callable[[Array], Array], width: Array) -> Array:
    """b, as the exponent's slope at about the saddlepoint."""

    def again(b: Array, _: None) -> tuple[Array, None]:
        omega = width * (1 + width * jnp.abs(b))
        return lax.stop_gradient(exponent(el.as_complex(omega)).imag) / omega, None

    return lax.scan(again, 0 * width, length=_DRIFT_ROUNDS)[0]


def _path(s: Array, b: Array, width: Array, scale: Numeric) -> tuple[Array, Array]:
    """The nodes and weights of the path through 0."""
    distance, lean = width * jnp.abs(b), jnp.tan(jnp.angle(s) / 2)
    near = jnp.minimum(1, 1 / (width * (scale + jnp.abs(b))))
    cut_off = jnp.minimum(distance / 2, _DECAY_LENGTH / distance)
    reach = jnp.where(distance > _APART, cut_off, distance + _PAST_SADDLE)
    step = jnp.arcsinh(_EVEN_STEPS / near * jnp.sinh(reach / _EVEN_STEPS)) / _NODES

    def node(k: Array) -> Array:
        """Steps grow from `near` 0, and then stay even."""
        t = _EVEN_STEPS * jnp.arcsinh(near / _EVEN_STEPS * jnp.sinh(step * k))
        away = jnp.sign(b) * (jnp.sqrt(t * t + near * near) - near)
        bend = lean * t + (away - lean * t) * distance**2 / (distance**2 + t * t + near * near)
        return width * lax.complex(t, _SLOPE * bend)

    k = np.arange(-_NODES, _NODES + 1.0).reshape(-1, *[1] * s.ndim)
    return jax.jvp(node, (k,), (np.ones_like(k),))


def _saddle_line(s: Array, b: Array, wanted: Array) -> tuple[Array, Array]:
    """The nodes and weights of the line through the saddlepoint. Their number is even."""
    k = np.arange(-_SADDLE_NODES, _SADDLE_NODES + 2.0).reshape(-1, *[1] * s.ndim)
    step = _SADDLE_STEP * el.sqrt(2 * s)
    return jnp.where(wanted, 2j * s * b + step * k, 0), jnp.where(wanted, step, 0) + 0 * k

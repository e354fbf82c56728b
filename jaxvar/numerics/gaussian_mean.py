"""E[exp(-s Y²)] from the characteristic function of Y, for complex s."""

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
_SLOPE, _APART = 0.6, 18.0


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

    def drift(b: Array, _: None) -> tuple[Array, None]:
        omega = width * (1 + width * jnp.abs(b))
        return lax.stop_gradient(exponent(el.as_complex(omega)).imag) / omega, None

    b = lax.scan(drift, 0 * width, length=3)[0]
    distance, lean = width * jnp.abs(b), jnp.tan(jnp.angle(fixed) / 2)
    apart, near = distance > _APART, jnp.minimum(1, 1 / (width * (scale + jnp.abs(b))))
    reach = jnp.where(apart, jnp.minimum(distance / 2, 130 / distance), distance + 11)
    step = jnp.arcsinh(3 / near * jnp.sinh(reach / 3)) / _NODES

    def path(k: Array) -> Array:
        """In widths: steps grow from `near` 0, and then stay even."""
        t = 3 * jnp.arcsinh(near / 3 * jnp.sinh(step * k))
        away = jnp.sign(b) * (jnp.sqrt(t * t + near * near) - near)
        bend = lean * t + (away - lean * t) * distance**2 / (distance**2 + t * t + near * near)
        return width * lax.complex(t, _SLOPE * bend)

    k = np.arange(-_NODES, _NODES + 1.0).reshape(-1, *[1] * s.ndim)
    omega, weight = jax.jvp(path, (k,), (np.ones_like(k),))
    line = np.arange(-_SADDLE_NODES, _SADDLE_NODES + 2.0).reshape(-1, *[1] * s.ndim)
    seen, direction = apart & (fixed.real * b * b < 40), 0.55 * el.sqrt(2 * fixed)
    omega = jnp.concatenate([jnp.where(seen, 2j * fixed * b + direction * line, 0), omega])
    weight = jnp.concatenate([jnp.where(seen, direction, 0) + 0 * line, weight])
    omega, weight, inverse = (
        el.materialise(omega),
        el.materialise(weight),
        el.materialise(el.reciprocal(4 * s)),
    )

    # Near s = 0 it is the difference from 1 that is summed, which then keeps its digits.
    base = 1.0 * ((distance < 1) & (width * scale < 1))
    value, gauss = (
        el.materialise(jax.vmap(exponent)(omega)),
        el.materialise(-omega * omega * inverse),
    )
    part = jnp.where(base > 0, value * el.exprel(base * value), 1)
    terms = el.materialise(
        weight * el.exp(gauss + (1 - base) * value) * part * el.sqrt(inverse / math.pi)
    )
    total, size = terms.sum(0), el.size(terms).sum(0) + limits().tiny
    halving = el.size(terms[::2].sum(0) - terms[1::2].sum(0))
    error = halving * jnp.minimum(1, 100 * halving / size)
    error += 10 * limits().eps * size * (1 + seen * distance**2)
    log = jnp.where(base > 0, el.log1p(base * total), el.log(total + base))
    return log, lax.stop_gradient(error / jnp.abs(base + total))

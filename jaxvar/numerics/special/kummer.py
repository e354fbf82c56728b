"""Kummer's confluent hypergeometric function, and the noncentral gamma law, by Hankel's integral.

Both are integrals of exp(p) times powers of p around the negative axis. In r = √p that loop is a
vertical line, and through the saddlepoint the integrand is close to a Gaussian of fixed width,
whatever the arguments are. So one short trapezoid rule serves them all, and it differentiates.
"""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxvar.core.precision import by_precision, limits
from jaxvar.core.records import Numeric
from jaxvar.numerics import chebyshev
from jaxvar.numerics import elementary as el
from jaxvar.numerics.special.functions import stirling_ratio

_NODES, _HALF_LENGTH = 48, 6.0
"""The rule runs 6 to each side, where the Gaussian has fallen to exp(-36), in steps of 1/4."""
_CLEARANCE, _CLEARANCE_32 = 2.0, 1.2
"""The line keeps this far from the singularities, which lie on the imaginary axis of r and cost
exp(-2π clearance / step). Leaving the saddlepoint amplifies rounding, so 32 bits take less."""
_ASYMPTOTIC_TERMS = 8
"""Of the series in 1 / z, which serves in 32 bits where its terms fall quickly."""

_LARGEST_PARAMETER = 4
"""Of |α| and |β|, for complex z. The line then ignores the saddlepoint, so larger ones cancel."""
_SHARED_LOOP_BELOW, _BRANCH_CLEARANCE = 2, 0.3
"""One line serves both branch points if the second has Re r below 2, and passes 0.3 beyond it.
Further out it would amplify rounding too much, by exp(r²)."""
_CLOSE_NODES = 16 * _NODES
"""A line so close to a branch point needs a step that is finer in proportion."""

_GAMMA_NODES = 3 * _NODES // 2
"""For the noncentral gamma density, whose integrand has an essential singularity at 0. Tuned."""
_GAMMA_DEPTH = (36, 16)
"""That law is cut where its density is down by exp(-depth): a rounding, in 64 and in 32 bits."""
_FARTHEST_END, _END_PROBES = 200, 64
"""The cut is sought at so many distances, from 1 to 200 standard deviations of ln ρ."""


def _along_line(
    term: Callable[[Array, Array, Array], Array], root: Array, nodes: int = _NODES
) -> Array:
    """∫ term dy along r = root + i y. `term` takes y, i y / root and r² - root²."""
    step = 2 * _HALF_LENGTH / nodes
    inverse = el.materialise(1j * el.reciprocal(root))

    def at(y: Numeric) -> Array:
        return term(y, el.scale(inverse, y), el.scale(1j * root, 2 * y) - y * y)

    values = jax.vmap(at)(step * (np.arange(nodes) - (nodes - 1) / 2))
    return step * lax.complex(values.real.sum(0), values.imag.sum(0))


@jax.jit
def log_kummer(alpha: Numeric, beta: Numeric, z: Numeric) -> Array:
    """ln of Γ(β) / Γ(α + β) z^α M(α, α + β, -z), for z > 0 and Re β > 0.

    That is Γ(β) / (2πi) ∫ exp(p) p^-β (1 + p / z)^-α dp, which tends to 1 as z grows.
    For |α| and |β| up to 4, it also takes any β, and complex z with Re z >= 0.
    """
    alpha, beta = el.as_complex(alpha), el.as_complex(beta)
    if jnp.iscomplexobj(z):
        return _off_axis(alpha, beta, z)
    value = _loop(alpha, beta, z, _saddle(*lax.stop_gradient((alpha, beta, z))))
    if limits().bits == 64:
        return value
    # Over a day the result is near 0, and in 32 bits the integral's rounding would swamp it.
    middle = _ASYMPTOTIC_TERMS // 2
    far = (el.size(alpha) + middle) * (el.size(beta) + middle) < z / 2
    return jnp.where(far, _asymptotic(alpha, beta, jnp.where(far, 1 / z, 0)), value)


def _asymptotic(alpha: Array, beta: Array, inverse: Array) -> Array:
    """ln Σ (α)ₖ (1 - β)ₖ / (k! zᵏ), given 1 / z."""
    tail: Numeric = 0
    for k in range(_ASYMPTOTIC_TERMS, 0, -1):
        tail = (alpha + k - 1) * (k - beta) * (inverse / k) * (1 + tail)
    return el.log1p(tail)


def _saddle(alpha: Array, beta: Array, z: Array) -> Array:
    """√p where β / p + α / (p + z) = 1, moved clear of the singularities."""
    gap = alpha + beta - z
    root = el.sqrt(gap * gap + 4 * beta * z)
    # The larger root of a quadratic, in whichever form does not cancel.
    aligned = el.dot(gap, root) >= 0
    p = jnp.where(aligned, (gap + root) / 2, 2 * beta * z * el.reciprocal(root - gap))
    r = el.sqrt(el.materialise(p))
    clearance = by_precision(_CLEARANCE, _CLEARANCE_32)
    return el.materialise(lax.complex(jnp.maximum(r.real, clearance), r.imag))


def _loop(alpha: Array, beta: Array, z: Array, root: Array, nodes: int = _NODES) -> Array:
    """`log_kummer` along the line through `root`. Only differences from there are exponentiated."""
    p = root * root
    inverse = el.materialise(el.reciprocal(p + z))

    def term(y: Array, relative: Array, change: Array) -> Array:
        log_shifted = el.log1p(change * inverse)  # the change in ln(p + z)
        if not jnp.iscomplexobj(z):  # the angle of p + z grows with y, and may pass π
            wrapped = log_shifted.imag * jnp.sign(y) < -1
            log_shifted += 2j * math.pi * jnp.where(wrapped, jnp.sign(y), 0)
        exponent = change - (2 * beta - 1) * el.log1p(relative) - alpha * log_shifted
        return el.exp(el.materialise(exponent))

    total = _along_line(term, root, nodes) * stirling_ratio(beta) * math.sqrt(2 / math.pi)
    # ln(p / β), ln(1 + p / z) and ln(total), from one piece of compiled code.
    ratios = [(p - beta) * el.reciprocal(beta), p * el.reciprocal(z), total - 1]
    logs = el.log1p(el.materialise(jnp.stack(jnp.broadcast_arrays(*ratios))))
    log_over_beta, log_over_z, log_total = logs
    if jnp.iscomplexobj(z):  # here β may be negative
        log_over_beta = jnp.log(p) - jnp.log(beta)
    return p - beta - (beta - 0.5) * log_over_beta - alpha * log_over_z + log_total


def _off_axis(alpha: Array, beta: Array, z: Array) -> Array:
    """For complex z, and α and β of modest size. It is NaN for larger ones.

    One loop holds both branch points if they are near each other's cut. Otherwise each has its own.
    """
    alpha, beta, z = jnp.broadcast_arrays(alpha, beta, z)
    height = jnp.abs(jnp.sqrt(z).imag)  # the real part of r at the second branch point
    together = height < _SHARED_LOOP_BELOW
    root = el.as_complex(lax.stop_gradient(jnp.maximum(together * (height + _BRANCH_CLEARANCE), 1)))
    first = _loop(alpha, beta, z, root, _CLOSE_NODES)

    def term(y: Array, relative: Array, change: Array) -> Array:
        """The integrand at p = q - z."""
        q = 1 + change
        return (1 + relative) * jnp.exp(q - alpha * jnp.log(q) - beta * jnp.log(q - z))

    log_gamma = (beta - 0.5) * jnp.log(beta) - beta + jnp.log(stirling_ratio(beta))
    front = jnp.exp(log_gamma + alpha * jnp.log(z) - z) * math.sqrt(2 / math.pi)
    second = front * _along_line(term, jnp.ones_like(z), _CLOSE_NODES)
    modest = jnp.maximum(jnp.abs(alpha), jnp.abs(beta)) <= _LARGEST_PARAMETER
    return jnp.log(jnp.exp(first) + jnp.where(together, 0, second)) * jnp.where(modest, 1, jnp.nan)


def noncentral_gamma(shape: Numeric, z: Numeric, nodes: int) -> tuple[Array, Array]:
    """A rule for Gamma(shape + N), N Poisson with mean z: points, and their masses, on a new axis.

    The points are x = ρ (shape + z ρ), at Chebyshev nodes in ln ρ. The density at x is
    exp(-x - z) x^(shape - 1) / (2πi) ∫ exp(p + z x / p) p^-shape dp, with its saddlepoint at x / ρ.
    """

    def rate(s: Numeric) -> Array:
        """The large-deviation exponent at ρ = exp(s)."""
        return shape * (jnp.expm1(s) - s) + z * jnp.expm1(s) ** 2

    rank = jnp.ndim(shape * z)
    column = (-1, *[1] * rank)
    probes = np.geomspace(1, _FARTHEST_END, _END_PROBES).reshape(column) / jnp.sqrt(shape + 2 * z)
    depth = by_precision(*_GAMMA_DEPTH)
    low, high = (
        lax.stop_gradient(side * jnp.where(rate(side * probes) < depth, probes[-1], probes).min(0))
        for side in (-1, 1)
    )
    angle = chebyshev.angles(nodes).reshape(column)
    s = (high + low) / 2 - (high - low) / 2 * np.cos(angle)
    rho = jnp.exp(s)
    saddle = shape + z * rho
    p = jnp.maximum(saddle, _CLEARANCE**2)

    def term(y: Array, relative: Array, change: Array) -> Array:
        step = change + (p - saddle)
        logarithm = (2 * shape - 1) * el.log1p(relative) + shape * jnp.log(p / saddle)
        return el.exp(el.materialise(step - z * rho * step * el.reciprocal(p + change) - logarithm))

    loop = _along_line(term, el.as_complex(jnp.sqrt(p)), _GAMMA_NODES).real * jnp.sqrt(p)
    mass = jnp.exp(-rate(s)) * loop * (1 + z * rho / saddle) * np.sin(angle)
    return rho * saddle, mass / mass.sum(0)

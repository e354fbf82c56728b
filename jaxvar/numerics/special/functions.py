"""Special functions of complex arguments."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import gammaln

from jaxvar.core.records import Numeric
from jaxvar.numerics import elementary as el


def _weideman(terms: int) -> tuple[float, list[float]]:
    """The scale L, and the Fourier coefficients of (L² + t²) exp(-t²) in t = L tan(angle / 2)."""
    scale, points = math.sqrt(terms / math.sqrt(2)), 4 * terms
    t = scale * np.tan(np.pi * np.fft.fftfreq(points))
    coefficients = np.fft.rfft(np.exp(-t * t) * (scale**2 + t * t)).real / points
    return scale, coefficients[1 : terms + 1].tolist()


_SCALE, _WEIDEMAN = _weideman(38)
"""So many terms bring the series near rounding in 64 bits."""
_FAR = 2000
"""Where |p² / gamma| exceeds this, the nine terms of `_ASYMPTOTIC` leave out less than 1e-19."""
_ASYMPTOTIC = [(-1) ** n * math.factorial(2 * n) / math.factorial(n) / _FAR**n for n in range(9)]
"""p ∫₀^∞ exp(-p y - gamma y²) dy, in powers of `_FAR` gamma / p²."""
_STIRLING = [1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156]
"""Stirling's series, B₂ₙ / (2n (2n - 1)) for the Bernoulli numbers B."""
_STIRLING_SHIFT = 10
"""From this |z| on, the series is good to rounding. Γ(z + 1) = z Γ(z) takes a smaller z there."""

_MACDONALD_NODES = 112
"""Tuned, for the range of orders and arguments that `log_macdonald` states."""
_NEGLIGIBLE = 37
"""exp(-37) is a rounding in 64 bits."""
_BELOW_KNEE = 4.3
"""The rule starts so far below its knee, where ln t is exp(4.3) = 74 lower still. The integrand,
which falls at least like √t, is then negligible."""
_END, _END_PER_ORDER = 40, 4.5
"""The rule ends at t = 40 + 4.5 (n + 1/2), where exp(-t) has overcome the power of t."""


def erfcx(z: Array) -> Array:
    """exp(z²) erfc(z) for Re z >= 0 or nearly, by Weideman's (1994) rational series.

    JAX's own takes its derivative from the differential equation, which cancels at large z.
    """
    inverse = el.reciprocal(_SCALE + z)
    series = el.materialise(el.horner(_WEIDEMAN, el.scale(inverse, 2 * _SCALE) - 1))
    return inverse * (el.scale(series * inverse, 2) + 1 / math.sqrt(math.pi))


@jax.jit
def half_gaussian(p: Numeric, gamma: Numeric, shift: Numeric) -> Array:
    """exp(shift) ∫₀^∞ exp(-p y - gamma y²) dy, for Re gamma >= 0.

    With z = p / (2 √gamma) the integral is √(π / 4 gamma) erfcx(z). For large z its expansion
    in gamma / p² takes over, which makes it smooth at gamma = 0. `shift` keeps the term exp(z²),
    which appears for Re z < 0, from overflowing.
    """
    p, gamma, shift = (el.materialise(el.as_complex(x)) for x in (p, gamma, shift))
    far = _FAR * el.size(gamma) < el.norm(p)
    inverse = el.reciprocal(jnp.where(far, p, 1))
    series = inverse * el.horner(_ASYMPTOTIC, jnp.where(far, _FAR * gamma * inverse * inverse, 0))

    half_root = el.scale(el.reciprocal(el.sqrt(jnp.where(gamma == 0, 1, gamma))), 0.5)
    z, front = p * half_root, el.scale(half_root, math.sqrt(math.pi))
    sign = jnp.where(z.real < 0, -1.0, 1.0)
    near = el.scale(front, sign) * erfcx(el.scale(z, sign))
    # erfcx(z) = 2 exp(z²) - erfcx(-z)
    left = (z.real < 0) & (gamma != 0)
    reflection = el.scale(front, 2.0 * left) * el.exp(jnp.where(left, shift + z * z, 0))
    return el.exp(shift) * jnp.where(far, series, near) + reflection


def stirling_ratio(z: Array) -> Array:
    """Γ(z) over Stirling's approximation √(2π) z^(z - 1/2) exp(-z), for Re z > 0 or |z| < 5."""
    near = el.norm(z) < _STIRLING_SHIFT**2
    x = jnp.where(near, z, 1)
    inverse = el.reciprocal(jnp.where(near, z + _STIRLING_SHIFT, z))
    series = inverse * el.horner(_STIRLING, inverse * inverse)
    moved = (x - 0.5) * (el.log(x + _STIRLING_SHIFT) - el.log(x)) - _STIRLING_SHIFT
    rising = math.prod((x + k) * inverse for k in range(_STIRLING_SHIFT))
    return el.exp(series + jnp.where(near, moved, 0)) * el.reciprocal(jnp.where(near, rising, 1))


@jax.jit
def log_macdonald(order: Numeric, z: Numeric) -> Array:
    """ln K(order, z), the modified Bessel function, continuous over |arg z| <= 3π / 8.

    For n = |order| <= 50 it is √(π / 2z) exp(-z) / Γ(n + 1/2) times the integral over t > 0 of
    exp(-t) (t + t² / 2z)^(n - 1/2), taken by a trapezoid rule in y. With
    ln t = y - exp(knee - y), the nodes thin out below the knee, where the integrand is a mere power
    of t, or too small to count.
    """
    z, n = el.as_complex(z), jnp.where(order < 0, -order, order)
    half_inverse = el.materialise(el.scale(el.reciprocal(z), 0.5))
    m, x = lax.stop_gradient((n + 0.5, z))
    knee = jnp.maximum(jnp.log(jnp.minimum(jnp.abs(x), 1)) - 1, jnp.log(m) - 2 - _NEGLIGIBLE / m)
    step = (jnp.log(_END + _END_PER_ORDER * m) - knee + _BELOW_KNEE) / _MACDONALD_NODES

    def exponent(t: Array, log_t: Array) -> Array:
        return (n + 0.5) * log_t - t + (n - 0.5) * el.log(1 + t * half_inverse)

    # The integrand is taken relative to its peak, or it would overflow.
    saddle = m + m * m * el.reciprocal(x + el.sqrt(x * x + m * m))
    peak = el.materialise(lax.stop_gradient(exponent(saddle, el.log(saddle))))

    def term(k: Numeric) -> Array:
        fall = jnp.exp(_BELOW_KNEE - step * k)
        log_t = el.materialise(knee - _BELOW_KNEE + step * k - fall)
        integrand = el.exp(el.materialise(exponent(jnp.exp(log_t), log_t) - peak))
        return el.scale(integrand, step * (1 + fall))

    total = jax.vmap(term)(np.arange(_MACDONALD_NODES + 0.0)).sum(0)
    return peak + el.log(total) + 0.5 * el.log(math.pi * half_inverse) - z - gammaln(n + 0.5)

"""Elementary functions of real or complex arrays, in real arithmetic.

XLA's CPU backend calls the C library once per element for sines, arctangents and logarithms, and
does not vectorise a kernel that stores complex numbers. The forms here vectorise, and have their
own derivative rules, so autodiff never walks through a polynomial.
"""

import math
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from numpy.polynomial import Chebyshev, Polynomial

from jaxvar.core.records import Numeric


def _economised(taylor: list[float], end: float, terms: int) -> list[float]:
    """A shorter polynomial that is as good on [0, end]: its tail is folded in by Chebyshev's."""
    tail = Polynomial([0.0] * terms + taylor[terms:]).convert(kind=Chebyshev, domain=[0, end])
    folded = tail.truncate(terms).convert(kind=Polynomial).coef.astype(float)
    return [float(c + extra) for c, extra in zip(taylor, folded, strict=False)]


# Each polynomial has the terms that 64 bits need on its range.
_HALF_TURN = [(-1) ** (n // 2) * math.pi**n / math.factorial(n) for n in range(26)]
_COSINE, _SINE = _economised(_HALF_TURN[::2], 0.25, 9), _economised(_HALF_TURN[1::2], 0.25, 8)
"""cos(π r) and sin(π r) / r, in r², for |r| <= 1/2."""
_ARCTANGENT = _economised([(-1) ** k / (2 * k + 1) for k in range(24)], 3 - math.sqrt(8), 12)
"""arctan(t) / t, in t², for |t| <= tan(π / 8)."""
_AREA_TANGENT = _economised([2 / (2 * k + 1) for k in range(16)], 17 - 12 * math.sqrt(2), 8)
"""2 artanh(s) / s = ln(m) / s, in s², for s = (m - 1) / (m + 1) and m within √2 of 1."""
_SMALL_AREA_TANGENT, _LOG_SERIES_BELOW = [2 / (2 * k + 1) for k in range(7)], 0.02
"""The same for m = 1 + x, and the |x|² below which it is good to rounding."""
_EXPREL, _EXPREL_SERIES_BELOW = [1 / math.factorial(k + 1) for k in range(8)], 0.0025
"""(exp(x) - 1) / x, and the |x|² below which it is good to rounding."""
_LONGEST_CHAIN = 16
"""A longer polynomial is split into even and odd parts, which the processor runs side by side."""
_HALF_ROOT_BITS, _MANTISSA_BITS = 0x3FE6A09E667F3BCD, 52
"""√(1/2) as the bits of a 64-bit float, and how many of such bits lie below the exponent."""


def materialise(z: Array) -> Array:
    """z, computed once and stored as real numbers.

    XLA's CPU backend copies a chain of cheap operations into every kernel that uses it, barrier
    or not. It never copies a 64-bit division, so this divides by ones that a barrier hides until
    then. They must have z's full shape, also under vmap, or the division becomes a product.
    On any other platform this does nothing.
    """
    z = jnp.asarray(z)
    return (
        lax.complex(materialise(z.real), materialise(z.imag))
        if jnp.iscomplexobj(z)
        else _MATERIALISE.bind(z)
    )


_MATERIALISE = Primitive("materialise")
_MATERIALISE.def_impl(lambda x: x)
_MATERIALISE.def_abstract_eval(lambda x: x)
ad.deflinear2(_MATERIALISE, lambda cotangent, _: [materialise(cotangent)])
batching.defvectorized(_MATERIALISE)
mlir.register_lowering(_MATERIALISE, lambda context, x: [x])
mlir.register_lowering(
    _MATERIALISE,
    mlir.lower_fun(
        lambda x: x / lax.optimization_barrier(jnp.ones_like(x)), multiple_results=False
    ),
    platform="cpu",
)


def horner(coefficients: Sequence[float], x: Array) -> Array:
    """The polynomial with these real coefficients, lowest order first."""
    if jnp.iscomplexobj(x):
        # Divide by the real quadratic that vanishes at x: half the work of complex products.
        trace, determinant = 2 * x.real, norm(x)
        high: Numeric = coefficients[-1]
        low: Numeric = coefficients[-2]
        for coefficient in coefficients[-3::-1]:
            high, low = low + trace * high, coefficient - determinant * high
        return lax.complex(low + high * x.real, high * x.imag)
    if len(coefficients) > _LONGEST_CHAIN:
        return horner(coefficients[::2], x * x) + x * horner(coefficients[1::2], x * x)
    total: Numeric = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total


def as_complex(z: Numeric) -> Array:
    return jnp.asarray(z).astype(complex)


def norm(z: Array) -> Array:
    """|z|²."""
    return dot(z, z)


def dot(z: Array, w: Array) -> Array:
    """Re(z conj(w))."""
    return z.real * w.real + z.imag * w.imag if jnp.iscomplexobj(z) else z * w.real


def product(a: Numeric, b: Numeric) -> Array:
    """A matrix product in full precision, which an accelerator does not give unasked."""
    return jnp.matmul(a, b, precision="highest")


def size(z: Array) -> Array:
    """|Re z| + |Im z|: within √2 of |z|, cheaper, and safe from overflow."""
    return jnp.abs(z.real) + jnp.abs(z.imag)


def scale(z: Array, x: Numeric) -> Array:
    """z times real x."""
    return lax.complex(z.real * x, z.imag * x) if jnp.iscomplexobj(z) else z * x


def cos_sin(x: Array, keep: Callable[[Array], Array] = lambda half: half) -> tuple[Array, Array]:
    """cos x and sin x, with an absolute error of a few roundings of x. Not for differentiating.

    `keep` is applied to the sine and cosine of the half angle, which are the costly part.
    """
    turns = x * (0.5 / math.pi)
    r = turns - jnp.floor(turns + 0.5)
    s, c = keep(r * horner(_SINE, r * r)), keep(horner(_COSINE, r * r))
    return 1 - 2 * s * s, 2 * s * c


@jax.custom_jvp
def exp(z: Array) -> Array:
    if not jnp.iscomplexobj(z):
        return jnp.exp(z)
    return scale(lax.complex(*cos_sin(z.imag, materialise)), jnp.exp(z.real))


@jax.custom_jvp
def reciprocal(z: Array) -> Array:
    """1 / z, for z whose square does not overflow."""
    return scale(jnp.conj(z), 1 / norm(z)) if jnp.iscomplexobj(z) else 1 / z


@jax.custom_jvp
def sqrt(z: Array) -> Array:
    """The principal square root."""
    if not jnp.iscomplexobj(z):
        return jnp.sqrt(z)
    large = jnp.sqrt(0.5 * (jnp.abs(z) + jnp.abs(z.real)))
    small = 0.5 * jnp.abs(z.imag) / jnp.where(large > 0, large, 1)
    real, imag = jnp.where(z.real < 0, small, large), jnp.where(z.real < 0, large, small)
    return lax.complex(real, jnp.where(z.imag < 0, -imag, imag))


@jax.custom_jvp
def log(z: Array) -> Array:
    """The principal logarithm, for z whose square does not overflow."""
    if not jnp.iscomplexobj(z):
        return jnp.log(z)
    return _complex_log(z, norm(z) - 1)


@jax.custom_jvp
def positive_log(x: Array) -> Array:
    """ln x for real x >= 0. It is more code than `jnp.log`, and quicker on a long array."""
    return _real_log(x, x - 1) if x.dtype == jnp.float64 else jnp.log(x)


@jax.custom_jvp
def log1p(x: Array) -> Array:
    """ln(1 + x), with the relative accuracy of x when that is small."""
    if not jnp.iscomplexobj(x):
        return jnp.log1p(x)
    return _complex_log(1 + x, 2 * x.real + norm(x))


def _complex_log(z: Array, excess: Array) -> Array:
    """ln z, given `excess` = |z|² - 1. t is the tangent of half the angle to the nearest axis."""
    x, y = jnp.abs(z.real), jnp.abs(z.imag)
    t = jnp.minimum(x, y) / (jnp.maximum(x, y) + jnp.sqrt(norm(z)))
    angle = 2 * t * horner(_ARCTANGENT, t * t)
    angle = jnp.where(y > x, 0.5 * math.pi - angle, angle)
    angle = jnp.where(z.real < 0, math.pi - angle, angle)
    return materialise(
        lax.complex(0.5 * _real_log(norm(z), excess), jnp.where(z.imag < 0, -angle, angle))
    )


def _real_log(x: Array, excess: Array) -> Array:
    """ln x for x >= 0, given x - 1 as well. It is k ln 2 + ln m, with m within √2 of 1."""
    if x.dtype != jnp.float64:
        return jnp.where(x < 0.5, jnp.log(x), jnp.log1p(excess))
    bits = lax.bitcast_convert_type(x, jnp.int64)
    k = (bits - _HALF_ROOT_BITS) >> _MANTISSA_BITS
    m = lax.bitcast_convert_type(bits - (k << _MANTISSA_BITS), x.dtype)
    less_one = jnp.where(k == 0, excess, m - 1)
    s = less_one / (2 + less_one)
    value = k.astype(x.dtype) * math.log(2) + s * horner(_AREA_TANGENT, s * s)
    return jnp.where(x == 0, -jnp.inf, jnp.where(x < jnp.inf, value, x))


exp.defjvps(lambda dz, value, z: dz * value)
reciprocal.defjvps(lambda dz, value, z: dz * -(value * value))
sqrt.defjvps(lambda dz, value, z: dz * scale(reciprocal(value), 0.5))
log.defjvps(lambda dz, value, z: dz * reciprocal(z))
positive_log.defjvps(lambda dx, value, x: dx / x)
log1p.defjvps(lambda dx, value, x: dx * reciprocal(1 + x))


def log1p_ratio(x: Array, one_plus_x: Array) -> Array:
    """ln(1 + x) / x, smooth at 0. The caller gives 1 + x too, free of cancellation near x = -1."""
    small = norm(x) < _LOG_SERIES_BELOW
    inverse = reciprocal(jnp.where(small, 2 + x, x))
    s = jnp.where(small, x * inverse, 0)
    series = horner(_SMALL_AREA_TANGENT, s * s)
    return inverse * jnp.where(small, series, log(jnp.where(small, 1, one_plus_x)))


def expm1(x: Array) -> Array:
    return x * exprel(x)


def exprel(x: Array, exp_x: Array | None = None) -> Array:
    """(exp(x) - 1) / x, smooth at 0, given exp(x) if it is at hand."""
    small, exp_x = norm(x) < _EXPREL_SERIES_BELOW, exp(x) if exp_x is None else exp_x
    series = horner(_EXPREL, jnp.where(small, x, 0))
    return jnp.where(small, series, (exp_x - 1) * reciprocal(jnp.where(small, 1, x)))


def floored_log(value: Array, least: float) -> Array:
    """A value that underflows counts as `least`, so that no derivative of it is 0 / 0."""
    return jnp.log(jnp.where(size(value) < least, least, value))


def log_sum(terms: Array, weights: Numeric) -> Array:
    """ln Σ weights exp(terms) over the first axis, with the phase of the last term kept whole."""
    peak = lax.stop_gradient(lax.complex(terms.real.max(0), terms[-1].imag))
    return peak + jnp.log((weights * exp(terms - peak)).sum(0))

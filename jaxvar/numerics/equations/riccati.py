"""The scalar Riccati equation with constant complex coefficients."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxvar.core.precision import by_precision, limits
from jaxvar.core.records import Numeric, is_absent
from jaxvar.numerics import elementary as el
from jaxvar.numerics.control import if_any

_TAYLOR_TERMS, _TAYLOR_BELOW = 10, (0.1, 0.5)
"""The Taylor series serves where |beta t| and √|alpha q t²| are below this, in 64 and in 32 bits.
There so many terms are good to about a rounding, while the closed form would cancel."""
_SECOND_EXPREL, _SECOND_EXPREL_BELOW = [1 / math.factorial(k + 2) for k in range(12)], 0.3
"""(exp(x) - 1 - x) / x², and the |x| below which that series is good to rounding."""
_LEAST_DENOMINATOR = 8
"""In roundings: about the error of a difference from 1."""


class Riccati(NamedTuple):
    """B' = q - beta B + alpha B², with B(0) = b."""

    q: Numeric
    beta: Numeric
    alpha: Numeric
    b: Numeric

    def solve(self, t: Numeric) -> tuple[Array, Array]:
        """B(t) and its integral from 0.

        With d² = beta² - 4 alpha q, both are written through exp(-d t), Re d >= 0, so the
        logarithm stays on its principal branch (Lord and Kahl, 2010). Nothing divides by alpha
        unless alpha is large, and a Taylor series takes over where beta t and d t are both small.
        Real coefficients are kept real, which needs d² >= 0. With alpha = 0, Re beta must be >= 0.
        """
        kind = jnp.result_type(float, *self)
        q, b = (None if is_absent(c) else jnp.asarray(c, kind) for c in (self.q, self.b))
        return _solve(q, jnp.asarray(self.beta, kind), jnp.asarray(self.alpha, kind), b, t)

    def is_finite(self, t: Numeric) -> Array:
        """Whether B stays finite up to t, for real coefficients.

        B blows up at the first zero of cosh(d t/2) - m sinh(d t/2) / d, m = 2 alpha b - beta.
        """
        square, m = self.beta**2 - 4 * self.alpha * self.q, 2 * self.alpha * self.b - self.beta
        d = jnp.maximum(jnp.sqrt(jnp.abs(square)), math.sqrt(limits().tiny))
        x = 0.5 * d * t
        cos, sin = el.cos_sin(x)
        at_rest = (self.q == 0) & (self.b == 0)
        oscillating = (x < math.pi) & (m * sin < d * cos)
        return at_rest | jnp.where(square < 0, oscillating, m * jnp.tanh(x) < d)


class Linear(NamedTuple):
    """B' = q - beta B with B(0) = 0, for real coefficients: a Riccati equation to first order."""

    q: Numeric
    beta: Numeric

    def solve(self, t: Numeric) -> tuple[Array, Array]:
        """B(t) = q t (exp(x) - 1) / x and its integral q t² (exp(x) - 1 - x) / x², x = -beta t."""
        x = -jnp.asarray(self.beta * t)
        small = jnp.abs(x) < _SECOND_EXPREL_BELOW
        series = el.horner(_SECOND_EXPREL, jnp.where(small, x, 0))
        first = jnp.expm1(x) / jnp.where(small, 1, x)
        second = el.materialise(jnp.where(small, series, (first - 1) / jnp.where(small, 1, x)))
        return self.q * t * jnp.where(small, 1 + x * second, first), self.q * t * t * second


def solve_both(one: Riccati, two: Riccati, t: Numeric) -> list[tuple[Array, Array]]:
    """Two solutions from one piece of compiled code."""
    rank = max(map(jnp.ndim, (*one, *two, t)))
    first = jnp.array([True, False]).reshape(2, *[1] * rank)
    pairs = zip(one, two, strict=True)
    both = Riccati(
        *(0 if is_absent(a) and is_absent(b) else jnp.where(first, a, b) for a, b in pairs)
    )
    loading, integral = (el.materialise(part) for part in both.solve(t))
    return [(loading[i], integral[i]) for i in range(2)]


class _Terms(NamedTuple):
    """B = numerator / y, and its integral is linear - ln(y) / alpha, with y = 1 - alpha excess."""

    numerator: Array
    y: Array
    linear: Array
    excess: Array


@jax.jit
def _solve(
    q: Array | None, beta: Array, alpha: Array, b: Array | None, t: Numeric
) -> tuple[Array, Array]:
    """None stands for a coefficient that is known to be 0."""
    if q is None:
        terms = _homogeneous(beta, alpha, jnp.zeros_like(beta) if b is None else b, t)
    else:
        p, s = el.scale(beta, t), el.scale(alpha * q, t * t)
        bound = by_precision(*_TAYLOR_BELOW)
        short = (el.norm(p) < bound**2) & (el.norm(s) < bound**4)
        # Each form gets harmless arguments where it is not used, or its NaNs would reach gradients.
        p, s = jnp.where(short, p, 0), jnp.where(short, s, 0)
        slope, level = (
            if_any(short, _taylor_sums, p, s) if jnp.iscomplexobj(p) else _taylor_sums(p, s)
        )
        near = _taylor(q, p, s, slope, level, alpha, b, t)
        far = _exponential(q, jnp.where(short, beta + 1, beta), alpha, b, t)
        terms = _Terms(*(jnp.where(short, n, f) for n, f in zip(near, far, strict=True)))
    y, excess = el.materialise(terms.y), el.materialise(terms.excess)
    integral = terms.linear + excess * el.log1p_ratio(-alpha * excess, y)
    return terms.numerator * el.reciprocal(y), integral


def _homogeneous(beta: Array, alpha: Array, b: Array, t: Numeric) -> _Terms:
    """Bernoulli's case, q = 0: B = b exp(-beta t) / (1 - alpha b (1 - exp(-beta t)) / beta)."""
    x = el.scale(beta, -t)
    decay = el.exp(x)
    excess = b * el.scale(el.exprel(x, decay), t)
    # With alpha b near beta, y is all rounding once the decay is below it, and must not round to 0.
    y, least = 1 - alpha * excess, _LEAST_DENOMINATOR * limits().eps
    return _Terms(b * decay, jnp.where(el.size(y) < least, least, y), 0 * excess, excess)


def _taylor_sums(p: Array, s: Array) -> tuple[Array, Array]:
    """Clenshaw's sums of cₙ / (n + 1)! and cₙ / (n + 2)!; c₀ = 1, cₙ₊₁ = -p cₙ - s cₙ₋₁."""
    following, level = jnp.zeros_like(p), jnp.full_like(p, 1 / math.factorial(_TAYLOR_TERMS + 1))
    for n in range(_TAYLOR_TERMS, 1, -1):
        following, level = level, 1 / math.factorial(n) - p * level - s * following
    return 1 - p * level - s * following, level


def _taylor(
    q: Array,
    p: Array,
    s: Array,
    slope: Array,
    level: Array,
    alpha: Array,
    b: Array | None,
    t: Numeric,
) -> _Terms:
    """B = Y' / (1 - alpha Y), where Y'' + beta Y' + alpha q Y = q; p = beta t, s = alpha q t².

    For b = 0, Y' = q t `slope` and Y = q t² `level`, which are the sums of `_taylor_sums`.
    """
    numerator, excess = el.scale(q * slope, t), el.scale(q * level, t * t)
    if b is not None:
        numerator += b * (1 - p * slope - s * level)
        excess += el.scale(b * slope, t)
    return _Terms(numerator, 1 - alpha * excess, jnp.zeros_like(excess), excess)


def _exponential(q: Array, beta: Array, alpha: Array, b: Array | None, t: Numeric) -> _Terms:
    """The solution as it approaches its stable root (beta - d) / (2 alpha).

    With span = (1 - exp(-d t)) / d and b = 0, B = q span / (exp(-d t) + span (beta + d) / 2).
    """
    square = beta * beta - el.scale(alpha * q, 4)
    # At a double root the solution is smooth but d is not: step off it by one rounding.
    d = el.sqrt(jnp.where(square == 0, square + limits().eps * el.norm(beta), square))
    # One of beta + d and beta - d cancels; take it from their product, 4 alpha q.
    aligned = el.dot(beta, d) >= 0
    large = el.scale(beta + jnp.where(aligned, d, -d), 0.5)
    small = q * el.reciprocal(large)
    root = jnp.where(aligned, small, large * el.reciprocal(jnp.where(aligned, 1, alpha)))
    x = el.scale(d, -t)
    decay = el.exp(x)
    span = el.materialise(el.scale(el.exprel(x, decay), t))
    y = decay + jnp.where(aligned, large, alpha * small) * span
    if b is None:
        return _Terms(q * span, y, el.scale(root, t), -root * span)
    numerator = q * span + b * (decay - alpha * root * span)
    return _Terms(numerator, y - alpha * b * span, el.scale(root, t), (b - root) * span)

"""Payoffs by their transforms: ∫ payoff(y) exp(-z y) dy = kernel(z) exp(-z x).

A line right of the kernel's poles gives the call, one left of them the put, and parity the other.
A put is worthless at a strike that its underlying cannot end below.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvar.core.precision import by_precision, limits
from jaxvar.core.records import Numeric, is_absent
from jaxvar.methods.base import Estimate, Smile, exact, non_negative
from jaxvar.numerics import elementary as el
from jaxvar.numerics.autodiff import reversible
from jaxvar.numerics.inversion.bromwich import Accuracy, Law, invert
from jaxvar.numerics.special.functions import erfcx

_STEP, _STRETCH = 1 / 32, 8
"""Integrals over the rate s of a Laplace transform take this step in y, where ln s = 8 sinh y."""
_LAST_NODE = (92, 63)
"""In steps, for 64 and for 32 bits: s = 5e30 and 2e12, where the tail, 1 / √s, is negligible."""
_FIRST_FOR_ROOT, _FIRST_FOR_ADAPTIVE_ROOT, _FIRST_FOR_LOG = (-54, -33), -37, (-66, -48)
"""Tuned: a lower start leaves out less, but amplifies the transform's errors more."""
_HEAD_NODE = 4
"""The term that measures what lies below the first node. Where the mean is read at that node, its
own term is 0 by construction."""
_HEAD_SAFETY, _SAFETY = 10, 1e3
"""The reported error counts that term, and the rule's estimated error, so many times. Tuned."""
_LARGEST_ERROR = 1e3
"""Caps an exponent's error, which may be infinite where the transform has underflowed to 0."""


class _Rational(NamedTuple):
    """The kernel 1 / denominator(z), which is the same for every strike."""

    denominator: Callable[[Array], Array]
    poles: tuple[float, float] = (0.0, 0.0)
    anchored: bool = False

    def __call__(self, z: Array, x: Array, shift: Array) -> Array:
        return _translation(z, shift) * el.reciprocal(self.denominator(z))


class _SquareRoot(NamedTuple):
    """∫ (√y - √x)⁺ exp(-z y) dy = √π erfc(√(z x)) / (2 z^1.5): Kwok and Zheng (2022), (3.24)."""

    poles: tuple[float, float] = (0.0, 0.0)
    anchored: bool = True

    def __call__(self, z: Array, x: Array, shift: Array) -> Array:
        moves = (x > 0)[:, None]
        strike = jnp.where(moves, jnp.sqrt(jnp.where(moves, x[:, None] + shift, 1)), 0)
        root = el.sqrt(z)
        power = el.scale(el.reciprocal(root) * el.reciprocal(z), 0.5 * math.sqrt(math.pi))
        return erfcx(el.scale(root, strike)) * power * jnp.where(moves, _translation(z, shift), 1)


@jax.custom_jvp
def _translation(z: Array, shift: Array) -> Array:
    """exp(-z shift) at shift = 0, which is the only place where it is differentiated."""
    return jnp.ones_like(z)


_translation.defjvps(None, lambda step, value, z, shift: -z * step * value)


def option_on_exponential(law: Law, strike: Array, accuracy: Accuracy) -> Smile:
    """Options on exp(Y), which has mean 1, by the kernel strike / (z (z - 1)) at x = ln strike.

    The lines between the poles are Lewis's (2001).
    """
    live = strike > 0
    x = jnp.log(jnp.where(live, strike, 1))
    integral = invert(law, _Rational(lambda z: z * (z - 1), (0.0, 1.0)), x, live, accuracy)
    # Between the poles the integral is the call less 1, and also the put less the strike.
    between = (integral.line > 0) & (integral.line < 1)
    is_call = jnp.where(between, strike >= 1, integral.line > 0)
    value = integral.value + jnp.where(between, jnp.where(is_call, 1, strike), 0)
    price = _zero_unless(value, integral.error, live)
    return Smile.by_parity(exact(1.0), strike, price, is_call & live)


def option_on_level(law: Law, mean: Estimate, strike: Array, accuracy: Accuracy) -> Smile:
    """Options on a variable Y >= 0, by the kernel 1 / z²."""
    live = strike > 0
    value, error, line = invert(law, _Rational(lambda z: z * z), strike, live, accuracy)
    return Smile.by_parity(mean, strike, _zero_unless(value, error, live), (line > 0) & live)


def probability_above(law: Law, mass: Array, y: Array, accuracy: Accuracy) -> Estimate:
    """The measure of Y > y, for a measure of this total mass with no atom at y."""
    value, error, line = invert(law, _Rational(lambda z: z), y, y == y, accuracy)
    return Estimate(value + jnp.where(line < 0, mass, 0), error)


def option_on_root(
    law: Law, floor: Array, mean: Numeric, strike: Array, accuracy: Accuracy
) -> Smile:
    """Options on √Y, for a variable Y >= `floor` >= 0 with about this mean."""
    live = strike**2 > jnp.maximum(floor, 0)
    value, error, line = invert(law, _SquareRoot(), strike**2, live, accuracy)
    return Smile.by_parity(
        mean_of_root(law, mean), strike, _zero_unless(value, error, live), (line > 0) & live
    )


def mean_of_root(law: Law, mean: Numeric) -> Estimate:
    """E[√Y] = ∫₀^∞ (1 - E[exp(-s Y)]) s^-1.5 ds / (2 √π), for a variable Y >= 0.

    The integral for a constant with Y's mean is subtracted, so that little is left at small s,
    where rounding would be amplified. The rest is by the trapezoid rule in y, ln s = 8 sinh y.
    Halving its step squares its error, which the rule on every other node therefore gives.
    The `mean` is read from the law itself, unless that `adapts`: then it must be exact.
    """
    if not law.adapts:
        return _mean_of_root(law, None, int(by_precision(*_FIRST_FOR_ROOT)))

    def run(shared: tuple[Law, Numeric], x: Array, shift: Array) -> tuple[Array, Array]:
        value, error = _mean_of_root(shared[0].prepared(), shared[1], _FIRST_FOR_ADAPTIVE_ROOT)
        return value + 0 * x, error

    value, error = reversible(run)((law, mean), jnp.zeros(1))
    return Estimate(value[0], error)


def _laplace_rule(first: float) -> tuple[np.ndarray, np.ndarray]:
    """Nodes s and weights for ∫₀^∞ f(s) ds / s, from the node with this index."""
    y = _STEP * np.arange(first, by_precision(*_LAST_NODE))
    return np.exp(_STRETCH * np.sinh(y)), _STRETCH * _STEP * np.cosh(y)


def _halving_change(terms: Array) -> Array:
    """What the trapezoid rule on every other node would add to the sum of these terms."""
    return terms[::2].sum() - terms[1::2].sum()


def _mean_of_root(law: Law, mean: Numeric, first: int) -> Estimate:
    s, weights = _laplace_rule(first)
    found = law.cumulant(jnp.asarray(-s))
    cumulant = el.materialise(found.value.real)
    mean = -cumulant[0] / s[0] if mean is None else mean
    weights = weights / np.sqrt(4 * math.pi * s)
    terms = el.materialise(weights * (jnp.expm1(-s * mean) - jnp.expm1(cumulant)))
    value = jnp.where(mean == 0, 0, jnp.sqrt(jnp.where(mean == 0, 1, mean))) + terms.sum()
    error = (
        _SAFETY * _halving_change(terms) ** 2
        + _HEAD_SAFETY * jnp.abs(terms[0 if law.adapts else _HEAD_NODE])
        + limits().eps / math.sqrt(s[0]) * value
    )
    if not is_absent(found.error):
        error += (weights * jnp.exp(cumulant) * jnp.minimum(found.error, _LARGEST_ERROR)).sum()
    return Estimate(value, error)


def mean_of_log(law: Law) -> Estimate:
    """E[ln Y] = ∫₀^∞ (exp(-s) - E[exp(-s Y)]) ds / s, by the rule of `mean_of_root`, for Y > 0."""
    s, weights = _laplace_rule(by_precision(*_FIRST_FOR_LOG))
    found = law.cumulant(jnp.asarray(-s))
    terms = weights * (np.expm1(-s) - jnp.expm1(found.value.real))
    relative_error = jnp.minimum(found.error, _LARGEST_ERROR) + limits().eps
    inherited = (weights * jnp.exp(found.value.real) * relative_error).sum()
    rule_error = _SAFETY * (_halving_change(terms) ** 2 + jnp.abs(terms[-1]))
    return Estimate(terms.sum(), rule_error + inherited)


def density(law: Law, y: Array, accuracy: Accuracy) -> Estimate:
    """The density of a variable Y >= 0."""
    value, error, _ = invert(law, _Rational(jnp.ones_like), y, y > 0, accuracy)
    return non_negative(_zero_unless(value, error, y > 0))


def _zero_unless(value: Array, error: Array, live: Array) -> Estimate:
    """Exactly 0 where not `live`. Elsewhere the error never underflows, though the value may."""
    least = limits().tiny / limits().eps
    return Estimate(jnp.where(live, value, 0), jnp.where(live, error + least, 0))

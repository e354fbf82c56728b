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
    """Options on exp(Y), which has mean 1. The lines between the poles are Lewis's (2001)."""
    live = strike > 0
    x = jnp.log(jnp.where(live, strike, 1))
    integral = invert(law, _Rational(lambda z: z * (z - 1), (0.0, 1.0)), x, live, accuracy)
    # Between the poles the integral is the call less 1, and also the put less the strike.
    between = (integral.line > 0) & (integral.line < 1)
    is_call = jnp.where(between, strike >= 1, integral.line > 0)
    value = integral.value + jnp.where(between, jnp.where(is_call, 1, strike), 0)
    return Smile.by_parity(exact(1.0), strike, _known(value, integral.error, live), is_call & live)


def option_on_level(law: Law, mean: Estimate, strike: Array, accuracy: Accuracy) -> Smile:
    """Options on a variable Y >= 0."""
    live = strike > 0
    value, error, line = invert(law, _Rational(lambda z: z * z), strike, live, accuracy)
    return Smile.by_parity(mean, strike, _known(value, error, live), (line > 0) & live)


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
        mean_of_root(law, mean), strike, _known(value, error, live), (line > 0) & live
    )


def mean_of_root(law: Law, mean: Numeric) -> Estimate:
    """E[√Y] = ∫₀^∞ (1 - E[exp(-s Y)]) s^-1.5 ds / (2 √π), for a variable Y >= 0.

    The integral for a constant with Y's mean is subtracted, so that little is left at small s,
    where rounding would be amplified. The rest is by the trapezoid rule in y, ln s = 8 sinh y.
    Halving its step squares its error, which the rule on every other node therefore gives.
    The `mean` is read from the law itself, unless that `adapts`: then it must be exact.
    """
    if not law.adapts:
        return _mean_of_root(law, None, int(by_precision(-54, -33)))

    def run(shared: tuple[Law, Numeric], x: Array, shift: Array) -> tuple[Array, Array]:
        value, error = _mean_of_root(shared[0].prepared(), shared[1], -37)
        return value + 0 * x, error

    value, error = reversible(run)((law, mean), jnp.zeros(1))
    return Estimate(value[0], error)


def _mean_of_root(law: Law, mean: Numeric, first: int) -> Estimate:
    step = 1 / 32
    y = step * np.arange(first, by_precision(92, 63))
    s = np.exp(8 * np.sinh(y))
    found = law.cumulant(jnp.asarray(-s))
    cumulant = el.materialise(found.value.real)
    mean = -cumulant[0] / s[0] if mean is None else mean
    weights = 8 * step * np.cosh(y) / np.sqrt(4 * math.pi * s)
    terms = el.materialise(weights * (jnp.expm1(-s * mean) - jnp.expm1(cumulant)))
    value = jnp.where(mean == 0, 0, jnp.sqrt(jnp.where(mean == 0, 1, mean))) + terms.sum()
    halving = terms[::2].sum() - terms[1::2].sum()
    error = (
        1e3 * halving**2
        + 10 * jnp.abs(terms[0 if law.adapts else 4])
        + limits().eps / math.sqrt(s[0]) * value
    )
    if not is_absent(found.error):
        error += (weights * jnp.exp(cumulant) * jnp.minimum(found.error, 1e3)).sum()
    return Estimate(value, error)


def mean_of_log(law: Law) -> Estimate:
    """E[ln Y] = ∫₀^∞ (exp(-s) - E[exp(-s Y)]) ds / s, by the rule of `mean_of_root`, for Y > 0."""
    step = 1 / 32
    y = step * np.arange(by_precision(-66, -48), by_precision(92, 63))
    s, weights = np.exp(8 * np.sinh(y)), 8 * step * np.cosh(y)
    found = law.cumulant(jnp.asarray(-s))
    terms = weights * (np.expm1(-s) - jnp.expm1(found.value.real))
    halving = terms[::2].sum() - terms[1::2].sum()
    doubt = weights * jnp.exp(found.value.real) * (jnp.minimum(found.error, 1e3) + limits().eps)
    return Estimate(terms.sum(), 1e3 * (halving**2 + jnp.abs(terms[-1])) + doubt.sum())


def density(law: Law, y: Array, accuracy: Accuracy) -> Estimate:
    """The density of a variable Y >= 0."""
    value, error, _ = invert(law, _Rational(jnp.ones_like), y, y > 0, accuracy)
    return non_negative(_known(value, error, y > 0))


def _known(value: Array, error: Array, live: Array) -> Estimate:
    """Exactly 0 where not `live`. Elsewhere the error never underflows, though the value may."""
    least = limits().tiny / limits().eps
    return Estimate(jnp.where(live, value, 0), jnp.where(live, error + least, 0))

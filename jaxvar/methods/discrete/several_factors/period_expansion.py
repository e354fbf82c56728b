"""Periods of many lengths and drifts, as combinations of a few.

A period's operator is smooth in its length h and its carry c. It is expanded in Chebyshev
polynomials of h, and in powers of c less the mean carry.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxvar.core.records import Numeric
from jaxvar.methods.schedule import Schedule
from jaxvar.numerics import chebyshev

FEW_RETURNS = 29
_TERMS_FOR_FEW, _TERMS_FOR_MANY = (6, 3, 2), (4, 2, 1)
"""The polynomials in h for each power of c. With many returns each operator is nearly linear."""
_MARGIN = 1.05
"""The lengths' range is widened by this factor, so that it has a width even if they are equal."""


class PeriodExpansion(NamedTuple):
    """Term m is Σ `mixing`[m, l] ∂ᵈ/∂cᵈ of the operator at `lengths`[l] and `carry`, where d is
    `orders`[m]. A period has a row of weights for the terms, in `fine` and less exact in `coarse`.
    """

    lengths: Array
    carry: Array
    mixing: np.ndarray
    orders: np.ndarray
    fine: Array
    coarse: Array


def expanded(schedule: Schedule, flat_rates: bool, typical: Numeric) -> PeriodExpansion:
    """The schedule's periods, whose returns have the root mean square `typical`."""
    n_obs = len(schedule.lengths)
    is_sampled = np.arange(n_obs) < schedule.count
    if schedule.even:
        terms: tuple[int, ...] = (1,) if flat_rates else (1, 1, 1)
        lengths, polynomials = schedule.lengths[:1], jnp.ones((n_obs, 1))
    else:
        terms = _TERMS_FOR_FEW if n_obs <= FEW_RETURNS else _TERMS_FOR_MANY
        sampled = jnp.where(is_sampled, schedule.lengths, schedule.lengths[0])
        lengths, polynomials = _chebyshev_lengths(sampled, terms[0])
    orders = np.repeat(np.arange(len(terms)), terms)
    degrees = np.concatenate([np.arange(count) for count in terms])
    carry = schedule.carries.sum() / schedule.count
    excess = schedule.carries - carry
    powers = jnp.stack([excess**order / math.factorial(order) for order in range(len(terms))], 1)
    fine = polynomials[:, degrees] * powers[:, orders]
    # The coarse weights lack the last polynomial, and are off by about the next power.
    coarse = jnp.where((degrees == terms[0] - 1) & (degrees > 0), 0, fine)
    coarse *= 1 + jnp.where(orders == 2, jnp.abs(excess[:, None]) / typical, 0)
    return PeriodExpansion(
        lengths, carry, chebyshev.expansion(terms[0])[degrees], orders, fine, coarse
    )


def _chebyshev_lengths(lengths: Array, count: int) -> tuple[Array, Array]:
    """Chebyshev's nodes on the range of the lengths, and his polynomials at each length."""
    low, high = lax.stop_gradient((lengths.min() / _MARGIN, lengths.max() * _MARGIN))
    centre, half = (high + low) / 2, (high - low) / 2
    x = (centre - lengths) / half
    polynomials = [jnp.ones_like(x), x]
    while len(polynomials) < count:
        polynomials.append(2 * x * polynomials[-1] - polynomials[-2])
    return centre - half * np.cos(chebyshev.angles(count)), jnp.stack(polynomials, 1)

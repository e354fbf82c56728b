"""Options on a quantity whose law is a table at Chebyshev nodes."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxvar.core.precision import limits
from jaxvar.methods.base import Estimate, Smile
from jaxvar.numerics import chebyshev
from jaxvar.numerics.elementary import product

_ROUNDINGS = 100
"""The allowance for rounding in a table's mean, in units of the machine's epsilon."""
_NEWTON_STEPS = 3
"""Each squares the error of a kink, which starts from a linear interpolation between nodes."""
_LAST_TERMS = 4
"""So many coefficients at the end of a series stand for those that it leaves out."""


def mean(values: Array, masses: Array) -> Estimate:
    """The mean of a quantity that has these values at the nodes, with these masses."""
    terms = masses * values
    return Estimate(terms.sum(), _ROUNDINGS * limits().eps * jnp.abs(terms).sum())


def options(values: Array, masses: Array, strike: Array) -> Smile:
    """The values are monotone, or fall and then rise, so a put pays on one interval of the angle.

    Masses and values are cosine series in the angle, which integrate exactly up to the kinks.
    """
    n = len(values)
    index, expansion = np.arange(n), chebyshev.expansion(n).T
    series = product(jnp.stack([masses, masses * values]), expansion)
    above, lowest = values > strike[:, None], jnp.argmin(values)
    # On each side of the lowest value, the nearest node where the put is out of the money.
    left = jnp.where(above & (index <= lowest), index, -1).max(1)
    right = jnp.where(above & (index >= lowest), index, n).min(1)

    kinks = _kinks(values, product(values, expansion), index, strike, left, right)[..., None]
    # ∫ cos(k angle) from 0 to each kink; the put is strike × probability - partial mean.
    integrals = jnp.sin(kinks * index) / np.maximum(index, 1) + kinks * (index == 0)
    pays = left < right
    probability, partial = product(series, (integrals[1] - integrals[0]).T) * (n / math.pi) * pays

    missed = ~above & ((index <= left[:, None]) | (index >= right[:, None]))
    error = (missed * jnp.abs(masses * (strike[:, None] - values))).sum(1)
    truncation = jnp.abs(series[:, -_LAST_TERMS:]).sum(1)
    error += (truncation * jnp.stack([strike, 1 + 0 * strike], 1)).sum(1)
    forward = mean(values, masses)
    put = Estimate(strike * probability - partial, error + forward.error * pays)
    return Smile.by_parity(forward, strike, put, is_call=False)


def _kinks(
    values: Array, series: Array, index: np.ndarray, strike: Array, left: Array, right: Array
) -> Array:
    """The two angles where the values' cosine `series` meets each strike, or else 0 and π.

    `index` numbers the series' terms. The angles lie just after the node `left`, and just before
    `right`. Newton's steps carry derivatives.
    """
    n = len(values)
    cell = jnp.clip(jnp.stack([left, right - 1]), 0, n - 2)
    found = jnp.stack([left >= 0, right < n]) & (left < right)
    before, after = lax.stop_gradient((values[cell] - strike, values[cell + 1] - strike))
    start = (cell + 0.5 + before / jnp.where(before == after, 1, before - after)) * math.pi / n

    def newton(_: int, angle: Array) -> Array:
        phases = angle[..., None] * index
        slope = product(jnp.sin(phases), index * series)
        step = (product(jnp.cos(phases), series) - strike) / jnp.where(slope == 0, 1, slope)
        return jnp.where(found & (jnp.abs(step) < math.pi / n), angle + step, angle)

    start = jnp.where(found, start, np.array([[0], [math.pi]]))
    return lax.fori_loop(0, _NEWTON_STEPS, newton, start)

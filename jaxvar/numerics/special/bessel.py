"""Spherical Bessel functions j₀, ..., jₙ₋₁ of a real argument x, which is not differentiated.

For |x| above 5/8 of n they come from the upward recurrence. Below, where that is unstable, they
come from Miller's downward one in Jₖ = jₖ (2k + 1)!! / xᵏ, which is regular at 0.
"""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxvar.core import platform
from jaxvar.core.records import Numeric
from jaxvar.numerics import elementary as el

_Pair = tuple[Array, Array]
_UPWARD_FROM = 5 / 8
"""Of n. Tuned: lower, the upward recurrence amplifies more rounding in the orders above |x|;
higher, Miller's must start further up."""
_EXTRA_ORDERS = 13
"""How many orders above n Miller's recurrence starts, so that its arbitrary start is forgotten."""


def spherical_bessel(n: int, x: Array) -> Array:
    """The functions, stacked on a first axis. On a CPU this is a loop, and so little code."""
    unroll = platform.choices().unrolls
    small, small_x, inverse, first = _split(n, x)
    orders = np.arange(n + _EXTRA_ORDERS)
    last, scaled = lax.scan(
        lambda pair, k: (_down(pair, k, small_x), pair[1]),
        (0 * small_x, 0 * small_x + 1),
        orders,
        reverse=True,
        unroll=unroll,
    )

    def step(state: tuple[_Pair, Array], k: Numeric) -> tuple[tuple[_Pair, Array], Array]:
        """jₖ, from the upward pair or as Jₖ times the factor xᵏ / (2k + 1)!!, normalised."""
        pair, factor = state
        following = _up(pair, k, inverse), factor * small_x / (2 * k + 3)
        return following, jnp.where(small, factor * scaled[k], pair[1])

    return lax.scan(step, (first, _normalisation(last, small_x)), orders[:n], unroll=unroll)[1]


def spherical_bessel_sum(
    series: Sequence[Sequence[Array]], weights: Sequence[Array], x: Array
) -> Array:
    """Σᵢ weights[i] Σₖ series[i][k] jₖ(x). This is unrolled, and fuses into one fast kernel."""
    n = len(series[0])
    small, small_x, inverse, pair = _split(n, x)
    upward = [0 * x] * len(series)
    for k in range(n):
        upward = [total + terms[k] * pair[1] for total, terms in zip(upward, series, strict=True)]
        pair = _up(pair, k, inverse)
    downward, pair = [0 * x] * len(series), (0 * x, 0 * x + 1)
    for k in reversed(range(n + _EXTRA_ORDERS)):
        if k < n:
            ratio = small_x * (1 / (2 * k + 3))
            downward = [
                total * ratio + terms[k] * pair[1]
                for total, terms in zip(downward, series, strict=True)
            ]
        pair = _down(pair, k, small_x)
    down, up = (
        sum(w * total for w, total in zip(weights, sums, strict=True))
        for sums in (downward, upward)
    )
    return jnp.where(small, down * _normalisation(pair, small_x), up)


def _split(n: int, x: Array) -> tuple[Array, Array, Array, _Pair]:
    """Where x is small; x there; and elsewhere 1 / x and (j₋₁, j₀)."""
    small = jnp.abs(x) < _UPWARD_FROM * n
    large_x = jnp.where(small, n, x)
    inverse, (cos, sin) = 1 / large_x, el.cos_sin(large_x)
    return small, jnp.where(small, x, 0), inverse, (cos * inverse, sin * inverse)


def _up(pair: _Pair, k: Numeric, inverse: Array) -> _Pair:
    """From (jₖ₋₁, jₖ) to (jₖ, jₖ₊₁)."""
    return pair[1], (2 * k + 1) * inverse * pair[1] - pair[0]


def _down(pair: _Pair, k: Numeric, x: Array) -> _Pair:
    """From (Jₖ₊₁, Jₖ) to (Jₖ, Jₖ₋₁)."""
    return pair[1], pair[1] - x * x * (1 / ((2 * k + 1) * (2 * k + 3))) * pair[0]


def _normalisation(last: _Pair, x: Array) -> Array:
    """The factor that makes x J₀ = sin x and J₋₁ = cos x."""
    return 1 / jnp.sqrt((x * last[0]) ** 2 + last[1] ** 2)

"""The transform of a Lévy process's squared increment: Keller-Ressel and Muhle-Karbe (2013).

By their Theorem 4.7, E[exp(-s Y²)] is the mean of Y's characteristic function at √(2s) Z. A normal
part of the return, with or without normal jumps, is integrated exactly instead.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import gammaln

from jaxvar.core.precision import limits
from jaxvar.core.records import Numeric, is_absent
from jaxvar.methods.discrete.sampling import Sampling
from jaxvar.models.base import Model
from jaxvar.models.protocols import NormalJumpLaw
from jaxvar.numerics import elementary as el
from jaxvar.numerics.gaussian_mean import log_gaussian_mean
from jaxvar.numerics.inversion.lines import Cumulant, Law

_LEAST_RATE = 1e-3
"""Poisson's sum is as long as at this mean, so that a derivative in a rate of 0 has its terms."""
_LAST_TERM = 1e-2
"""It ends at a weight of this share of a rounding."""
_TYPICAL_JUMP = 0.1
"""As a share of the largest one, whose chance is about exp(-20)."""


class LevySquares(Law):
    """The sum of the squared log returns over these periods, divided by `unit`."""

    sampling: Sampling
    unit: Numeric

    @property
    def adapts(self) -> bool:
        return True

    def cumulant(self, z: Array) -> Cumulant:
        s, sampling = el.as_complex(z) * (-1 / self.unit), self.sampling
        schedule, distinct = sampling.schedule, sampling.count
        if sampling.even_lengths and sampling.even_carries:
            distinct = jnp.minimum(2, sampling.count) if sampling.has_moved else 1
        carries = schedule.carries.at[0].add(schedule.moved)

        def add(i: Numeric, total: tuple[Array, Array]) -> tuple[Array, Array]:
            """The last distinct period stands for all that follow it."""
            log, error = log_squared_return(schedule.model, schedule.lengths[i], carries[i], s)
            copies = jnp.where(i < distinct - 1, 1, sampling.count - i)
            return total[0] + copies * unwrapped(log), total[1] + copies * error

        value, error = repeated(distinct, add, (jnp.zeros_like(s), jnp.zeros(s.shape)))
        return Cumulant(value, 0, ripple(schedule.model, schedule.lengths.sum(), s), error)


def repeated(count: Numeric, step: Callable[[Numeric, Any], Any], state: Any) -> Any:
    """`fori_loop`, with no loop to compile for a literal 1."""
    if isinstance(count, int) and count == 1:
        return step(0, state)
    return lax.fori_loop(0, count, step, state)


def unwrapped(log: Array) -> Array:
    """Logarithms, on the branches that are continuous along the last axis."""
    return log + 1j * lax.stop_gradient(jnp.unwrap(log.imag) - log.imag)


def ripple(model: Model, t: Numeric, s: Array) -> Numeric:
    """How much jumps of nearly one size can lift the transform again, farther up a line."""
    terms = lax.stop_gradient([part.exponent(t, 0, -s, 0).jumps for part in normal_jumps(model)])
    return sum(rate * (jnp.abs(x) - x.real) for ((rate, x),) in terms)


def normal_jumps(model: Model) -> list[NormalJumpLaw]:
    parts = jax.tree.leaves(model, is_leaf=lambda part: isinstance(part, NormalJumpLaw))
    return [part for part in parts if isinstance(part, NormalJumpLaw)]


def log_squared_return(model: Model, h: Numeric, carry: Numeric, s: Array) -> tuple[Array, Array]:
    """ln E[exp(-s r²)] for the log return r over a time h, and its error, for Re s >= 0."""
    parts = [part for part in model.split()[1] if not is_absent(part.largest_jump)]
    normal = next((part for part in parts if isinstance(part, NormalJumpLaw)), None)
    rest = [part for part in parts if part is not normal]
    variance = h * model.variance_line()[0]
    mean = carry - variance / 2

    def given(m: Numeric, v: Numeric) -> tuple[Array, Array]:
        """With a normal part of mean m and variance v."""
        damped = s * el.reciprocal(1 + 2 * s * v)
        value, error = _shifted(rest, h, m, damped) if rest else (-damped * m * m, 0 * s.real)
        return value - 0.5 * el.log1p(2 * s * v), error

    if normal is None:
        return given(mean, variance)
    intensity, size, deviation = normal.normal_jumps()
    rate = intensity * h
    mean -= rate * (normal.growth() - 1)
    scale = lax.stop_gradient(-0.5 * el.log1p(2 * s * variance))

    def add(state: tuple[Array, ...]) -> tuple[Array, ...]:
        n, weight, total, excess, doubt = state
        value, error = given(mean + n * size, variance + n * deviation**2)
        term = weight * el.exp(value - scale)
        excess += weight * el.expm1(value - scale)
        return n + 1, weight * rate / (n + 1), total + term, excess, doubt + el.size(term) * error

    def more(state: tuple[Array, ...]) -> Array:
        n = state[0]
        tail = n * jnp.log(rate + _LEAST_RATE) - gammaln(n + 1) - rate
        return (n < rate + 1) | (tail > math.log(_LAST_TERM * limits().eps))

    first: tuple[Array, ...] = (jnp.zeros(()), jnp.exp(-rate), 0 * scale, 0 * scale, 0 * scale.real)
    _, _, total, excess, doubt = lax.while_loop(more, add, first)
    # Near 1 the sum's excess over 1 has the digits, which the number of returns multiplies.
    near = el.size(excess) < 0.5
    log = jnp.where(near, el.log1p(jnp.where(near, excess, 0)), el.log(total))
    rounding = 4 * limits().eps * jnp.minimum(el.size(lax.stop_gradient(log)), 1)
    return scale + log, doubt / jnp.abs(total) + rounding


def _shifted(parts: list[Any], h: Numeric, m: Numeric, s: Array) -> tuple[Array, Array]:
    """ln E[exp(-s (m + Y)²)] for the sum Y of these jump processes over a time h, and its error."""

    def exponent(omega: Array) -> Array:
        return 1j * omega * m + sum(part.exponent(h, 1j * omega, 0, 0).value for part in parts)

    scale = sum(
        _TYPICAL_JUMP * p.largest_jump + jnp.sqrt(p.mean_quadratic_variation(h)) for p in parts
    )
    return log_gaussian_mean(exponent, s, lax.stop_gradient(scale + jnp.abs(m)))

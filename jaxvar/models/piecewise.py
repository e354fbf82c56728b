"""A parameter that is constant between dates."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxvar.core.precision import limits
from jaxvar.core.records import Numeric, TermStructure, is_term_structure, knots, number


class Piecewise(TermStructure):
    """`values[0]` until `times[0]`, then `values[1]`, and so on: one more value than times.

    Examples:
        >>> theta = jv.Piecewise(times=[0.25, 1.0], values=[0.04, 0.05, 0.06])
        >>> model = jv.heston(v0=0.04, kappa=2.0, theta=theta, eps=0.5, rho=-0.7)
    """

    values: Numeric = number()

    def __post_init__(self) -> None:
        self.require_lengths(extra=1)
        super().__post_init__()


def averaged(tree: Any, start: Numeric, end: Numeric) -> Any:
    """A model or a parameter, with each `Piecewise` replaced by its mean over a period."""

    def mean(level: Any) -> Any:
        if not isinstance(level, Piecewise):
            return level
        length = jnp.maximum(end - start, limits().eps)
        share = jnp.where(start >= level.times, 1, jnp.maximum(end - level.times, 0) / length)
        return level.values[0] + (jnp.diff(level.values) * share).sum()

    return jax.tree.map(mean, tree, is_leaf=is_term_structure)


def pieces(tree: Any, start: Numeric, t: Numeric) -> tuple[Array, Array]:
    """The starts and ends of the parts of a period over which every `Piecewise` is constant."""
    times = jnp.sort(knots(tree))
    inner = jnp.where(times <= start, start, jnp.where(times < start + t, times, start + t))
    return jnp.append(start, inner), jnp.append(inner, start + t)


def weighted_integral(
    level: Numeric, integral: Callable[[Array], Array], whole: Array, start: Numeric, t: Numeric
) -> Array:
    """∫ level(s) f(start + t - s) ds over [start, start + t], for a number or a `Piecewise`.

    `integral` is the antiderivative of f that vanishes at 0, and `whole` its value at t.
    """
    if not isinstance(level, Piecewise):
        return level * whole

    def after(time: Array) -> Array:
        remaining = jnp.where(start + t > time, start + t - time, 0)
        return integral(jnp.where(time <= start, t, remaining))

    changes = jnp.diff(level.values).astype(whole.dtype)
    later = jnp.tensordot(changes, jax.vmap(after)(level.times), 1, precision="highest")
    return level.values[0] * whole + later

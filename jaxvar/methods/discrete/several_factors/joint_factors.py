"""A sum of independent affine models, seen as one affine model of all their factors."""

import jax.numpy as jnp
from jax import Array

from jaxvar.core.records import Numeric, knots
from jaxvar.models.affine.base import Affine
from jaxvar.models.base import Model, searches_of
from jaxvar.models.process import offers


def has_affine_factors(model: Model) -> bool:
    """Whether the model has factors, each of which is affine, the same at all times, and never
    negative."""
    with_factors, _ = model.split()
    ranges = searches_of(model)
    return (
        bool(model.state_names)
        and not knots(model).size
        and all(offers(part, Affine) for part in with_factors)
        and all(ranges[name][0].low >= 0 for name in model.state_names)
    )


def factors_today(model: Model) -> Array:
    """The factors y, in the order of `joint_coefficients`."""
    return jnp.stack([y for part in model.split()[0] for y in part.initial_state])


def joint_coefficients(
    model: Model, t: Numeric, u: Numeric, w: Numeric, b: Numeric, steps: int
) -> tuple[Array, Array]:
    """A and B in E[exp(u X_t + w [X]_t + b·y_t)] = exp(A + B·y), leaving out any Lévy parts.

    The first axis of b and of B runs over the factors. An equation with no closed form is solved
    in so many `steps`.
    """
    remaining, constant, loadings = iter(b), 0, []
    for part in model.split()[0]:
        own = tuple(next(remaining) for _ in part.state_names)
        found = part.coefficients_in_steps(steps, t, u, w, own)
        constant += found.constant
        loadings += found.loadings
    first, *others = jnp.broadcast_arrays(constant, *loadings)
    return first, jnp.stack(others)


def levy_exponent(model: Model, t: Numeric, u: Array) -> Numeric:
    """What the parts without factors add to A."""
    return sum(part.exponent(t, u, 0, 0).value for part in model.split()[1])


def exponent_today(model: Model, constant: Array, loadings: Array) -> Array:
    """A + B·y at today's factors."""
    return constant + sum(b * y for b, y in zip(loadings, factors_today(model), strict=True))

"""Where each factor spends its time while returns are sampled: the weight of the projection."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvar.core.records import Numeric
from jaxvar.methods.discrete.several_factors.joint_factors import exponent_today, joint_coefficients
from jaxvar.models.base import Model
from jaxvar.numerics.elementary import product

_POINTS, _LOWEST, _RATIO = 88, 2e-3, 2**0.25
"""Geometric points from 1/500 of the mean variance to 7000 times it, which holds a crash."""
_STAGES, _STRIDE = 8, 2
"""The blur is a sum of so many exponential variables, with rates so many points apart. Its
deviation is 44% of its mean."""
_DATES = 6
_SOLVER_STEPS = 24


class Occupation(NamedTuple):
    """A measure under which the factors are independent: a row of `masses` for each."""

    points: Array
    masses: Array


def occupation(model: Model, first: Numeric, span: Numeric, variance: Numeric) -> Occupation:
    """The law of each factor at a random time in the `span` after `first`, somewhat blurred.

    If Z is a sum of exponential variables with the rates p_i, P(y < Z) = Σ c_i E[exp(-p_i y)]. So
    the factor's Laplace transform gives its distribution function, with a blurred level Z.
    """
    points = variance * _LOWEST * _RATIO ** np.arange(_POINTS)
    stages = _RATIO ** (_STRIDE * np.arange(_STAGES))
    shares = [np.prod([p / (p - own) for p in stages if p != own]) for own in stages]
    # Each Z has its mean between two points, so that all of them share one ladder of rates.
    reach = _STRIDE * (_STAGES - 1)
    ladder = _RATIO ** (reach - 0.5 - np.arange(_POINTS - 1 + reach))
    transform = _mean_transform(model, first, span, (1 / stages).sum() / points[0] * ladder)
    below = sum(
        share * transform[:, reach - _STRIDE * i :][:, : _POINTS - 1]
        for i, share in enumerate(shares)
    )
    return Occupation(points, jnp.maximum(jnp.diff(below, prepend=0.0, append=1.0), 0))


def _mean_transform(model: Model, first: Numeric, span: Numeric, rates: Array) -> Array:
    """E[exp(-rate y)] in a row for each factor, averaged over dates that crowd at the start."""
    roots = (np.arange(_DATES) + 0.5) / _DATES
    dates = first + span * roots[:, None] ** 2
    loadings = -np.eye(len(model.state_names))[..., None, None] * rates
    found = joint_coefficients(model, dates, 0, 0, loadings, _SOLVER_STEPS)
    return product(roots / roots.sum(), jnp.exp(exponent_today(model, *found).real))

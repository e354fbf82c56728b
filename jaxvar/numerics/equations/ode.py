"""Stiff autonomous equations that act element by element and move fastest at their start."""

import math
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxvar.core import platform
from jaxvar.core.precision import by_precision
from jaxvar.core.records import Numeric
from jaxvar.numerics import elementary as el

State = tuple[Array, ...]

STEPS = 48
"""They solve the Riccati equations of the affine models to about 1e-10."""

_ORDER = (8, 4)
"""In 64 and in 32 bits. Extrapolation's weights grow quickly with it, and amplify rounding."""


def graded_time(t: Numeric, rate: Array, fraction: Numeric) -> Array:
    """The time that is this fraction of the way to t, evenly in about ln(1 + rate s)."""
    stretch = jnp.log(2 + lax.stop_gradient(rate * t))
    return t * jnp.expm1(stretch * fraction) / jnp.expm1(stretch)


def _extrapolation(counts: range) -> list[float]:
    """The weights that cancel the errors of Euler's rule with these numbers of steps."""
    return [math.prod(n / (n - m) for m in counts if m != n) for n in counts]


def integrate(
    field: Callable[[State], tuple[Numeric, ...]],
    stiffness: Callable[[State], tuple[Numeric, ...]],
    start: State,
    t: Numeric,
    rate: Array,
    steps: int = STEPS,
) -> tuple[State, State]:
    """y(t) for y' = field(y), and its error: Deuflhard's (1985) linearly implicit extrapolation.

    `stiffness` is roughly the diagonal of the field's Jacobian, and `rate` the speed of the first
    change. The steps are a smooth function of the arguments, so the result is one too.

    Each step h is taken by Euler's rule in n = 1, 2, ... substeps, each of which adds
    h field / (n - h stiffness), and the results are extrapolated to n = ∞. The error is the change
    from leaving out n = 1.
    """
    order = int(by_precision(*_ORDER))
    column = (-1, *[1] * start[0].ndim)
    counts = np.arange(1.0, order + 1).reshape(column)
    weights = np.reshape(_extrapolation(range(1, order + 1)), column)
    error_weights = weights - np.reshape([0, *_extrapolation(range(2, order + 1))], column)

    def step(carry: tuple[State, State], h: Array) -> tuple[tuple[State, State], None]:
        y, error = carry
        gains = [h * el.reciprocal(counts - h * slope) for slope in stiffness(y)]

        def substep(k: Array, changes: State) -> State:
            slopes = field(tuple(value + change for value, change in zip(y, changes, strict=True)))
            return tuple(
                jnp.where(k < counts, change + gain * slope, change)
                for change, gain, slope in zip(changes, gains, slopes, strict=True)
            )

        none = tuple(jnp.zeros((order, *value.shape), value.dtype) for value in y)
        changes = lax.fori_loop(0, order, substep, none, unroll=platform.choices().unrolls)
        y = tuple(
            value + (weights * change).sum(0) for value, change in zip(y, changes, strict=True)
        )
        # Mean reversion forgets an error as it does any other disturbance.
        error = tuple(
            old * jnp.minimum(jnp.exp((h * slope).real), 1)
            + el.size((error_weights * change).sum(0))
            for old, change, slope in zip(error, changes, stiffness(y), strict=True)
        )
        return (y, lax.stop_gradient(error)), None

    times = graded_time(t, rate, np.linspace(0, 1, steps + 1).reshape(column))
    errors = tuple(jnp.zeros(value.shape) for value in start)
    return lax.scan(step, (start, errors), jnp.diff(times, axis=0))[0]

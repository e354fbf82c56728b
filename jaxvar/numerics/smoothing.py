"""The mean of an analytic function at a normal argument of complex variance.

Since exp(w x²) = E[exp(√(2w) Z x)] for a standard normal Z, this turns the exponent of a Lévy
process into that of its quadratic variation (Keller-Ressel and Muhle-Karbe, 2013).
"""

import functools
import math
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxvar.core.precision import limits
from jaxvar.core.records import Numeric
from jaxvar.numerics import elementary as el

_STEP, _SCALE = 0.15, 3.0
"""The trapezoid rule's step in y, and x / y far from 0. Nodes there are 0.45 apart, at which the
rule integrates the normal density to rounding, with room left for the function's own variation."""
_FIRST_NODE, _LAST_NODE = -112, 48
"""The range of y, in steps. It takes |x| from 1e-14 to 21."""
_KNEE, _KNEE_WIDTH = -12, 2.5
"""Below about this y the nodes close in on 0 double-exponentially, which saves most of them."""
_FARTHEST_CENTRE = 12.0
"""The normal density may be centred so far from 0, and keep 9 deviations within the nodes."""
_SERIES_BELOW = 2000
"""The series in w is used where |w| is below the squared distance to a cut, over this. The series
is only asymptotic, but there its last term is down to 1e-14."""
_SERIES = [0.0, *(math.factorial(2 * n) / math.factorial(n) for n in range(1, 10))]
"""E[(√2 Z)²ⁿ] = (2n)! / n!, but for n = 0, whose term is added apart."""
_RISK_SAFETY, _ROUNDINGS = 100, 20
"""The reported error counts the rule's estimated error, and rounding, so many times. Tuned."""


def _rule() -> tuple[np.ndarray, np.ndarray]:
    """The trapezoid rule on the real line, graded towards 0, where singularities may come close.

    The nodes are x = ±scale ln(1 + exp(graded(y))): even far out, and geometric near 0.
    """
    y = _STEP * np.arange(_FIRST_NODE, _LAST_NODE)
    bend = np.exp(-(y - _KNEE) / _KNEE_WIDTH)
    graded, slope = y - _KNEE_WIDTH * bend, 1 + bend
    x, weights = np.logaddexp(0, graded), _STEP * slope / (1 + np.exp(-graded))
    return _SCALE * np.append(x, -x), _SCALE * np.tile(weights, 2)


def _risk(origin: Numeric, direction: Array, cuts: Sequence[tuple[Array, int]]) -> Array:
    """The rule's relative error on the line origin + direction x. A cut is its end and its side.

    A singularity at a distance d from a trapezoid rule of spacing h costs exp(-2π d / h), times
    the normal density there. Moving the line off 0 amplifies rounding by exp(Im(centre)² / 2).
    """
    centre, total = -origin / direction, jnp.zeros(())
    for point, side in cuts:
        x = (point - origin) / direction
        spacing = _STEP * jnp.minimum(jnp.abs(x), _SCALE)
        clearance = jnp.maximum(-side * x.imag, 0) * 2 * math.pi / spacing
        density = jnp.minimum(jnp.exp(-((x - centre) ** 2).real / 2), 1)
        total += density * jnp.exp(-clearance) * jnp.minimum(jnp.abs(x), 1)
    rounding = limits().eps * jnp.exp(centre.imag**2 / 2)
    return total + jnp.where(jnp.abs(centre.real) < _FARTHEST_CENTRE, rounding, jnp.inf)


def smoothed(
    function: Callable[[Array], Array], w: Numeric, right: Sequence[Array], left: Sequence[Array]
) -> tuple[Array, Array]:
    """E[f(√(2w) Z)] for Re w <= 0, and its error.

    f is analytic but for cuts that run from the points `right` to the right, and from `left` to
    the left. The path of √(2w) Z is a line through 0, or if that comes near a cut, a parallel one
    through the gap between the cuts. For small w, Cauchy's integral gives the series in w instead.
    """
    w = el.as_complex(w)
    points = [el.as_complex(p) for p in lax.stop_gradient((*right, *left))]
    cuts = list(zip(points, [1] * len(right) + [-1] * len(left), strict=True))
    radius = functools.reduce(jnp.minimum, map(jnp.abs, points))
    small = _SERIES_BELOW * jnp.abs(w) < radius**2
    direction = 1j * el.sqrt(-2 * jnp.where(small, -1, w))
    held_direction = lax.stop_gradient(jnp.where(w == 0, 1j * limits().eps, 1j * el.sqrt(-2 * w)))

    gap = 1j * points[0].imag
    risk_direct, risk_moved = _risk(0.0, held_direction, cuts), _risk(gap, held_direction, cuts)
    origin = el.materialise(jnp.where((risk_moved < risk_direct) & ~small, gap, 0))
    centre = el.materialise(-origin * el.reciprocal(direction))
    # A wider ring than the series needs would only have larger values to cancel.
    ring = jnp.minimum(radius, 1 + math.sqrt(_SERIES_BELOW / 2) * jnp.abs(held_direction)) / 2
    x, weights = _rule()
    circle = np.exp(2j * math.pi * np.arange(len(x)) / len(x))

    def node(row: tuple[Numeric, Numeric, Numeric]) -> tuple[Array, Array]:
        """A value of f, on the line or on the ring, and its weight."""
        x, weight, turn = row
        on_ring = ring * turn
        series = el.horner(_SERIES, jnp.where(small, w, 0) * (jnp.conj(turn) / ring) ** 2)
        normal = el.scale(el.exp(-0.5 * (x - centre) ** 2), weight / math.sqrt(2 * math.pi))
        value = function(el.materialise(jnp.where(small, on_ring, origin + direction * x)))
        return value, jnp.where(small, series / len(circle), normal)

    # The last row, of no weight, is the origin itself.
    rows = (np.append(x, 0), np.append(weights, 0), np.append(circle, 0))
    values, masses = jax.vmap(node)(rows)
    base = values[-1]
    terms = el.materialise(masses[:-1] * (values[:-1] - base))
    size = lax.stop_gradient(el.size(terms).sum(0))
    risk = jnp.where(small, risk_direct, jnp.minimum(risk_direct, risk_moved))
    error = _RISK_SAFETY * risk * (size + el.size(base))
    return base + terms.sum(0), lax.stop_gradient(error + _ROUNDINGS * limits().eps * size)

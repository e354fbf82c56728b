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

_STEP, _SCALE, _SHIFT = 0.15, 3.0, 12.0
_SMALL = 2000
_SERIES = [0.0, *(math.factorial(2 * n) / math.factorial(n) for n in range(1, 10))]


def _rule() -> tuple[np.ndarray, np.ndarray]:
    """The trapezoid rule on the real line, graded towards 0, where singularities may come close."""
    y = _STEP * np.arange(-112, 48)
    graded, slope = y - 2.5 * np.exp(-(y + 12) / 2.5), 1 + np.exp(-(y + 12) / 2.5)
    x, weights = np.logaddexp(0, graded), _STEP * slope / (1 + np.exp(-graded))
    return _SCALE * np.append(x, -x), _SCALE * np.tile(weights, 2)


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
    sides = [1] * len(right) + [-1] * len(left)
    radius = functools.reduce(jnp.minimum, map(jnp.abs, points))
    small = _SMALL * jnp.abs(w) < radius**2
    direction = 1j * el.sqrt(-2 * jnp.where(small, -1, w))
    fixed = lax.stop_gradient(jnp.where(w == 0, 1j * limits().eps, 1j * el.sqrt(-2 * w)))

    def risk(origin: Numeric) -> Array:
        """The weight with which the singularities spoil the rule on the line through `origin`."""
        centre, total = -origin / fixed, jnp.zeros(())
        for point, side in zip(points, sides, strict=True):
            x = (point - origin) / fixed
            spacing = _STEP * jnp.minimum(jnp.abs(x), _SCALE)
            clear = jnp.maximum(-side * x.imag, 0) * 2 * math.pi / spacing
            weight = jnp.minimum(jnp.exp(-((x - centre) ** 2).real / 2), 1)
            total += weight * jnp.exp(-clear) * jnp.minimum(jnp.abs(x), 1)
        lost = limits().eps * jnp.exp(centre.imag**2 / 2)
        return total + jnp.where(jnp.abs(centre.real) < _SHIFT, lost, jnp.inf)

    gap = 1j * points[0].imag
    direct, moved = risk(0.0), risk(gap)
    origin = el.materialise(jnp.where((moved < direct) & ~small, gap, 0))
    centre = el.materialise(-origin * el.reciprocal(direction))
    # A wider ring than the series needs would only have larger values to cancel.
    ring = jnp.minimum(radius, 1 + math.sqrt(_SMALL / 2) * jnp.abs(fixed)) / 2
    x, weights = _rule()
    circle = np.exp(2j * math.pi * np.arange(len(x)) / len(x))

    def node(row: tuple[Numeric, Numeric, Numeric]) -> tuple[Array, Array]:
        x, weight, turn = row
        around = ring * turn
        series = el.horner(_SERIES, jnp.where(small, w, 0) * (jnp.conj(turn) / ring) ** 2)
        normal = el.scale(el.exp(-0.5 * (x - centre) ** 2), weight / math.sqrt(2 * math.pi))
        value = function(el.materialise(jnp.where(small, around, origin + direction * x)))
        return value, jnp.where(small, series / len(circle), normal)

    # The last row, of no weight, is the origin itself.
    rows = (np.append(x, 0), np.append(weights, 0), np.append(circle, 0))
    values, masses = jax.vmap(node)(rows)
    base = values[-1]
    terms = el.materialise(masses[:-1] * (values[:-1] - base))
    size = lax.stop_gradient(el.size(terms).sum(0))
    error = 100 * jnp.where(small, direct, jnp.minimum(direct, moved)) * (size + el.size(base))
    return base + terms.sum(0), lax.stop_gradient(error + 20 * limits().eps * size)

"""The exponential of a stiff matrix times a vector."""

import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import lu_factor, lu_solve
from numpy.polynomial import Polynomial

from jaxvar.core.precision import by_precision
from jaxvar.core.records import Numeric
from jaxvar.numerics.elementary import product

MOST_STEPS = 12


def _pade(degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Poles and residues of the Padé approximant of exp whose numerator is one degree lower."""

    def polynomial(n: int, sign: int) -> Polynomial:
        return Polynomial(
            [sign**j * math.comb(n, j) / math.perm(2 * degree - 1, j) for j in range(n + 1)]
        )

    poles = polynomial(degree, -1).roots().astype(complex)
    gaps = (poles[:, None] - poles + np.eye(degree)).prod(1)
    residues = polynomial(degree - 1, 1)(poles) / gaps  # up to a factor, which exp(0) = 1 sets
    return poles, residues / -(residues / poles).sum().real


def propagate(matrix: Array, vector: Array, steps: Numeric) -> Array:
    """exp(matrix) vector, in up to `MOST_STEPS` equal steps of a Padé approximant.

    The approximant vanishes at infinity, so the size of the matrix does not limit the step. Its
    poles are factorised once, and derivatives reuse the factors.
    """
    poles, residues = _pade(int(by_precision(6, 4)))
    real = not jnp.iscomplexobj(matrix) and not jnp.iscomplexobj(vector)
    if real:
        poles, residues = poles[poles.imag > 0], 2 * residues[poles.imag > 0]
    matrix = matrix / steps
    fixed = lax.stop_gradient(matrix)
    factors = lu_factor(fixed - poles[:, None, None] * np.eye(len(vector)))

    def solver(transposed: int) -> Callable[[Any, Array], Array]:
        return lambda _, rows: lu_solve(factors, rows[..., None], transposed)[..., 0]

    def step(old: Array, k: Numeric) -> tuple[Array, None]:
        solutions = lax.custom_linear_solve(
            lambda rows: product(rows, matrix.T) - poles[:, None] * rows,
            jnp.broadcast_to(old.astype(complex), (len(poles), len(old))),
            solver(0),
            solver(1),
        )
        new = product(residues, solutions)
        return jnp.where(k < steps, new.real if real else new, old), None

    start = vector if real else vector.astype(complex)
    return lax.scan(step, start, np.arange(MOST_STEPS))[0]

"""The exponential of a stiff matrix times a vector."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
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


@jax.custom_batching.custom_vmap
def _inverse(matrices: Array) -> Array:
    """On a CPU one at a time, also under vmap.

    jaxlib spreads a batch over XLA's own threads and waits for them, so two batches at once can
    leave no thread to do the work, and hang.
    """
    if jax.default_backend() != "cpu":
        return jnp.linalg.inv(matrices)
    flat = matrices.reshape(-1, *matrices.shape[-2:])
    return lax.map(jnp.linalg.inv, flat).reshape(matrices.shape)


_inverse.def_vmap(lambda size, batched, matrices: (_inverse(matrices), batched[0]))


def propagate(matrix: Array, vector: Array, steps: Numeric) -> Array:
    """exp(matrix) vector, in up to `MOST_STEPS` equal steps of a Padé approximant.

    The approximant vanishes at infinity, so the size of the matrix does not limit the step. The
    matrix is inverted once at each pole, and derivatives reuse the inverses.
    """
    poles, residues = _pade(int(by_precision(6, 4)))
    real = not jnp.iscomplexobj(matrix) and not jnp.iscomplexobj(vector)
    if real:
        poles, residues = poles[poles.imag > 0], 2 * residues[poles.imag > 0]
    matrix = matrix / steps
    fixed = lax.stop_gradient(matrix)
    inverses = _inverse(fixed - poles[:, None, None] * np.eye(len(vector)))

    def step(old: Array, k: Numeric) -> tuple[Array, None]:
        solutions = lax.custom_linear_solve(
            lambda rows: product(rows, matrix.T) - poles[:, None] * rows,
            jnp.broadcast_to(old.astype(complex), (len(poles), len(old))),
            lambda _, rows: product(inverses, rows[..., None])[..., 0],
            lambda _, rows: product(rows[:, None], inverses)[:, 0],
        )
        new = product(residues, solutions)
        return jnp.where(k < steps, new.real if real else new, old), None

    start = vector if real else vector.astype(complex)
    return lax.scan(step, start, np.arange(MOST_STEPS))[0]

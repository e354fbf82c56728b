"""Exponentials and inverses of small, stiff matrices."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import Polynomial

from jaxvar.core import platform
from jaxvar.core.precision import by_precision, limits
from jaxvar.core.records import Numeric
from jaxvar.numerics.elementary import product

MOST_STEPS = 12
"""So many steps of the Padé approximant follow a smooth solution to about a rounding."""
_POLES_64, _POLES_32 = 6, 4
"""Its residues grow with its degree, and with them their rounding."""
_MOST_SQUARINGS = 52
"""A matrix that needs more has slow modes below a rounding of its fast ones."""
_SPARE_SQUARINGS, _DAMPING_SQUARINGS = 4, 12
"""The series is exact to a rounding at a norm of 2⁻⁴. It may be used at a norm of 1 if 12
squarings follow, since a mode that it misses has then died out."""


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
    if platform.choices().side_by_side:
        return jnp.linalg.inv(matrices)
    flat = matrices.reshape(-1, *matrices.shape[-2:])
    return lax.map(jnp.linalg.inv, flat).reshape(matrices.shape)


_inverse.def_vmap(lambda size, batched, matrices: (_inverse(matrices), batched[0]))


@jax.custom_jvp
def inverse(matrices: Array) -> Array:
    return _inverse(matrices)


inverse.defjvps(lambda change, value, _: -product(product(value, change), value))


def complex_product(a: Array, b: Array) -> Array:
    """In three real products, which XLA runs at twice the speed of one complex product."""
    left, right = ((z.real, z.imag, z.real + z.imag) for z in (a, b))
    if platform.choices().side_by_side and a.shape == b.shape and a.ndim > 1:
        real, imag, both = product(jnp.stack(left), jnp.stack(right))
    else:
        real, imag, both = map(product, left, right)
    return lax.complex(real - imag, both - real - imag)


def exponential(matrices: Array) -> Array:
    """exp of complex matrices."""
    return exponential_excess(matrices, backwards=True) + np.eye(matrices.shape[-1])


def excess_product(a: Array, b: Array) -> Array:
    """(1 + a) (1 + b) - 1."""
    return a + b + complex_product(a, b)


def exponential_excess(matrices: Array, backwards: bool = False) -> Array:
    """exp of complex matrices less the identity, by scaling and squaring.

    It is that difference which is squared, so slow modes keep their digits however many squarings
    the fastest one asks for. A loop that reverse mode can run `backwards` is slower.
    """
    size = jnp.abs(lax.stop_gradient(matrices)).sum(-1).max()
    needed = jnp.ceil(jnp.log2(size + limits().tiny))
    exact = jnp.minimum(needed + _SPARE_SQUARINGS, _DAMPING_SQUARINGS)
    stride = platform.choices().squarings_a_trip
    trips = jnp.ceil(jnp.clip(jnp.maximum(needed, exact), 0, _MOST_SQUARINGS) / stride)
    squarings = stride * trips
    a = matrices.astype(complex) * 2.0**-squarings
    # Taylor's series to the eighth power, in powers of a².
    a2, factorials = complex_product(a, a), np.array([math.factorial(k) for k in range(9)], float)

    def horner(tail: Array, terms: Numeric) -> tuple[Array, None]:
        return terms[0] * a + terms[1] * a2 + complex_product(a2, tail), None

    last = a / factorials[7] + a2 / factorials[8]
    series = lax.scan(
        horner,
        last,
        1 / factorials[1:7].reshape(3, 2),
        reverse=True,
        unroll=platform.choices().unrolls,
    )[0]

    def squared(excess: Array) -> Array:
        for _ in range(stride):
            excess = excess_product(excess, excess)
        return excess

    if not backwards:
        return lax.fori_loop(0, jnp.nan_to_num(trips).astype(int), lambda _, e: squared(e), series)

    def trip(excess: Array, k: Numeric) -> tuple[Array, None]:
        return lax.cond(k < trips, squared, lambda e: e, excess), None

    return lax.scan(trip, series, np.arange(math.ceil(_MOST_SQUARINGS / stride)))[0]


def orbit(row: Array, matrix: Array, columns: Array, count: int) -> Array:
    """row matrixᵏ column, a row for each k below `count`, from about 2 √count products."""
    levels = math.ceil(math.log2(count) / 2)

    def powers(vectors: Array, matrix: Array, length: int) -> Array:
        return lax.scan(lambda v, _: (product(v, matrix), v), vectors + 0j, length=length)[1]

    leap = lax.fori_loop(0, levels, lambda _, m: complex_product(m, m), matrix)
    near, far = powers(columns, matrix.T, 2**levels), powers(row, leap, -(-count // 2**levels))
    return product(far, near.reshape(-1, len(row)).T).reshape(-1, len(columns))[:count]


def propagate(matrix: Array, vector: Array, steps: Numeric) -> Array:
    """exp(matrix) vector, in up to `MOST_STEPS` equal steps of a Padé approximant.

    The approximant vanishes at infinity, so the size of the matrix does not limit the step. The
    matrix is inverted once at each pole, and derivatives reuse the inverses.
    """
    poles, residues = _pade(int(by_precision(_POLES_64, _POLES_32)))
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

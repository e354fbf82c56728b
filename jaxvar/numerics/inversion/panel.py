"""One panel of Filon's rule: Re exp(-i phase) ∫ amplitude(s) exp(-i theta s) ds over [-1, 1].

The amplitude is known at `nodes` and expanded in Legendre polynomials, of which Pₙ contributes
2 (-i)ⁿ jₙ(theta), jₙ the spherical Bessel function. So the rule is as good for a large theta as for
a small one. Only the amplitude is differentiated.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxvar.core.precision import limits
from jaxvar.numerics import elementary as el
from jaxvar.numerics.quadrature import gauss_legendre, legendre_projection
from jaxvar.numerics.special.bessel import spherical_bessel, spherical_bessel_sum

_ORDER = 32
"""N, the nodes of a panel. Tuned: more allow wider panels, but each adds work for every x."""
_MOMENT_FACTORS = np.resize([2, -2j, -2, 2j], _ORDER)
"""2 (-i)ⁿ."""

# The error estimate's constants are tuned. Caution costs panels, and boldness understates errors.
_DECAY_SPAN = 8
"""The coefficients' rate of decay r is read over so many degrees, a power of 2."""
_FASTEST_DECAY = 0.3
"""No smaller r is believed."""
_TRUSTED_DEGREES = 3 * _ORDER // 4
"""Of the N degrees that Gauss's rule gains, so many are counted."""
_LEAST_SHARE, _GREATEST_SHARE = 1e-5, 0.2
"""The error over the last coefficients is at least the first, and at most r times the second."""


def nodes() -> np.ndarray:
    """Gauss's nodes on [-1, 1]."""
    return 2 * gauss_legendre(_ORDER)[0] - 1


def expand(amplitude: Array) -> tuple[Array, Array]:
    """The real and imaginary parts of the Legendre coefficients."""
    matrix = legendre_projection(_ORDER)
    return el.product(amplitude.real, matrix), el.product(amplitude.imag, matrix)


@jax.jit
def shared_integral(real: Array, imag: Array, theta: Array, phase: Array) -> Array:
    """The integral of one amplitude, given by `expand`, for a vector of thetas."""
    # Each power of -i swaps the real and the imaginary part, and changes the sign of one.
    parts = [(imag[n], real[n]) if n % 2 else (real[n], imag[n]) for n in range(_ORDER)]
    series = [
        [-pair[i] if (n + i) % 4 >= 2 else pair[i] for n, pair in enumerate(parts)] for i in (0, 1)
    ]
    return 2 * spherical_bessel_sum(series, el.cos_sin(phase), theta)


def rowwise_integral(shared: Array, rows: Array, theta: Array, phase: Array) -> Array:
    """The integral of the amplitude `shared * rows[i]` for each theta[i]."""
    bessel = spherical_bessel(_ORDER, theta).T
    matrix = (legendre_projection(_ORDER) * _MOMENT_FACTORS).T
    weights = lax.complex(el.product(bessel, matrix.real), el.product(bessel, matrix.imag)) * rows
    weights *= lax.complex(*el.cos_sin(-phase, el.materialise))[:, None]
    return el.product(weights.real, shared.real) - el.product(weights.imag, shared.imag)


def last_terms(sizes: Array, skip: int = 0) -> Array:
    """The sum of the last two sizes before the last `skip`. One alone could vanish by symmetry."""
    return sizes[..., -1 - skip] + sizes[..., -2 - skip]


def error(sizes: Array, theta: Array) -> Array:
    """The rule's error, from the sizes of the Legendre coefficients, for |theta| up to this.

    It is a fraction of the last coefficients. Where theta is small the rule is Gauss's, of twice
    the degree: coefficients that fall like rⁿ then gain a factor r^N exp(theta (1/r - r) / 2).
    Only part of that gain is trusted, since a weak, rough component could hide below them.
    """
    last, earlier = last_terms(sizes), last_terms(sizes, _DECAY_SPAN)
    r = last / (earlier + limits().tiny)
    for _ in range(int(math.log2(_DECAY_SPAN))):  # square roots are cheaper than a power
        r = jnp.sqrt(r)
    r = jnp.clip(r, _FASTEST_DECAY, 1)
    gain = r**_TRUSTED_DEGREES * jnp.exp(0.5 * theta * (1 / r - r))
    return el.materialise(last * jnp.clip(gain, _LEAST_SHARE, _GREATEST_SHARE * r))

"""One panel of Filon's rule: Re exp(-i phase) ∫ amplitude(s) exp(-i theta s) ds over [-1, 1].

The amplitude is known at `nodes` and expanded in Legendre polynomials, of which Pₙ contributes
2 (-i)ⁿ jₙ(theta). So the rule is as good for a large theta as for a small one. Only the amplitude
is differentiated.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxvar.core.precision import limits
from jaxvar.numerics import elementary as el
from jaxvar.numerics.quadrature import gauss_legendre, legendre_projection
from jaxvar.numerics.special.bessel import spherical_bessel, spherical_bessel_sum

_ORDER = 32
_TURNS = np.resize([2, -2j, -2, 2j], _ORDER)


def nodes() -> np.ndarray:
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
    bessel, matrix = spherical_bessel(_ORDER, theta).T, (legendre_projection(_ORDER) * _TURNS).T
    weights = lax.complex(el.product(bessel, matrix.real), el.product(bessel, matrix.imag)) * rows
    weights *= lax.complex(*el.cos_sin(-phase, el.materialise))[:, None]
    return el.product(weights.real, shared.real) - el.product(weights.imag, shared.imag)


def error(sizes: Array, theta: Array) -> Array:
    """The rule's error, from the sizes of the Legendre coefficients, for |theta| up to this.

    It is a fraction of the last coefficients. Where theta is small the rule is Gauss's, of twice
    the degree: coefficients that fall like rⁿ then gain a factor r^N exp(theta (1/r - r) / 2).
    Only part of that gain is trusted, since a weak, rough component could hide below them.
    """
    last, earlier = sizes[..., -1] + sizes[..., -2], sizes[..., -9] + sizes[..., -10]
    r = jnp.clip(jnp.sqrt(jnp.sqrt(jnp.sqrt(last / (earlier + limits().tiny)))), 0.3, 1)
    gain = r ** (3 * _ORDER // 4) * jnp.exp(0.5 * theta * (1 / r - r))
    return el.materialise(last * jnp.clip(gain, 1e-5, 0.2 * r))

"""The Gaussian mean over frequencies, exp(-s r²) = ∫ exp(-ω² / 4s + i ω r) dω / √(4π s).

It is wanted of g(ω) P(ω), where P is a matrix that is dear but smooth, and g a scalar that is cheap
but may oscillate. So P is found at a few frequencies and interpolated, and the mean is a weighted
sum of those matrices. Only the weights are summed on the fine rule that the integral needs.

P(-ω) is the conjugate of P(ω). The interpolant keeps that: its real part is P(0) + x² p(x²) and
its imaginary part x q(x²), for polynomials p and q, where ω = scale sinh(reach x).
"""

import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import erfc

from jaxvar.core import platform
from jaxvar.core.precision import by_precision, limits
from jaxvar.core.records import Numeric, Record, poison, static
from jaxvar.numerics import elementary as el
from jaxvar.numerics import jacobi

_EVEN_BELOW = 0.6
"""Frequencies are evenly spaced up to this over a return's deviation, and geometric beyond."""
_EVEN_BELOW_JUMPS = 30.0
"""Or up to this over the largest jump: an exponential tail has a pole at about 20 over it."""
_TOP_PER_NODE, _TOP_DECAY = 3.0, 0.2
"""The highest frequency, over a return's deviation, is 3 nodes / returns^0.2. A sum of many
squares has a smooth law, whose transform is small before it needs a high frequency."""
_NODE_POWERS = 0.5, 4.0
"""Of the Gauss-Jacobi nodes in x². The second spares high frequencies, which have little weight."""
_TAPER_MIDDLE, _TAPER_SLOPE, _TAPER_START = 0.7, 16.0, 0.4
"""The integrand is cut off by erfc(slope (ω / top - middle)) / 2, which is 1 below the start."""
_DEPTH_64, _DEPTH_32 = 32.0, 18.0
"""The Gaussian is followed until it falls to exp(-depth), which is about a rounding."""
_DEVIATIONS = 40.0
"""No return passes so many typical ones, besides its jumps."""
_MARGIN_PER_NODE = 0.01
"""The fine rule's period grows so with the nodes, so that two sizes do not share an alias."""
_FINEST_STEP = 0.4
"""The fine rule's step at 0 is at most this times √|s|, which resolves the narrowest Gaussian."""
_GROWTH, _GROWN = 0.06, 40.0
"""Steps grow by that share each, and are even once it adds up to this, where sinh is still safe."""
_MOST_NODES = 512_000
"""The fine rule is summed in blocks of nodes. It gives NaN if so many nodes do not suffice."""

_Factors = Callable[[Array], tuple[Array, Array]]


class Frequencies(Record):
    """0 and `sizes[level]` - 1 more frequencies, up to `top`. Arrays have room for the last size.

    `span` is a size that no return passes.
    """

    level: Numeric
    scale: Numeric
    top: Numeric
    span: Numeric
    sizes: tuple[int, ...] = static()

    @classmethod
    def for_returns(
        cls, deviation: Array, jump: Numeric, count: Numeric, level: Numeric, sizes: tuple[int, ...]
    ) -> "Frequencies":
        """For `count` returns of about this deviation, which `jump` with the factor."""
        scale = 1 / jnp.maximum(deviation / _EVEN_BELOW, jump / _EVEN_BELOW_JUMPS)
        size = jnp.array(sizes, float)[level]
        top = _TOP_PER_NODE * size / count**_TOP_DECAY / deviation
        return cls(level, scale, top, _DEVIATIONS * deviation, sizes)

    @property
    def nodes(self) -> Array:
        squares = jnp.asarray(_tables(self.sizes)[0])[self.level]
        return self.scale * jnp.sinh(self._reach * jnp.append(0, jnp.sqrt(squares)))

    def gaussian_weights(
        self, s: Array, factors: _Factors, rows: int, largest: Numeric, ringing: Numeric
    ) -> tuple[Array, Array]:
        """For the Gaussian means of g(ω) (P(ω) - 1) + h(ω), where `factors(i ω)` gives g and h.

        Each has so many `rows`, and the first h is its g less 1. Returned are the weights of the
        real and then the imaginary parts of P - 1 at each node, with the axes (real and imaginary
        part, row, s, weight), and the means of h. Of the `largest` jump, `ringing` is the part
        that makes g oscillate at high frequencies.
        """
        node, end = self._fine_rule(*lax.stop_gradient((s, largest, ringing)))
        inverse = el.materialise(el.reciprocal(4 * s))[:, None]

        size = platform.choices().frequency_block

        def block(index: Array) -> Array:
            k = index * size + np.arange(size) + 0.5
            omega, step = (el.materialise(x) for x in jax.jvp(node, (k,), (jnp.ones(size),)))
            # The rule covers ω > 0, which counts twice.
            step *= erfc(_TAPER_SLOPE * (omega / self.top - _TAPER_MIDDLE))
            gauss = el.materialise(el.scale(el.exp(-inverse * omega**2), step))
            g, h = (el.materialise(x)[..., None] for x in factors(1j * omega))
            even, odd = self._basis(omega)
            columns = [g.real * even, -g.imag * odd, h.real, jnp.ones(g.shape)]
            return el.product(
                jnp.stack([gauss.real, gauss.imag])[:, None], jnp.concatenate(columns, -1)
            )

        def more(state: tuple[Array, Array]) -> Array:
            return (node(state[0] * size) < end) & (state[0] < _MOST_NODES / size)

        start = jnp.zeros(()), jnp.zeros((2, rows, len(s), 2 * self.sizes[-1] + 2))
        blocks, total = lax.while_loop(
            more, lambda state: (state[0] + 1, state[1] + block(state[0])), start
        )
        means = poison(
            lax.complex(*total) * el.sqrt(inverse / math.pi), blocks < _MOST_NODES / size
        )
        # The Gaussian's own mean is known to be 1, unless the taper cuts into it.
        cut = jnp.where(_gaussian_reach(s) < _TAPER_START * self.top, 0, means[0, :, -1] - 1)
        return jnp.stack([means.real, means.imag])[..., :-2], means[..., -2].at[0].add(cut)

    @property
    def _reach(self) -> Array:
        return jnp.arcsinh(self.top / self.scale)

    def _fine_rule(
        self, s: Array, largest: Numeric, ringing: Numeric
    ) -> tuple[Callable[[Array], Array], Array]:
        """The trapezoid rule's node as a function of its index, and the frequency where it ends.

        Its period must hold every return, and the reach of exp(-s r²) if that oscillates. Jumps
        with a smooth law count only near 0.
        """
        chirp = (jnp.abs(s.imag) / jnp.abs(s) * jnp.sqrt(_depth() / s.real)).max()
        margin = 1 + _MARGIN_PER_NODE * (jnp.array(self.sizes, float)[self.level] - self.sizes[0])
        spacing = 2 * math.pi / (margin * (ringing + self.span) + chirp)
        near_zero = 2 * math.pi / (margin * (largest + self.span) + chirp)
        finest = jnp.minimum(_FINEST_STEP * jnp.sqrt(jnp.abs(s).min()), near_zero) / spacing

        def node(k: Array) -> Array:
            """Steps grow from the finest, which a small s needs, to the even `spacing`."""
            x = _GROWTH * k
            bent = jnp.arcsinh(finest * jnp.sinh(jnp.minimum(x, _GROWN)))
            return spacing / _GROWTH * (bent + jnp.maximum(x - _GROWN, 0))

        return node, jnp.minimum(_gaussian_reach(s).max(), self.top)

    def _basis(self, omega: Array) -> tuple[Array, Array]:
        """Lagrange's weights for the real part and for the imaginary part."""
        squares, weights = (jnp.asarray(table)[self.level] for table in _tables(self.sizes))
        x = jnp.minimum(jnp.arcsinh(omega / self.scale) / self._reach, 1)[:, None]
        gaps = jnp.where(weights == 0, 1, 4 * (x * x - squares))
        gaps = el.materialise(jnp.where(gaps == 0, limits().eps ** 2, gaps))
        odd = el.materialise(gaps.prod(1, keepdims=True) * x) * (weights / jnp.sqrt(squares)) / gaps
        even = el.materialise(odd * x / jnp.sqrt(squares))
        at_zero = 1 - even.sum(1, keepdims=True)
        return jnp.hstack([at_zero, even]), jnp.hstack([0 * at_zero, odd])


def _depth() -> float:
    return by_precision(_DEPTH_64, _DEPTH_32)


def _gaussian_reach(s: Array) -> Array:
    """The ω at which |exp(-ω² / 4s)| falls to exp(-depth)."""
    fixed = lax.stop_gradient(s)
    return 2 * jnp.abs(fixed) * jnp.sqrt(_depth() / fixed.real)


@functools.cache
def _tables(sizes: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """For each size, x² at every frequency but 0, and barycentric weights; spare ones are 0."""
    squares, weights = np.ones((len(sizes), sizes[-1] - 1)), np.zeros((len(sizes), sizes[-1] - 1))
    for row, size in enumerate(sizes):
        t = squares[row, : size - 1] = (1 + jacobi.nodes(size - 1, *_NODE_POWERS)) / 2
        weights[row, : size - 1] = 1 / (4 * (t[:, None] - t) + np.eye(size - 1)).prod(1)
    return squares, weights

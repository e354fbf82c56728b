"""The transform of a sum of squared returns under a one-factor model, by powers of a matrix.

Let P(ω) be the operator f ↦ E[exp(i ω r) f(y') | y] of one period with log return r. Since
exp(-s r²) = ∫ exp(-ω² / 4s + i ω r) dω / √(4π s), the operator K(s): f ↦ E[exp(-s r²) f(y') | y]
is that integral of P, and E[exp(-s Σ r²)] is K(s)^N applied to 1. On a grid P is the exponential of
the generator. It is smooth in ω but for scalar factors from jumps, so it is found at a few ω and
interpolated, and only those scalars are summed on the fine rule that the integral needs.

Over a day P and K are near the identity, so it is their differences from it that are computed.
Otherwise each of the N periods would add a rounding of 1, which 32 bits cannot afford. For the
same reason a function is held as its value at the middle node, and its differences from that: the
generator's large entries then never act on a constant.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import erfc

from jaxvar.core.precision import by_precision, limits
from jaxvar.core.records import Numeric, knots, poison, static
from jaxvar.market.curves import Market, carry_over
from jaxvar.methods.discrete.squared_return import ripple
from jaxvar.models.base import Model
from jaxvar.models.piecewise import averaged, pieces
from jaxvar.numerics import chebyshev
from jaxvar.numerics import elementary as el
from jaxvar.numerics.equations.grid import Grid, Resolution
from jaxvar.numerics.inversion.lines import Cumulant, Law
from jaxvar.numerics.linalg.exponential import complex_product, excess_product, exponential_excess

_FREQUENCIES, _GROUPS, _BLOCK, _MOST_BLOCKS = 64, 13, 256, 2000
_GROWTH = 0.06


class OperatorSquares(Law):
    """The sum of `n_obs` squared log returns of this `length` from the time `first`, over `unit`.

    `typical` is about the mean of one squared return.
    """

    model: Model
    market: Market
    first: Numeric
    length: Numeric
    unit: Numeric
    typical: Numeric
    resolution: Resolution
    n_obs: int = static()
    weights: Array | None = None
    matrices: Array | None = None

    @property
    def adapts(self) -> bool:
        return True

    def prepared(self) -> "OperatorSquares":
        """With the law of the factor at the first date, and P for each kind of period."""
        factor, n = self._factor, self.resolution.nodes
        grid = factor.factor_grid(self.first + self.n_obs * self.length, self.resolution)

        def over(start: Numeric, t: Numeric, u: Array, jump_factor: Array) -> Array:
            def piece(ends: tuple[Array, Array]) -> Array:
                now = averaged(factor, *ends)
                generators = jax.vmap(lambda u: _generator(now, grid, n, u, jump_factor))(u)
                # Low frequencies need fewer squarings, so they go in groups of their own.
                groups = generators.reshape(math.gcd(len(u), _GROUPS), -1, n, n)
                return lax.map(exponential_excess, (ends[1] - ends[0]) * groups).reshape(-1, n, n)

            first, *later = lax.map(piece, pieces(factor, start, t))
            for matrices in later:
                first = excess_product(first, matrices)
            return first

        u = 1j * self._frequency(np.append(0, self._nodes()))

        def kind(index: Array) -> Array:
            start = self.first + index * self.length
            return lax.map(
                lambda jump_factor: over(start, self.length, u, jump_factor), self._roots()
            )

        matrices = lax.map(kind, self._kinds())
        matrices = jnp.stack([2 * matrices.real, -2 * matrices.imag], 1)
        wait = over(0.0, self.first, jnp.zeros(1, complex), jnp.ones((), complex))[0].real
        today = grid.weights(n, factor.initial_state[0]).at[n // 2].set(1)
        weights = el.product(today, np.eye(n) + wait)
        return self._with(weights=weights, matrices=matrices.reshape(len(matrices), -1, n * n))

    def cumulant(self, z: Array) -> Cumulant:
        assert self.matrices is not None
        assert self.weights is not None
        s = el.as_complex(z) * (-1 / self.unit)
        s, n = jnp.where(s.real > 0, s, 1 / self.unit), self.resolution.nodes
        start = self.first + self.length * np.arange(self.n_obs)
        carries = carry_over(self.market, start, self.length)
        shares, diagonal = self._shares(s, carries.mean())
        kernels = lax.complex(*el.product(shares[:, None], self.matrices[:, None]))
        kernels = kernels.reshape(len(self.matrices), -1, len(s), n, n)
        kernels += diagonal[..., None, None] * np.eye(n)
        one, excess = jnp.eye(n)[:, n // 2, None], jnp.zeros((len(s), n, 1), complex)

        if knots((self.model, self.market)).size:
            kinds = jnp.searchsorted(self._kinds(), np.arange(self.n_obs), side="right") - 1

            def period(excess: Array, terms: tuple[Array, Array]) -> tuple[Numeric, None]:
                series = complex_product(kernels[terms[0]], one + excess)
                return excess + sum(terms[1] ** d * term for d, term in enumerate(series)), None

            excess = lax.scan(period, excess, (kinds, carries - carries.mean()), reverse=True)[0]
        else:

            def bit(state: tuple[Array, Array], on: Numeric) -> tuple[tuple[Array, Array], None]:
                power, excess = state
                excess += jnp.where(on, complex_product(power, one + excess), 0)
                return (excess_product(power, power), excess), None

            bits = np.array([digit == "1" for digit in reversed(f"{self.n_obs:b}")])
            power, excess = lax.scan(bit, (kernels[0, 0], excess), bits[:-1])[0]
            excess += complex_product(power, one + excess)

        change = (excess[..., 0] * self.weights).sum(1)
        log = el.log1p(jnp.where(el.size(1 + change) < limits().eps, limits().eps - 1, change))
        log += 1j * lax.stop_gradient(jnp.unwrap(log.imag) - log.imag)
        fixed = lax.stop_gradient(log)
        error = by_precision(1e-9, 2e-6) * jnp.minimum(el.size(fixed), 1) * jnp.exp(-fixed.real)
        return Cumulant(log, 0, ripple(self.model, self.length * self.n_obs, s), error)

    def _shares(self, s: Array, carry: Array) -> tuple[Array, Array]:
        """The weight of each of `matrices` in K(s), and in its Taylor series in the drift: real and
        imaginary parts, then the terms of that series, then s. And that of the identity, less 1."""
        depth = by_precision(32.0, 18.0)
        fixed, jumps = lax.stop_gradient((s, self.model.largest_jump))
        # The rule's period must hold every return, and the reach of exp(-s r²) if that oscillates.
        chirp = (jnp.abs(fixed.imag) / jnp.abs(fixed) * jnp.sqrt(depth / fixed.real)).max()
        period = self.resolution.choose(1, 1.3) * (jumps + 40 * jnp.sqrt(self.typical)) + chirp
        spacing = 2 * math.pi / period
        finest = jnp.minimum(0.4 * jnp.sqrt(jnp.abs(fixed).min()) / spacing, 1)
        top = self._frequency(1.0)
        reach = 2 * jnp.abs(fixed) * jnp.sqrt(depth / fixed.real)
        end = jnp.minimum(reach.max(), top)
        inverse = el.materialise(el.reciprocal(4 * s))[:, None]
        orders = 3 if knots(self.market).size else 1

        def node(k: Array) -> Array:
            """Steps grow from the finest, which a small s needs, to the even `spacing`."""
            x = _GROWTH * k
            bent = jnp.arcsinh(finest * jnp.sinh(jnp.minimum(x, 40)))
            return spacing / _GROWTH * (bent + jnp.maximum(x - 40, 0))

        def add(state: tuple[Array, Array]) -> tuple[Array, Array]:
            k = state[0] * _BLOCK + np.arange(_BLOCK) + 0.5
            omega, step = (el.materialise(x) for x in jax.jvp(node, (k,), (jnp.ones(_BLOCK),)))
            taper = 0.5 * erfc(16 * (omega / top - 0.7))
            gauss = el.materialise(el.scale(el.exp(-inverse * omega**2), step * taper))
            u = 1j * omega
            jumps = (part.exponent(self.length, u, 0, 0).value for part in self.model.split()[1])
            change = el.expm1(el.materialise(u * carry + sum(jumps)))
            series = jnp.stack([(1 + change) * u**d / math.factorial(d) for d in range(orders)])
            jump_factor = el.materialise(series[..., None] * self._lagrange(u))
            parts = jnp.stack([jump_factor.real, jump_factor.imag], 2)
            basis = (parts[..., None] * self._basis(omega)[:, None, None]).reshape(
                orders, _BLOCK, -1
            )
            scalars = jnp.stack([series.at[0].set(change).real, jnp.ones(series.shape)], -1)
            basis = jnp.concatenate([basis, 2 * scalars], -1)
            return state[0] + 1, state[1] + el.product(
                jnp.stack([gauss.real, gauss.imag])[:, None], basis
            )

        def more(state: tuple[Array, Array]) -> Array:
            return (node(state[0] * _BLOCK) < end) & (state[0] < _MOST_BLOCKS)

        size = 2 * len(self._roots()) * (_FREQUENCIES + 1) + 2
        blocks, total = lax.while_loop(
            more, add, (jnp.zeros(()), jnp.zeros((2, orders, len(s), size)))
        )
        shares = poison(lax.complex(*total) * el.sqrt(inverse / math.pi), blocks < _MOST_BLOCKS)
        # The Gaussian's own integral is known to be 1, unless the taper cuts into it.
        missing = jnp.where(reach < 0.4 * top, 0, shares[0, :, -1] - 1)
        diagonal = shares[..., -2].at[0].add(missing)
        return jnp.stack([shares.real, shares.imag])[..., :-2], diagonal

    @property
    def _factor(self) -> Model:
        return self.model.split()[0][0]

    def _kinds(self) -> Array:
        """The first period of each run with one generator. A change of level has a run of one."""
        cells = jnp.floor(lax.stop_gradient((knots(self.model) - self.first) / self.length))
        return jnp.sort(jnp.clip(jnp.concatenate([jnp.zeros(1), cells, cells + 1]), 0, self.n_obs))

    @staticmethod
    def _nodes() -> np.ndarray:
        return (1 - np.cos(chebyshev.angles(_FREQUENCIES))) / 2

    def _frequency(self, x: Numeric) -> Array:
        """ω, for x from 0 to 1."""
        scale, reach = self._scales()
        return scale * jnp.sinh(reach * x)

    def _scales(self) -> tuple[Array, Array]:
        choose = self.resolution.choose
        return choose(0.3, 0.25) * lax.rsqrt(self.typical), choose(6.8, 7.2)

    def _basis(self, omega: Array) -> Array:
        """Interpolation weights for P(0) and the nodes, exact at 0, where small s looks."""
        scale, reach = self._scales()
        x = jnp.minimum(jnp.arcsinh(omega / scale) / reach, 1)
        weights = chebyshev.interpolation(_FREQUENCIES, 2 * x - 1) * (x[:, None] / self._nodes())
        return el.materialise(jnp.column_stack([1 - weights.sum(1), weights]))

    def _roots(self) -> Array:
        """Values of the rough factor. P is a power series in it, a term for each jump."""
        if self._factor.price_jump_transform(jnp.zeros(1, complex)) is None:
            return jnp.ones(1, complex)
        count = 5 if self.n_obs >= 20 else 9
        return jnp.exp(2j * math.pi * (np.arange(count) + self.resolution.choose(0, 0.5)) / count)

    def _lagrange(self, u: Array) -> Array:
        jump_factor, roots = self._factor.price_jump_transform(u), self._roots()
        if jump_factor is None:
            return jnp.ones((len(u), 1))
        return el.horner([1 / len(roots)] * len(roots), jump_factor[:, None] * jnp.conj(roots))


def _generator(factor: Model, grid: Grid, n: int, u: Array, jump_factor: Array) -> Array:
    """For functions that are held as differences from the middle node."""
    middle = np.arange(n) == n // 2
    sums = factor.generator(grid._with(flat=True), n, u, 0, jump_factor).sum(1, keepdims=True)
    matrix = jnp.where(middle, sums, factor.generator(grid, n, u, 0, jump_factor))
    return matrix - jnp.where(middle[:, None], 0, matrix[n // 2])

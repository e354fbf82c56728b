"""Simulation of the variance and the jumps alone: Zheng and Kwok (2014), section 4.

Given those, the log returns are independent and normal, so the cumulant function of the sum of
their squares is known, (4.5). Each scheme prices the contract from it, path by path.
"""

import math
from typing import Any, ClassVar, Literal, NamedTuple, get_args

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.stats import norm

from jaxvar.contracts import VarianceOption, VolatilitySwap
from jaxvar.contracts.base import Contract
from jaxvar.contracts.variance import Realized
from jaxvar.core.errors import require_known
from jaxvar.core.records import Numeric, is_absent, static
from jaxvar.market.curves import carry_over
from jaxvar.methods.discrete.approximations.saddlepoint import require_variant
from jaxvar.methods.fourier.laws import unit_of
from jaxvar.methods.moments import discrete, mean_variation
from jaxvar.methods.simulation.monte_carlo import Fork, MonteCarlo, Sampler
from jaxvar.methods.simulation.walk import PathState, Timetable, Walk
from jaxvar.models.adapters.on_grid import with_moments
from jaxvar.models.process import lacks
from jaxvar.numerics import elementary as el
from jaxvar.numerics.inversion import saddle

Scheme = Literal["quadrature", "alternative", "classical", "normal", "simplified", "simplest"]
_SCHEMES = get_args(Scheme)
_ON_A_CONTOUR = ("quadrature", "alternative")
_NODES, _WIDTH, _BEND = 20, 1.3, 0.7
"""Of the hyperbola: its nodes, its width in deviations of the integrand, and its slope. Tuned."""
_OPTION_REACH, _ROOT_REACH = 3.2, 5.5
"""The last node's hyperbolic angle. A root's integrand has no factor exp(-level z) to damp it."""
_FIRST_GUESS = 1.4
"""Over the deviation: at the money, a normal law's saddlepoint is √2 of that."""
_FURTHEST_BELOW, _FURTHEST_ABOVE = 12, 300
"""In deviations from the mean. Further out no formula is needed, and its terms would overflow."""
_FULL_BLOCK_PERIODS, _LEAST_BLOCK = 16, 64
"""Every period of a path is kept, so with more periods than this a block has fewer paths."""
_LEAST_SPREAD = 1e-10
"""Of the returns together, in units of the mean. At 0 the cumulant function would have no edge."""


class Conditional(MonteCarlo):
    """Options on discrete variance, capped variance swaps and volatility swaps.

    The `scheme` is "quadrature", which is exact; the "alternative" or the "classical" saddlepoint,
    of `order` 1 or 2; or "normal", with the right mean and variance. Drimus and Farkas's
    "simplified" and "simplest", Kwok and Zheng's (2022) (5.26) and (5.27), are for models without
    jumps. Only the first two price a volatility swap. The other arguments are `MonteCarlo`'s.
    """

    paths: int = static(default=10_000)
    scheme: Scheme = static(default="quadrature")
    order: int = static(default=2)
    pads_returns: ClassVar[bool] = False

    def __post_init__(self) -> None:
        require_known("scheme", [self.scheme], _SCHEMES)
        require_variant("Conditional", "classical", self.order)
        super().__post_init__()

    def block_size(self, terms: Contract) -> int:
        periods = max(terms.periods or 1, _FULL_BLOCK_PERIODS)
        return max(super().block_size(terms) * _FULL_BLOCK_PERIODS // periods, _LEAST_BLOCK)

    def sampler(
        self, walk: Walk, times: Timetable, periods: Numeric, terms: Contract, strikes: Array
    ) -> Sampler:
        on_root = isinstance(terms, VolatilitySwap)
        if on_root and self.scheme not in _ON_A_CONTOUR:
            raise self.refuses(terms, f" by the scheme {self.scheme!r}")
        assert isinstance(terms, Realized)
        simple, model = self.scheme.startswith("simpl"), with_moments(walk.model)
        if simple and not is_absent(model.largest_jump):
            raise lacks(model, "paths without jumps")
        expected = (
            mean_variation(model, terms) + terms.move(walk.market.spot) ** 2
            if simple
            else discrete(model, terms, walk.market).value
        )
        unit = unit_of(terms.realized(expected))
        scale, floor = unit * terms.life, terms.realized(0) / unit
        start = times.start(np.arange(periods))
        carry = carry_over(walk.market, start, times.span(np.arange(periods)))
        move = terms.move(walk.market.spot)
        carry += move * (np.arange(periods) == 0)

        def sample(first: PathState, fork: Fork) -> tuple[Array, list[Array], Array]:
            def advance(position: PathState, index: Array) -> tuple[PathState, Any]:
                position = walk.advance(position, times, index, fork(index))
                return position, position.last[:3]

            end, (shift, spread, variation) = lax.scan(advance, first, jnp.arange(periods))
            squares = (shift + carry[:, None, None]) ** 2 / scale
            given = _Squares(squares, jnp.maximum(spread / scale, _LEAST_SPREAD / periods), floor)
            mean, variance = given.series(walk.zero)[1:3]
            if simple:
                mean = floor + (move**2 + variation.sum(0)) / scale
                pooled = (
                    variation.mean(0, keepdims=True) if self.scheme == "simplest" else variation
                )
                variance = 2 * periods * ((pooled / scale) ** 2).mean(0)

            def put(strike: Array) -> Array:
                live = strike > terms.realized(0)
                level = jnp.where(live, strike / unit, floor + 1)
                return jnp.where(live, unit * self._put(given, level, mean, variance), 0)

            column = strikes[:, None, None]
            if on_root:
                payoff = jnp.sqrt(unit) * self._root(given, mean) - column
            elif isinstance(terms, VarianceOption):
                payoff = lax.map(put, strikes) + (terms.sign > 0) * (unit * mean - column)
            else:
                cap = terms.cap  # type: ignore[attr-defined]
                payoff = cap - put(cap) - column
            return payoff, [mean - floor - expected / scale], end.score

        return sample

    def _put(self, given: "_Squares", level: Array, mean: Array, variance: Array) -> Array:
        gap, deviation = level - mean, jnp.sqrt(variance)
        if self.scheme == "classical":
            lowest, highest = mean - _FURTHEST_BELOW * deviation, mean + _FURTHEST_ABOVE * deviation
            level = jnp.clip(level, lowest, highest)
            put = saddle.classical_put(given.series, level, mean, deviation, given.edge, self.order)
            return put + jnp.maximum(gap - (level - mean), 0)
        if self.scheme not in _ON_A_CONTOUR:
            return deviation * norm.pdf(gap / deviation) + gap * norm.cdf(gap / deviation)
        # The root to the right gives the call, which is the smaller above the mean.
        call, guess = gap > 0, _FIRST_GUESS / deviation
        start = jnp.where(call, jnp.minimum(guess, given.edge / 2), -guess)
        bounds = jnp.where(call, 0, -jnp.inf), jnp.where(call, given.edge, 0)
        t, k = saddle.saddlepoint(given.series, level, 2, start, *bounds)
        if self.scheme == "alternative":
            return saddle.alternative(t, k, level, 2, self.order) + call * gap
        return given.integral(t, k, level, 2, bend=_BEND) + call * gap

    def _root(self, given: "_Squares", mean: Array) -> Array:
        start = jnp.minimum(1 / mean, given.edge / 2)
        t, k = saddle.saddlepoint(given.series, 0.0, 1.5, start, 0.0, given.edge)
        if self.scheme == "alternative":
            return saddle.alternative(t, k, 0, 1.5, self.order)
        return given.integral(t, k, 0, 1.5, bend=-_BEND)


class _Squares(NamedTuple):
    """`floor` plus a sum of squared normal variables, with these squared means and variances."""

    means: Array
    variances: Array
    floor: Numeric

    @property
    def edge(self) -> Array:
        return lax.stop_gradient(0.5 / self.variances.max(0))

    def series(self, t: Array) -> Array:
        shape = (-1, *[1] * (t.ndim + 1 - self.means.ndim), *self.means.shape[1:])
        means, variances = self.means.reshape(shape), self.variances.reshape(shape)
        gain = el.materialise(1 / (1 - 2 * variances * t))
        tilted, square = 2 * variances * gain, means * gain * gain
        terms = [t * means * gain + 0.5 * jnp.log(gain)] + [
            math.factorial(n - 1) * tilted ** (n - 1) * (n * square + tilted / 2)
            for n in range(1, 5)
        ]
        return jnp.stack(
            [
                x.sum(0) + own
                for x, own in zip(terms, (t * self.floor, self.floor, 0, 0, 0), strict=True)
            ]
        )

    def integral(self, t: Array, k: Array, level: Numeric, power: float, bend: float) -> Array:
        """Γ(power) ∫ exp(K(z) - level z) z^-power dz / 2πi, on a hyperbola through the saddlepoint.

        It bends to the side where the integrand decays. The singularities are all on the real axis.
        """
        t, k = lax.stop_gradient((t, k))
        width = _WIDTH * lax.rsqrt(k[2] + power / t**2)
        step = (_OPTION_REACH if bend > 0 else _ROOT_REACH) / _NODES

        def add(total: Array, y: Numeric) -> tuple[Array, None]:
            z = t + width * (bend * (jnp.cosh(y) - 1) + 1j * jnp.sinh(y))
            x = -2 * self.variances * z
            terms = z * self.means * el.reciprocal(1 + x) - 0.5 * el.log1p(x)
            exponent = lax.complex(terms.real.sum(0), terms.imag.sum(0)) + z * (self.floor - level)
            value = el.exp(exponent - power * el.log(z * jnp.sign(t)))
            return total + (value * (bend * jnp.sinh(y) + 1j * jnp.cosh(y))).imag, None

        total = lax.scan(add, jnp.zeros_like(t), step * (np.arange(_NODES) + 0.5))[0]
        return math.gamma(power) * step * width / math.pi * total

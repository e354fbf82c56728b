"""Prices by simulation, for any model and any payoff on a path."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxvar.contracts.base import Contract
from jaxvar.contracts.variance import Realized
from jaxvar.core.precision import by_precision
from jaxvar.core.records import POSITIVE, Numeric, number, poison, require_count, static
from jaxvar.market.curves import Market
from jaxvar.methods.base import Estimate, Method
from jaxvar.methods.walk import Position, Walk, default_steps, key_bits
from jaxvar.models.base import Model
from jaxvar.numerics.autodiff import refuse_derivative, reversible
from jaxvar.numerics.elementary import product
from jaxvar.numerics.noise import Noise

_SECOND_ORDER = (
    "MonteCarlo gives no second derivatives: along a path they miss the payoff's kink. "
    "Take differences of first derivatives, with one key"
)
_DISCONTINUOUS = (
    "MonteCarlo cannot differentiate a {}: along a path the derivative misses any jump in the "
    "payoff. If the payoff is continuous in the path, set continuous = True on its class"
)


class MonteCarlo(Method):
    """The mean over at least `paths` paths. The error is its standard error.

    `key` is a `jax.random.key` or a seed; equal keys give equal draws. `steps` is the least number
    of time steps: by default 252 a year, and no fewer than 32. `antithetic` pairs paths with
    opposite normal draws. `control` regresses on the forward, and for a contract on realized
    variance also on the quadratic variation, where the model has its mean in closed form.
    Memory does not grow with the paths or the steps.

    >>> model, call = jv.black_scholes(0.2), jv.EuropeanOption(strike=100.0, maturity=1.0)
    >>> method = jv.methods.MonteCarlo(jax.random.key(0), paths=20_000)
    >>> value, error = jv.price_with_error(model, call, jv.Market(spot=100.0), method)
    >>> bool(abs(value - 7.9656) < 3 * error < 0.1)
    True
    """

    key: Any
    paths: int = static(default=100_000)
    steps: Numeric = number(POSITIVE, default=None)
    antithetic: bool = static(default=True)
    control: bool = static(default=True)

    def __post_init__(self) -> None:
        require_count("MonteCarlo: paths", self.paths, least=100)
        if self.steps is not None:
            require_count("MonteCarlo: steps", self.steps)
        object.__setattr__(self, "key", key_bits(self.key))
        super().__post_init__()

    def expectation(self, model: Model, contract: Contract, market: Market) -> Estimate:
        def run(shared: Any, strike: Array, shift: Array) -> tuple[Array, Array]:
            model, terms, market, key, steps = shared
            method = self._with(key=key, steps=steps)
            return tuple(method._estimate(model, terms, market, strike + shift))  # type: ignore[return-value]

        shared = (model, contract._with(strike=None), market, self.key, self.steps)
        strike = jnp.atleast_1d(contract.strike)
        if not contract.continuous:
            shared, strike = refuse_derivative(
                (shared, strike), _DISCONTINUOUS.format(contract.label)
            )
        return Estimate(*reversible(run, _SECOND_ORDER)(shared, strike))

    def _estimate(self, model: Model, terms: Contract, market: Market, strikes: Array) -> Estimate:
        sides = 1 + self.antithetic
        samples = math.ceil(self.paths / sides)
        chunks = math.ceil(samples * sides / _chunk_size())
        shape = (sides, math.ceil(samples / chunks))

        sound = jnp.isfinite(terms.maturity)
        steps = default_steps(jnp.asarray(terms.maturity)) if self.steps is None else self.steps
        steps = lax.stop_gradient(jnp.where(sound, steps, 1))
        periods = steps.astype(int) if terms.periods is None else terms.periods
        substeps = jnp.ceil(steps / periods).astype(int)
        walk = Walk(model, market, terms.maturity / periods, substeps, shape)
        on_variation = self.control and isinstance(terms, Realized) and model.closed_form
        mean_variation = model.mean_quadratic_variation(terms.maturity) if on_variation else None

        def paths(noise: Noise, strike: Array) -> tuple[Array, Position]:
            contract, fork = terms._with(strike=strike), noise.fork()

            def observe(index: Array, carry: tuple[Position, Any]) -> tuple[Position, Any]:
                position = walk.advance(carry[0], index, fork(index))
                total = contract.observe(carry[1], walk.period(position, index))
                return position, _spread(total, shape)

            first = (walk.today, _spread(contract.initial(market.spot), shape))
            end, total = lax.fori_loop(0, periods, observe, first)
            return walk.zero + contract.payoff(total, walk.period(end, periods - 1)), end

        fork = Noise.seeded(self.key, shape).fork()

        def chunk(index: Array) -> _Moments:
            payoff, end = jax.vmap(lambda k: paths(fork(index), k), out_axes=(0, None))(strikes)
            controls = [jnp.expm1(end.x)] * self.control
            if mean_variation is not None:
                controls.append(end.variation / (mean_variation + 1e-30) - 1)
            return _Moments.of(payoff, controls, 1 + end.score)

        def add(index: Array, moments: _Moments) -> _Moments:
            return moments.merged(chunk(index), index)

        none = jax.tree.map(jnp.zeros_like, jax.eval_shape(chunk, 0))
        value, error = lax.fori_loop(0, chunks, add, none).estimate(chunks * shape[1])
        return Estimate(poison(value, sound), error)


def _chunk_size() -> int:
    """Paths that are simulated together: few enough for a CPU's cache, or enough to fill a GPU."""
    return 8192 if jax.default_backend() == "cpu" else 2**18


def _spread(total: Any, shape: tuple[int, int]) -> Any:
    """A running total as arrays of one type and shape, which a loop needs."""
    return jax.tree.map(lambda leaf: jnp.zeros(shape) + leaf, total)


class _Moments(NamedTuple):
    """Means of the payoffs and of the controls, and their variances and covariances.

    The means are weighted by the likelihood ratio of the jump counts, which is 1 in value.
    """

    payoff: Array
    controls: Array
    variance: Array
    covariance: Array
    among_controls: Array

    @classmethod
    def of(cls, payoff: Array, controls: list[Array], weight: Array) -> "_Moments":
        """Each sample is the mean of a path and its antithetic twin."""
        both = jnp.concatenate([payoff, *(x[None] for x in controls)])
        means = (both * weight).sum((1, 2)) / weight.sum()
        y, x = jnp.split(lax.stop_gradient(both.mean(1) - means[:, None]), [len(payoff)])
        squares = ((y * y).sum(1), product(y, x.T), product(x, x.T))
        return cls(*jnp.split(means, [len(payoff)]), *(s / y.shape[1] for s in squares))

    def merged(self, new: "_Moments", count: Array) -> "_Moments":
        """With one more chunk, after `count` of the same size: Chan, Golub and LeVeque (1983)."""
        share = 1 / (count + 1.0)
        dy, dx = lax.stop_gradient((new.payoff - self.payoff, new.controls - self.controls))
        between: tuple[Numeric, ...] = (0, 0, dy * dy, jnp.outer(dy, dx), jnp.outer(dx, dx))
        parts = zip(self, new, between, strict=True)
        return _Moments(*(a + share * (b - a + (1 - share) * c) for a, b, c in parts))

    def estimate(self, samples: int) -> Estimate:
        """The controls are regressed out one by one. One that hardly varies is left alone."""
        payoff, controls, variance, covariance, among = self
        for k in range(len(controls)):
            varies = among[k, k] > by_precision(1e-10, 1e-6)
            inverse = jnp.where(varies, 1 / among[k, k], 0)
            slope, slopes = covariance[:, k] * inverse, among[k] * inverse
            payoff, controls = payoff - slope * controls[k], controls - slopes * controls[k]
            variance -= slope * covariance[:, k]
            covariance, among = (
                covariance - jnp.outer(slope, among[k]),
                among - jnp.outer(slopes, among[k]),
            )
        rounding = by_precision(1e-15, 1e-6) * self.variance
        return Estimate(
            payoff, jnp.sqrt(jnp.maximum(variance, rounding) / (samples - 1 - len(controls)))
        )

"""Simulated paths."""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxvar.core.broadcast import common_shape
from jaxvar.core.errors import JaxvarError
from jaxvar.core.precision import warn_if_single
from jaxvar.core.records import (
    POSITIVE,
    Condition,
    Numeric,
    as_numbers,
    is_traced,
    poison,
    require,
    require_count,
    require_type,
)
from jaxvar.market.curves import Market
from jaxvar.methods.walk import Position, Timetable, Walk, key_bits, require_whole_steps, steps_over
from jaxvar.models.base import Model
from jaxvar.models.vix import VIX_POINTS, VIX_WINDOW
from jaxvar.numerics.autodiff import refuse_derivative
from jaxvar.numerics.noise import Noise

_COUNTS = (
    "simulated paths cannot be differentiated in what sets the number of jumps, such as their rate "
    "or the maturity; jv.price with jv.methods.MonteCarlo can"
)


class Paths(NamedTuple):
    """The `times` from 0, and at each, with a row for each path: the `spot`, the variance V, and
    the quadratic `variation` of the log price so far."""

    times: Array
    spot: Array
    variance: Array
    variation: Array


class VixPaths(NamedTuple):
    """The `times` from 0, and the `vix` at each, with a row for each path."""

    times: Array
    vix: Array


def simulate(
    model: Model,
    market: Market,
    maturity: Numeric,
    n_obs: int,
    *,
    paths: int,
    key: Any,
    steps: int | None = None,
    antithetic: bool = False,
) -> Any:
    """Paths under the pricing measure, observed today and at `n_obs` evenly spaced dates.

    `key` and `steps` are as in `jv.methods.MonteCarlo`; a traced maturity needs `steps`. With
    `antithetic`, the second half of the paths mirrors the first. The result is `Paths`, or for a
    direct model of the VIX `VixPaths`.

    >>> model = jv.black_scholes(0.2)
    >>> jv.simulate(model, jv.Market(spot=100.0), 1.0, 4, paths=1000, key=0).spot.shape
    (1000, 5)
    """
    warn_if_single()
    require_type("model", model, Model, "a model, such as jv.heston(...)")
    require_type("market", market, Market, "a jv.Market")
    maturity = as_numbers("maturity", maturity)
    require(Condition("maturity", maturity, POSITIVE), "simulate")
    if common_shape((model, market, maturity)):
        raise JaxvarError("simulate takes one model, market and maturity; use jax.vmap for more")
    if steps is None and is_traced(maturity):
        raise JaxvarError("simulate needs steps when the maturity is traced")
    if steps is None or (model.time_step and not is_traced(maturity)):
        steps = int(steps_over(maturity, model))
    for name, count in (("n_obs", n_obs), ("paths", paths), ("steps", steps)):
        require_count(f"simulate: {name}", count)
    require_whole_steps(model, maturity / n_obs)
    if antithetic and paths % 2:
        raise JaxvarError(f"simulate: paths = {paths} must be even for antithetic pairs")
    shape = (2, paths // 2) if antithetic else (1, paths)
    model = model.asset()
    return _simulate(model, market, maturity, key_bits(key), n_obs, math.ceil(steps / n_obs), shape)


@functools.partial(jax.jit, static_argnums=(4, 5, 6))
def _simulate(
    model: Model,
    market: Market,
    maturity: Numeric,
    key: Array,
    n_obs: int,
    substeps: int,
    shape: tuple[int, int],
) -> Paths | VixPaths:
    maturity = poison(maturity, model.valid() & market.valid() & POSITIVE.contains(maturity))
    walk, timetable = Walk(model, market, shape), Timetable(0.0, maturity / n_obs, substeps)
    fork = Noise.seeded(key, shape).fork()

    def advance(position: Position, index: Numeric) -> tuple[Position, Position]:
        return (walk.advance(position, timetable, index, fork(index)),) * 2

    end, later = lax.scan(advance, walk.today, np.arange(n_obs))
    whole = jax.tree.map(
        lambda first, rest: jnp.concatenate([first[None], rest]).reshape(n_obs + 1, -1).T,
        walk.today,
        later,
    )
    times = maturity * np.linspace(0, 1, n_obs + 1)
    # Adding the score, which is 0, ties the paths to the refusal.
    x = whole.x + refuse_derivative(end.score, _COUNTS).reshape(-1, 1)
    if not model.has_index:
        square = model.squared_vix_at(whole.state, times, VIX_WINDOW)
        return VixPaths(times, VIX_POINTS * jnp.sqrt(square) + x)
    variance = 0 * x + model.variance_at(whole.state)
    return Paths(times, market.forward(times) * jnp.exp(x), variance, whole.variation + 0 * x)

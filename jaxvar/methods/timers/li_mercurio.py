"""Perpetual timers to second order in the vol of vol: Li and Mercurio (2014)."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxvar.contracts.timer import Timed
from jaxvar.core.records import Numeric, poison
from jaxvar.market.curves import Market
from jaxvar.methods.base import Estimate
from jaxvar.methods.timers.base import TimerMethod
from jaxvar.models.base import Model
from jaxvar.models.protocols import (
    PureDiffusion,
)
from jaxvar.numerics.autodiff import derivative
from jaxvar.numerics.equations.ode import State, integrate


class LiMercurio(TimerMethod):
    """Black's formula with two maturities and a corrected variance: Kwok and Zheng (2022), (6.27).

    Their equations are solved along the factor's noiseless path. That gives the closed forms
    (6.57) to (6.73) under Heston and 3/2, and the like under any one-factor diffusion. The error is
    that of computing the approximation, not that of the approximation itself.
    """

    @property
    def advice(self) -> str:
        return "; the expansion needs a variance that stays clear of 0, and a small vol of vol"

    def running(self, model: Model, timer: Timed, market: Market) -> Estimate:
        assert isinstance(model, PureDiffusion)
        (mean, variance, covariance), doubt = _moments(model, timer.budget)
        rates = jnp.stack([market.rate, market.dividend])
        cash, asset = jnp.exp(-rates * (mean - rates * variance / 2))
        total = timer.budget + 2 * (market.rate - market.dividend) * covariance[0]
        value = cash * timer.settlement(0.0, market.spot * asset / cash, total)
        error = doubt * jnp.abs(rates).sum() * (value + market.spot * jnp.sqrt(timer.budget))
        sound = (total > 0) & (mean > 0).all() & (error < jnp.inf)
        return Estimate(poison(value, sound), jnp.where(sound, error, jnp.inf))


def _moments(model: PureDiffusion, budget: Numeric) -> tuple[tuple[Array, ...], Array]:
    """E[τ], its variance and its covariance with X, for the bank's measure and for the share's.

    Noise moves the factor y and the integrated variance I by amounts whose means and covariances
    obey linear equations. τ changes by what it takes to make up for the change in I.
    """
    tilt = np.arange(2.0)

    def jet(function: Callable[[Array], Array], y: Array) -> list[Array]:
        return [function(y), derivative(function)(y), derivative(function, 2)(y)]

    def terms(y: Array) -> list[Array]:
        drift = jet(lambda x: model.tilted_drift(x, tilt), y)
        return drift + jet(lambda x: model.variance_at((x,)) + 0 * x, y)

    def field(state: State) -> State:
        y, _, shift, yy, yi, _, _, xy, _ = state
        a, a1, a2, v, v1, v2 = terms(y)
        noise = model.diffusion(y)
        rates = (
            a,
            1,
            a1 * shift + a2 * yy / 2,
            2 * a1 * yy + noise**2,
            a1 * yi + v1 * yy,
            2 * v1 * yi,
            v1 * shift + v2 * yy / 2,
            a1 * xy + model.rho * noise * model.volatility(y),
            v1 * xy,
        )
        return tuple(rate / v for rate in rates)

    def stiffness(state: State) -> State:
        _, a1, _, v, _, _ = terms(state[0])
        return tuple(jnp.minimum(a1 / v, 0) * k for k in (1, 0, 1, 2, 1, 0, 0, 1, 0))

    def of_time(state: State) -> tuple[Array, ...]:
        y, t, _, _, yi, ii, excess, _, xi = state
        a, _, _, v, v1, _ = terms(y)
        return t - (excess + v1 * (a * ii / (2 * v) - yi) / v) / v, ii / v**2, -xi / v

    y = model.initial_state[0] * jnp.ones(2)
    a, a1, _, v, v1, _ = terms(y)
    speed = lax.stop_gradient((jnp.abs(a1) + jnp.abs(a * v1 / v)) / v)
    end, errors = integrate(field, stiffness, (y, *[jnp.zeros(2)] * 8), budget, speed)
    moments, doubts = jax.jvp(of_time, (end,), (errors,))
    return moments, lax.stop_gradient(jnp.abs(jnp.stack(doubts)).sum())

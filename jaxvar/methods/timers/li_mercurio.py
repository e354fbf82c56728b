"""Perpetual timers to second order in the vol of vol: Li and Mercurio (2014)."""

from collections.abc import Callable
from typing import NamedTuple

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
        (mean, variance, covariance), moment_error = _moments(model, timer.budget)
        rates = jnp.stack([market.rate, market.dividend])
        cash, asset = jnp.exp(-rates * (mean - rates * variance / 2))
        total = timer.budget + 2 * (market.rate - market.dividend) * covariance[0]
        value = cash * timer.settlement(0.0, market.spot * asset / cash, total)
        error = moment_error * jnp.abs(rates).sum() * (value + market.spot * jnp.sqrt(timer.budget))
        sound = (total > 0) & (mean > 0).all() & (error < jnp.inf)
        return Estimate(poison(value, sound), jnp.where(sound, error, jnp.inf))


class _Expansion(NamedTuple):
    """The noiseless factor y and the time t, and the moments of what noise adds to y and to I.

    I is the integrated variance. `yi` is the covariance of y and I, and so on; x stands for X.
    """

    y: Numeric
    t: Numeric
    mean_y: Numeric
    yy: Numeric
    yi: Numeric
    ii: Numeric
    mean_i: Numeric
    xy: Numeric
    xi: Numeric


_POWERS_OF_Y = _Expansion(y=1, t=0, mean_y=1, yy=2, yi=1, ii=0, mean_i=0, xy=1, xi=0)
"""Mean reversion pulls each moment back once for each y in it."""


def _moments(model: PureDiffusion, budget: Numeric) -> tuple[tuple[Array, ...], Array]:
    """E[τ], its variance and its covariance with X, for the bank's measure and for the share's.

    Noise moves the factor y and the integrated variance I by amounts whose means and covariances
    obey linear equations. τ changes by what it takes to make up for the change in I.
    """
    tilt = np.arange(2.0)

    def jet(function: Callable[[Array], Array], y: Array) -> list[Array]:
        return [function(y), derivative(function)(y), derivative(function, 2)(y)]

    def coefficients(y: Array) -> list[Array]:
        """The drift a and the variance v, each followed by its first two derivatives in y."""
        drift = jet(lambda x: model.tilted_drift(x, tilt), y)
        return drift + jet(lambda x: model.variance_at((x,)) + 0 * x, y)

    def field(state: State) -> State:
        """The derivatives in the budget, which are those in time over v."""
        m = _Expansion(*state)
        a, a1, a2, v, v1, v2 = coefficients(m.y)
        noise = model.diffusion(m.y)
        rates = _Expansion(
            y=a,
            t=1,
            mean_y=a1 * m.mean_y + a2 * m.yy / 2,
            yy=2 * a1 * m.yy + noise**2,
            yi=a1 * m.yi + v1 * m.yy,
            ii=2 * v1 * m.yi,
            mean_i=v1 * m.mean_y + v2 * m.yy / 2,
            xy=a1 * m.xy + model.rho * noise * model.volatility(m.y),
            xi=v1 * m.xy,
        )
        return tuple(rate / v for rate in rates)

    def stiffness(state: State) -> State:
        _, a1, _, v, _, _ = coefficients(state[0])
        return tuple(jnp.minimum(a1 / v, 0) * power for power in _POWERS_OF_Y)

    def of_stopping_time(state: State) -> tuple[Array, ...]:
        m = _Expansion(*state)
        a, _, _, v, v1, _ = coefficients(m.y)
        mean = m.t - (m.mean_i + v1 * (a * m.ii / (2 * v) - m.yi) / v) / v
        return mean, m.ii / v**2, -m.xi / v

    y = model.initial_state[0] * jnp.ones(2)
    a, a1, _, v, v1, _ = coefficients(y)
    speed = lax.stop_gradient((jnp.abs(a1) + jnp.abs(a * v1 / v)) / v)
    start = y, *[jnp.zeros(2)] * (len(_Expansion._fields) - 1)
    end, errors = integrate(field, stiffness, start, budget, speed)
    moments, changes = jax.jvp(of_stopping_time, (end,), (errors,))
    return moments, lax.stop_gradient(jnp.abs(jnp.stack(changes)).sum())

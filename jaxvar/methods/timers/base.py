"""What the transform methods for timers share.

At the time τ when a timer ends, let φ(u) = E[discount(τ) (S_τ / S₀)^u]. Each method takes a known
price as its control, and inverts the change in φ from that. Where the budget B ends the contract
the log price has about the variance B, so that change decays like exp(-ξ² B / 2) on Lewis's line
u = 1/2 + iξ, and a few values of it determine the rest.
"""

import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtr

from jaxvar.contracts.timer import Timed, TimerOption
from jaxvar.core.records import Numeric
from jaxvar.market.curves import Market
from jaxvar.methods.base import Estimate, Method, exact, non_negative
from jaxvar.models.base import Model
from jaxvar.models.process import offers
from jaxvar.models.protocols import (
    IndependentIncrements,
)
from jaxvar.numerics import elementary as el
from jaxvar.numerics.autodiff import reversible

_KNEE, _REACH = 1.2, 24.0
"""In ξ √B: where the nodes begin to thin out, and where they end."""
_FEWEST, _MOST, _FINE = 24, 384, 1024
"""How many nodes φ is computed at, and how many it is interpolated to."""


class TimerMethod(Method):
    """A method for timers on integrated variance, under a model without jumps."""

    def running(self, model: Model, timer: Timed, market: Market) -> Estimate:
        """The value of a timer that has budget and time left."""
        raise self.refuses(timer)

    def goal(self, timer: Timed, market: Market) -> Array:
        """The error that one part of the work may add to an option's price."""
        return lax.stop_gradient(self.allowance(jnp.zeros(()), _size(timer, market)) / 3)

    def expectation(self, model: Model, contract: Any, market: Market) -> Estimate:
        live, maturity = ~(contract.left <= 0), contract.maturity
        if maturity is not None:
            live &= ~(maturity <= 0)
            maturity = jnp.where(live, maturity, 1)
        terms = contract._with(
            budget=jnp.where(live, contract.left, 0.01), spent=None, maturity=maturity, strike=None
        )

        def run(shared: Any, strike: Array, shift: Array) -> tuple[Array, Array]:
            method, model, terms, market = shared
            price = _constant_volatility if offers(model, IndependentIncrements) else method.running
            return tuple(price(model, terms._with(strike=strike + shift), market))  # type: ignore[return-value]

        found = Estimate(*reversible(run)((self, model, terms, market), contract.strike))
        if isinstance(contract, TimerOption):
            found = non_negative(found)
        value, error = self.vouch(found, _size(terms._with(strike=contract.strike), market))
        ended = contract.settlement(0.0, market.spot)
        return Estimate(jnp.where(live, value, ended), jnp.where(live, error, 0))


def _size(timer: Timed, market: Market) -> Numeric:
    """About the value of a timer at the money."""
    if not isinstance(timer, TimerOption):
        return 1.0
    return (market.spot + timer.strike) * jnp.sqrt(jnp.minimum(timer.budget, 0.25)) / 4


def _constant_volatility(model: Model, timer: Timed, market: Market) -> Estimate:
    """The timer then ends at a known time."""
    rate = model.variance_line()[0]
    time = timer.budget / rate
    if timer.maturity is not None:
        time = jnp.minimum(timer.budget / jnp.where(rate > 0, rate, 1e-30), timer.maturity)
    if timer.spacing is not None:
        time = timer.spacing * jnp.ceil(time / timer.spacing - 1e-9)
    return exact(market.discount(time) * timer.settlement(time, market.forward(time), rate * time))


def from_transform(
    transform: Callable[[Array], Array], option: TimerOption, spot: Numeric, goal: Numeric
) -> Estimate:
    """The option under a signed measure; `transform(u)` gives φ(u), and a rougher value of it.

    The nodes on Lewis's line are halved in their spacing until the error is below `goal`.
    """
    budget = lax.stop_gradient(option.budget)
    index = np.arange(_MOST + 1)
    u = jnp.append(np.arange(2.0), 0.5 + 1j * _line(index / _MOST) / jnp.sqrt(budget))
    strides = _MOST // _FEWEST >> np.arange(int(math.log2(_MOST // _FEWEST)) + 1)
    levels = np.append([0, 0], (index[:, None] % strides > 0).sum(1))
    order, firsts = np.argsort(levels, kind="stable"), np.append(0, np.bincount(levels).cumsum())

    def evaluate(k: Array, phi: Array) -> Array:
        node = jnp.asarray(order)[k]
        return phi.at[:, node].set(transform(u[node]))

    def refine(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        level, phi, _ = state
        first, last = jnp.asarray(firsts)[level + np.arange(2)]
        phi = lax.fori_loop(first, last, evaluate, phi)
        return level + 1, phi, _invert(phi, u, levels[2:] <= level, option, spot)

    def is_rough(state: tuple[Array, Array, Array]) -> Array:
        level, _, (_, error, _) = state
        return (level == 0) | ((level < len(strides)) & (error > goal).any())

    start = jnp.array(0), jnp.zeros((2, len(u)), complex), jnp.zeros((3, *option.strike.shape))
    value, spacing, rest = lax.while_loop(is_rough, refine, start)[2]
    return Estimate(value, spacing + rest)


def _line(y: np.ndarray) -> np.ndarray:
    """ξ √B, for y from 0 to 1."""
    return _KNEE * np.sinh(math.asinh(_REACH / _KNEE) * y)


def _invert(phi: Array, u: Array, known: Numeric, option: TimerOption, spot: Numeric) -> Array:
    """The value, its error from the spacing of the `known` nodes, and the rest of its error.

    A normal law with the same φ(0) and φ(1) takes out the poles of the payoff's transform. What is
    left is interpolated as a band-limited function, and a narrower band shows the error of that.
    """
    budget, points = lax.stop_gradient(option.budget), known.sum() - 1
    cash, asset, u = phi[:, :1].real, phi[:, 1:2].real, u[2:]
    square = (u * (u - 1)).real
    rest = (
        known * (phi[:, 2:] - (cash * (1 - u) + asset * u) * jnp.exp(square * budget / 2)) / square
    )
    frequency = jnp.abs(np.fft.fftfreq(2 * _FINE, 0.5 / _FINE)) / points
    spectrum = jnp.fft.hfft(rest, 2 * _MOST) * (_FINE / points)
    spectrum = jnp.insert(spectrum, _MOST, jnp.zeros((2 * (_FINE - _MOST), 1)), axis=1)
    narrow = spectrum[:1] * (frequency < 0.85)
    curves = jnp.fft.ifft(jnp.vstack([spectrum * (frequency < 1), narrow]))[:, :_FINE]

    y, root = np.arange(_FINE)[:, None] / _FINE, jnp.sqrt(budget)
    widths = np.hypot(_KNEE, _line(y)) * math.asinh(_REACH / _KNEE) / _FINE
    strike = jnp.where(option.strike > 0, option.strike, 1e-30 * spot)
    x = jnp.log(strike / spot) / root
    # A wave that is too short for these nodes is too short for the curves as well.
    waves = el.exp(lax.complex(-(jnp.minimum(widths * jnp.abs(x) / 2, 2) ** 12), -_line(y) * x))
    front = jnp.sqrt(spot * strike) / (math.pi * root)
    value, rough, narrow = front * el.product(curves, waves * (widths / (1 + (y == 0)))).real

    sign, d = option.sign, root / 2 - x
    normal = sign * (asset * spot * ndtr(sign * d) - cash * strike * ndtr(sign * (d - root)))
    tail = front * el.size(rest[0, -1]) * _REACH / (4 + 4 * jnp.abs(x))
    doubt = tail + jnp.abs(value + normal[0] - rough - normal[1])
    return jnp.stack([normal[0] + value, *lax.stop_gradient((jnp.abs(value - narrow), doubt))])

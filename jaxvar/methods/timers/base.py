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

SCALE_SHARE = 0.1
"""A tolerance is relative to the price plus this share of an at-the-money timer's."""
DATE_SLACK = 1e-9
"""In periods: a time that rounding puts just past a date is on it."""
_PARTS = 3
"""The error allowed is shared among so many parts of the work."""
_STAND_IN_BUDGET = 0.01
"""A timer that has ended is priced with this, to keep NaN from its gradient, and then discarded."""
_LARGEST_SCALE_BUDGET = 0.25
"""Beyond this budget a timer's scale stops growing, as an option's value is bounded by the spot."""
_TINY = 1e-30
"""Stands in for a variance or a strike of 0."""

_KNEE, _END = 1.2, 24.0
"""In ξ √B: where the nodes begin to thin out, and where they end. Tuned: the end is far past the
normal decay, for the paths that maturity stops with less variance."""
_FEWEST, _MOST, _FINE = 24, 384, 1024
"""How many nodes φ is computed at, and how many it is interpolated to."""
_NARROW_BAND = 0.85
"""The share of the band that the second interpolation keeps. Tuned: less overstates the error."""
_FILTER_ORDER, _FILTER_CAP = 12, 2
"""A strike's wave that turns by 2 y between nodes is damped by exp(-y¹²). That leaves a resolved
wave whole, and removes one that would alias. Beyond y = 2 it is 0 anyway."""
_TAIL_DECAY = 4
"""Beyond the last node the integrand is taken to decay over the length `_END` / 4. Tuned."""


class TimerMethod(Method):
    """A method for timers on integrated variance, under a model without jumps."""

    def running(self, model: Model, timer: Timed, market: Market) -> Estimate:
        """The value of a timer that has budget and time left."""
        raise self.refuses(timer)

    def goal(self, timer: Timed, market: Market) -> Array:
        """The error that one part of the work may add to an option's price."""
        return lax.stop_gradient(self.allowance(jnp.zeros(()), _scale(timer, market)) / _PARTS)

    def expectation(self, model: Model, contract: Any, market: Market) -> Estimate:
        live, maturity = ~(contract.left <= 0), contract.maturity
        if maturity is not None:
            live &= ~(maturity <= 0)
            maturity = jnp.where(live, maturity, 1)
        terms = contract._with(
            budget=jnp.where(live, contract.left, _STAND_IN_BUDGET),
            spent=None,
            maturity=maturity,
            strike=None,
        )

        def run(shared: Any, strike: Array, shift: Array) -> tuple[Array, Array]:
            method, model, terms, market = shared
            price = _constant_volatility if offers(model, IndependentIncrements) else method.running
            return tuple(price(model, terms._with(strike=strike + shift), market))  # type: ignore[return-value]

        found = Estimate(*reversible(run)((self, model, terms, market), contract.strike))
        if isinstance(contract, TimerOption):
            found = non_negative(found)
        value, error = self.vouch(found, _scale(terms._with(strike=contract.strike), market))
        ended = contract.settlement(0.0, market.spot)
        return Estimate(jnp.where(live, value, ended), jnp.where(live, error, 0))


def _scale(timer: Timed, market: Market) -> Numeric:
    """About the value of a timer at the money, which by Black's formula is 0.4 spot √B."""
    if not isinstance(timer, TimerOption):
        return 1.0
    level = market.spot + timer.strike
    return level * jnp.sqrt(jnp.minimum(timer.budget, _LARGEST_SCALE_BUDGET)) / 4


def _constant_volatility(model: Model, timer: Timed, market: Market) -> Estimate:
    """The timer then ends at a known time."""
    rate = model.variance_line()[0]
    time = timer.budget / rate
    if timer.maturity is not None:
        time = jnp.minimum(timer.budget / jnp.where(rate > 0, rate, _TINY), timer.maturity)
    if timer.spacing is not None:
        time = timer.spacing * jnp.ceil(time / timer.spacing - DATE_SLACK)
    return exact(market.discount(time) * timer.settlement(time, market.forward(time), rate * time))


def invert_on_lewis_line(
    transform: Callable[[Array], Array], option: TimerOption, spot: Numeric, goal: Numeric
) -> Estimate:
    """The option under a signed measure; `transform(u)` gives φ(u), and a coarser value of it.

    The nodes on Lewis's line are halved in their spacing until the error is below `goal`.
    """
    budget = lax.stop_gradient(option.budget)
    index = np.arange(_MOST + 1)
    u = jnp.append(np.arange(2.0), 0.5 + 1j * _line(index / _MOST) / jnp.sqrt(budget))
    # φ(0) and φ(1) come first. Each level then adds the nodes midway between those before.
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

    def unsettled(state: tuple[Array, Array, Array]) -> Array:
        level, _, (_, error, _) = state
        return (level == 0) | ((level < len(strides)) & (error > goal).any())

    start = jnp.array(0), jnp.zeros((2, len(u)), complex), jnp.zeros((3, *option.strike.shape))
    value, spacing_error, other_error = lax.while_loop(unsettled, refine, start)[2]
    return Estimate(value, spacing_error + other_error)


def _line(y: np.ndarray) -> np.ndarray:
    """ξ √B, for y from 0 to 1."""
    return _KNEE * np.sinh(math.asinh(_END / _KNEE) * y)


def _invert(phi: Array, u: Array, known: Numeric, option: TimerOption, spot: Numeric) -> Array:
    """The value, its error from the spacing of the `known` nodes, and the rest of its error.

    A normal law with the same φ(0) and φ(1) takes out the poles of the payoff's transform. The
    value is Black's for that law, plus Lewis's integral of what is left,

        √(spot strike) / π  Re ∫₀^∞ (φ - φ_normal)(u) (spot / strike)^(iξ) / (u (u - 1)) dξ.
    """
    budget, points = lax.stop_gradient(option.budget), known.sum() - 1
    cash, asset, u = phi[:, :1].real, phi[:, 1:2].real, u[2:]
    square = (u * (u - 1)).real
    normal_phi = (cash * (1 - u) + asset * u) * jnp.exp(square * budget / 2)
    integrand = known * (phi[:, 2:] - normal_phi) / square
    curves = _interpolated(integrand, points)

    root = jnp.sqrt(budget)
    strike = jnp.where(option.strike > 0, option.strike, _TINY * spot)
    x = jnp.log(strike / spot) / root
    front = jnp.sqrt(spot * strike) / (math.pi * root)
    value, coarse, narrow = front * el.product(curves, _fourier_weights(x)).real

    sign, d = option.sign, root / 2 - x
    black = sign * (asset * spot * ndtr(sign * d) - cash * strike * ndtr(sign * (d - root)))
    tail = front * el.size(integrand[0, -1]) * _END / (_TAIL_DECAY + _TAIL_DECAY * jnp.abs(x))
    errors = jnp.abs(value - narrow), tail + jnp.abs(value + black[0] - coarse - black[1])
    return jnp.stack([black[0] + value, *lax.stop_gradient(errors)])


def _interpolated(rows: Array, points: Array) -> Array:
    """Each row at `_FINE` nodes, as a band-limited function; then the first, with a narrower band.

    A row is known at `points` + 1 evenly spaced nodes, and holds 0 at those between.
    """
    frequency = jnp.abs(np.fft.fftfreq(2 * _FINE, 0.5 / _FINE)) / points
    spectrum = jnp.fft.hfft(rows, 2 * _MOST) * (_FINE / points)
    spectrum = jnp.insert(spectrum, _MOST, jnp.zeros((2 * (_FINE - _MOST), 1)), axis=1)
    narrow = spectrum[:1] * (frequency < _NARROW_BAND)
    return jnp.fft.ifft(jnp.vstack([spectrum * (frequency < 1), narrow]))[:, :_FINE]


def _fourier_weights(x: Array) -> Array:
    """The trapezoid rule for ∫₀^∞ f(s) exp(-i s x) ds, s = ξ √B: a column for each x."""
    y = np.arange(_FINE)[:, None] / _FINE
    widths = np.hypot(_KNEE, _line(y)) * math.asinh(_END / _KNEE) / _FINE
    # A wave that is too short for these nodes is too short for the curves as well.
    damping = jnp.minimum(widths * jnp.abs(x) / 2, _FILTER_CAP) ** _FILTER_ORDER
    return el.exp(lax.complex(-damping, -_line(y) * x)) * (widths / (1 + (y == 0)))

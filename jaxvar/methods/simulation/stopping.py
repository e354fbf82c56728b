"""Simulation of timers, whose paths end when the budget is spent."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxvar.contracts.timer import Timed
from jaxvar.contracts.two_assets import OutperformanceTimer
from jaxvar.core.records import Numeric, is_absent, poison
from jaxvar.market.curves import Market, carry_over
from jaxvar.methods.simulation.walk import (
    LEAST_STEPS,
    STEPS_A_YEAR,
    BatchSimulator,
    PairWalk,
    PathState,
    Timetable,
    Walk,
    steps_over,
)
from jaxvar.models.base import Model
from jaxvar.models.process import offers
from jaxvar.models.protocols import (
    IndependentIncrements,
)
from jaxvar.models.steps import TINY
from jaxvar.numerics.random.noise import Noise

_LONGEST = 200.0
"""Years after which a perpetual timer is given up."""
_RAMP = 0.02
"""Derivatives see the trigger as a ramp over this share of the budget on each side of it.
Tuned: a wider ramp biases them more, and a narrower one leaves them noisier."""
_LONG_STEPS_AFTER = 1000
"""After so many days a perpetual timer's steps grow in proportion to its age."""
_STEP_SLACK = 1e-3
"""A count of steps that rounding puts just past a whole number is that number."""


class Stop(NamedTuple):
    """When each path ends; X is then normal with this mean and variance."""

    time: Array
    mean: Array
    variance: Array

    def value(self, timer: Timed, market: Market) -> Array:
        """The discounted payoff on each path, averaged over that normal law."""
        spot = market.forward(self.time) * jnp.exp(self.mean + self.variance / 2)
        return market.discount(self.time) * timer.settlement(self.time, spot, self.variance)

    @property
    def control(self) -> Array:
        """E[exp(X)] - 1 on each path, whose mean over the paths is 0."""
        return jnp.expm1(self.mean + self.variance / 2)


def stopped(
    model: Model, timer: Timed, market: Market, shape: tuple[int, int], steps: Numeric
) -> BatchSimulator:
    """`steps` counts those to maturity, or for a perpetual timer those of a year."""
    if timer.spacing is not None or not is_absent(model.largest_jump) or model.time_step:
        return _on_dates(model, timer, market, shape, steps)

    def draw(noise: Noise) -> tuple[Array, list[Array], Array]:
        stop = first_passage(Walk(model, market, shape), timer, steps, noise, conditional=False)
        return stop.value(timer, market), [stop.control], jnp.zeros(shape)

    return draw


def _step_count(length: Numeric, model: Model, steps: Numeric) -> Array:
    return lax.stop_gradient(jnp.nan_to_num(steps_over(jnp.asarray(length), model, steps), nan=1))


def first_passage(
    walk: Walk, timer: Timed, steps: Numeric, noise: Noise, conditional: bool
) -> Stop:
    """Where a diffusion spends the budget. Inside a step, X is a bridge on the variance's clock.

    If `conditional`, the part of X that is independent of the variance is left in `variance`.
    """
    model, fork = walk.model, noise.fork()
    if timer.maturity is None:
        usual = 1 / _step_count(1.0, model, steps)
        offset, factor = model.variance_line() if offers(model, IndependentIncrements) else (0, 1)
        variance = offset + factor * model.variance_at(model.initial_state)
        first = lax.stop_gradient(jnp.minimum(usual, timer.left / (LEAST_STEPS * variance + TINY)))
        count: Numeric = jnp.inf
    else:
        count = _step_count(timer.maturity, model, steps)

    def length(t: Array) -> Array:
        if timer.maturity is not None:
            return timer.maturity / count
        # A small budget starts with short steps, and the few paths that last for years end on long.
        longest = usual * jnp.maximum(1, t * STEPS_A_YEAR / _LONG_STEPS_AFTER)
        return jnp.clip(t * usual * STEPS_A_YEAR / LEAST_STEPS, first, longest)

    def advance(carry: Any) -> Any:
        index, t, old, stop = carry
        h = length(t)
        new = walk.advance(old, Timetable(t, h, 1), 0, fork(index))
        shift, spread, variation, _ = new.last
        unspent = timer.left - old.variation
        inside = (unspent > 0) & (unspent < variation)
        share = jnp.where(inside, unspent / jnp.where(inside, variation, 1), unspent > 0)
        if not conditional:
            shift, spread = new.x - old.x, 0
        # A bridge that is stopped part of the way adds the variance share (1 - share).
        move = (h, shift, spread + (1 - share) * (variation - spread))
        stop = Stop(*(a + share * b for a, b in zip(stop, move, strict=True)))
        return index + 1, t + h, new, stop

    def running(carry: Any) -> Array:
        index, t, position, _ = carry
        in_time = t < _LONGEST if timer.maturity is None else index < count
        return in_time & (position.variation < timer.left).any()

    start = (0, jnp.zeros(()), walk.today, Stop(*[walk.zero] * 3))
    *_, end, stop = lax.while_loop(running, advance, start)
    return stop._replace(time=poison(stop.time, _has_ended(timer, end.variation)))


def _has_ended(timer: Timed, used: Array) -> Numeric:
    return timer.maturity is not None or used >= timer.left


def _on_dates(
    model: Model, timer: Timed, market: Market, shape: tuple[int, int], steps: Numeric
) -> BatchSimulator:
    """With jumps, a budget that is watched continuously is looked at after every step."""
    life = 1.0 if timer.maturity is None else timer.maturity
    total = _step_count(life, model, steps)
    spacing = life / total if timer.spacing is None else timer.spacing
    dates = lax.stop_gradient(jnp.round((_LONGEST if timer.maturity is None else life) / spacing))
    substeps = jnp.ceil(total * jnp.nan_to_num(spacing / life) - _STEP_SLACK)
    substeps = lax.stop_gradient(jnp.maximum(substeps, 1)).astype(int)
    times = Timetable(0.0, spacing, substeps).on_clock(model, life)
    is_pair = isinstance(timer, OutperformanceTimer)
    walk: Any = (PairWalk if is_pair else Walk)(model, market, shape)
    markets = (market, market.second()) if is_pair else (market,)

    def advance(old: tuple[PathState, ...], index: Array, noise: Noise) -> tuple[Any, Array]:
        """The positions at the next date, and what they take from the budget."""
        new = (
            walk.advance(old, times, index, noise)[0]
            if is_pair
            else (walk.advance(*old, times, index, noise),)
        )
        if timer.trigger == "integrated":
            return new, new[0].last.variation
        one, *other = (
            p.x - p.previous_x + carry_over(m, times.start(index), times.span(index))
            for p, m in zip(new, markets, strict=True)
        )
        return new, (one - sum(other)) ** 2

    def outcome(positions: tuple[PathState, ...], t: Numeric, weight: Array) -> list[Array]:
        """The discounted payoff and the controls, for the paths that end at this time."""
        growths = [jnp.exp(position.x) for position in positions]
        spot, *other = (m.forward(t) * g for m, g in zip(markets, growths, strict=True))
        level = spot - timer.ratio * other[0] if is_pair else spot  # type: ignore[attr-defined]
        value = market.discount(t) * timer.settlement(t, level)
        return [weight * x for x in (value, *(growth - 1 for growth in growths))]

    def has_passed(used: Array) -> Array:
        """A step, which has the derivative of a ramp: a path's own would miss a change of date."""
        width = lax.stop_gradient(2 * _RAMP * jnp.abs(timer.left) + TINY)
        ramp = jnp.clip((used - timer.left) / width, -0.5, 0.5)
        return (used >= timer.left) + ramp - lax.stop_gradient(ramp)

    def draw(noise: Noise) -> tuple[Array, list[Array], Array]:
        fork = noise.fork()

        def observe(carry: Any) -> Any:
            index, old, used, passed, sums = carry
            new, more = advance(old, index, fork(index))
            expires = timer.maturity is not None and index + 1 >= dates
            now = jnp.where(expires, 1.0, has_passed(used + more))
            parts = outcome(new, times.start(index + 1), now - passed)
            sums = [a + b for a, b in zip(sums, parts, strict=True)]
            return index + 1, new, used + more, now, sums

        def running(carry: Any) -> Array:
            index, _, used, _, _ = carry
            return (index < dates) & (used < timer.left * (1 + _RAMP)).any()

        today, zero = walk.today if is_pair else (walk.today,), jnp.zeros(shape)
        passed = zero + ((timer.left <= 0) | (life <= 0))
        start = (0, today, zero, passed, outcome(today, 0.0, passed))
        _, end, used, _, (value, *controls) = lax.while_loop(running, observe, start)
        return poison(value, _has_ended(timer, used)), controls, sum((p.score for p in end), zero)

    return draw

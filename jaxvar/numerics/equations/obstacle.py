"""Optimal stopping of a one-dimensional jump diffusion, by finite differences."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxvar.core.records import Numeric
from jaxvar.numerics import elementary as el

_TINY = 1e-30
"""Added to a divisor that may be 0."""


class JumpDiffusion(NamedTuple):
    """The coefficients at the increasing nodes `y`. Each jump is a rate, a mean size and a sign."""

    y: Array
    drift: Array
    variance: Array
    jumps: Sequence[tuple[Array, Numeric, int]]

    def neighbours(self) -> tuple[Array, Array]:
        """The rates of the moves down and up. At an end only a drift inwards counts."""
        gaps, drift, variance = jnp.diff(self.y), self.drift, self.variance[1:-1]
        below, above = gaps[:-1], gaps[1:]
        down = (variance - drift[1:-1] * above) / (below * (below + above))
        up = (variance + drift[1:-1] * below) / (above * (below + above))
        first, last = jnp.maximum(drift[0], 0) / gaps[0], jnp.maximum(-drift[-1], 0) / gaps[-1]
        return jnp.hstack([0, down, last]), jnp.hstack([first, up, 0])

    def after_jump(self, size: Numeric, sign: int) -> Callable[[Array], Array]:
        """f ↦ E[f(y + sign J)], exactly for an f that is linear between nodes and flat beyond."""
        x = -jnp.diff(self.y)[::sign] / (size + _TINY)
        decay, ramp = jnp.append(jnp.exp(x), 0), el.exprel(x)[:, None]

        def mean(f: Array) -> Array:
            f = f[::sign]
            source = jnp.vstack([(1 - ramp) * f[:-1] + (ramp - decay[:-1, None]) * f[1:], f[-1]])
            return _back_substitute(source, decay, jnp.full_like(source, -jnp.inf))[::sign]

        return mean


def _back_substitute(source: Array, gain: Array, floor: Array) -> Array:
    """x[i] = max(source[i] + gain[i] x[i + 1], floor[i]), from the last row to the first."""

    def row(after: Array, terms: tuple[Array, ...]) -> tuple[Array, Array]:
        return (jnp.maximum(terms[0] + terms[1] * after, terms[2]),) * 2

    return lax.scan(row, 0 * source[0], (source, gain, floor), reverse=True)[1]


def _solve_above(down: Array, middle: Array, up: Array, source: Array, floor: Array) -> Array:
    """Brennan and Schwartz's (1977) tridiagonal solve, for an x that meets `floor` at the top.

    Where x is above `floor`, middle x[i] - down x[i - 1] - up x[i + 1] = source.
    """
    rows = jnp.column_stack([up, source])
    carried = np.arange(rows.shape[1]) > 0

    def eliminate(before: Array, terms: tuple[Array, ...]) -> tuple[Array, Array]:
        down, middle, row = terms
        return ((row + down * before * carried) / (middle - down * before[0]),) * 2

    reduced = lax.scan(eliminate, 0 * rows[0], (down, middle, rows))[1]
    return _back_substitute(reduced[:, 1:], reduced[:, 0], floor)


def stop_optimally(
    process: JumpDiffusion,
    excess: Array,
    rises: Numeric,
    discount: Callable[[Array], Array],
    t: Numeric,
    steps: int,
) -> Array:
    """sup E[discount(τ) max(excess, 0)] over the times τ up to t, for each column of `excess`.

    Stopping pays at high y if the excess `rises`, and otherwise at low y. Steps grow with the root
    of the time from t, and are of the second-order backward formula, with the jumps extrapolated.
    """

    def oriented(rows: Array) -> Array:
        """The rows in the order that puts the region of stopping at the top, or back again."""
        return jnp.where(rises, rows, rows[::-1])

    down, up = map(oriented, oriented(jnp.stack(process.neighbours())))
    means = [(rate[:, None], process.after_jump(*jump)) for rate, *jump in process.jumps]
    leaving = down + up + sum(oriented(rate) for rate, *_ in process.jumps)
    payoff = jnp.maximum(excess, 0)
    floor = oriented(payoff)

    def step(carry: tuple[Array, Array], row: Numeric) -> tuple[tuple[Array, Array], None]:
        """One step back to `time`, of length h, which is `ratio` times that of the step before."""
        (value, previous), (h, ratio, time) = carry, row
        h *= (1 + ratio) / (1 + 2 * ratio)
        extrapolated = value + ratio * (value - previous)
        source = value + ratio**2 / (1 + 2 * ratio) * (value - previous)
        source += h * sum(rate * mean(extrapolated) for rate, mean in means)
        new = _solve_above(
            h * down, 1 + h * leaving, h * up, oriented(source), discount(time) * floor
        )
        return (oriented(new), value), None

    last = discount(t) * _cell_means(payoff, excess)
    to_expiry = np.linspace(0, 1, steps + 1) ** 2
    widths = np.diff(to_expiry)
    rows = t * widths, np.append(0, widths[1:] / widths[:-1]), t * (1 - to_expiry[1:])
    return lax.scan(step, (last, last), rows)[0][0]


def _cell_means(payoff: Array, excess: Array) -> Array:
    """The payoff's mean over each cell, so that the error does not depend on where its kink is."""
    cell = jnp.abs(jnp.gradient(excess, axis=0)) + _TINY  # type: ignore[arg-type]
    return payoff + jnp.maximum(cell / 2 - jnp.abs(excess), 0) ** 2 / (2 * cell)


def cubic(nodes: Array, values: Array, y: Numeric) -> Array:
    """The rows of `values` at y, from the four nodes around it."""
    near = jnp.clip((nodes < y).sum() - 2, 0, len(nodes) - 4) + np.arange(4)
    x, same = nodes[near], np.eye(4, dtype=bool)
    weights = jnp.where(same, 1, (y - x) / (x[:, None] - x + same)).prod(1)
    return el.product(weights, values[near])

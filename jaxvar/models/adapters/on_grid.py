"""The spectral engine: a one-factor model's capabilities from its dynamics alone.

E[exp(u X + w [X]) f(y)] is exp(t L) f, where L is the generator of the factor y, with the drift
u rho s σ added and the potential (u (u - 1) / 2 + w) σ². On a grid, L is a small matrix.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxvar.core import platform
from jaxvar.core.broadcast import over_slices
from jaxvar.core.precision import limits
from jaxvar.core.records import Numeric, is_absent, knots, poison
from jaxvar.models.base import Model
from jaxvar.models.exponent import Dates, Exponent, Instants, Loads
from jaxvar.models.piecewise import averaged, pieces
from jaxvar.models.process import lacks, offers
from jaxvar.models.protocols import (
    ChainedTransform,
    Discretisable,
    ForwardTransform,
    JointTransform,
    PureDiffusion,
    VixLaw,
    VixOfFactors,
)
from jaxvar.models.steps import State
from jaxvar.models.vix_law import SquaredVix, TabulatedVix
from jaxvar.numerics import chebyshev
from jaxvar.numerics import elementary as el
from jaxvar.numerics.control import if_any
from jaxvar.numerics.equations.grid import Grid, Resolution
from jaxvar.numerics.linalg.exponential import (
    excess_product,
    exponential,
    exponential_excess,
    orbit,
    propagate,
)

ROUNDING = 1e-8
"""What the solves can lose on the widest grids."""
DENSITY_NODES = 4
"""A density needs this many times the nodes that a transform does."""


class OnGrid(ChainedTransform, ForwardTransform, VixLaw, VixOfFactors):
    """The adapter from a diffusion's dynamics to its transforms.

    Its `model` has scalar parameters. Arguments may be arrays.
    """

    model: PureDiffusion
    resolution: Resolution

    @property
    def label(self) -> str:
        return self.model.label

    def exponent(self, t: Numeric, u: Numeric, w: Numeric, b: Numeric) -> Exponent:
        grid, n = self._grid(t), self.resolution.nodes
        today = grid.weights(n, self.initial_state[0])
        variance = self._variance(grid, n)
        typical = lax.stop_gradient(jnp.min(self.model.variance_at((grid.bulk,))))

        def one(t: Array, u: Array, w: Array, b: Array) -> Array:
            # The paths' common phase is taken out, since the steps would have to follow it.
            phase = 1j * lax.stop_gradient(w.imag) * typical
            potential = (0.5 * u * (u - 1) + w) * variance - phase
            # A transform near 1 is solved for its difference from 1, which then keeps its digits.
            base = 1.0 * (el.size(0.5 * u * (u - 1) + w) * typical * t < 0.05)

            def generator(model: PureDiffusion) -> Array:
                return _with_source(
                    model.generator(grid, n, u, w) - phase * np.eye(n), base * potential
                )

            end = self._evolve(jnp.append(jnp.exp(b * variance) - base, 1), 0.0, t, generator)
            value = base + el.product(today, end[:-1])
            # No transform of this region is above 1, but an unstable grid's is.
            return poison(_logarithm(value) + phase * t, jnp.abs(value) < 1.01)

        def wanted(t: Array, u: Array, w: Array, b: Array) -> Array:
            return if_any(self.exists(t, u.real, w.real, b.real), one, t, u, w, b)

        value = _each(wanted, t, *map(el.as_complex, (u, w, b)))
        return Exponent(value, (), _rounding(value))

    def exists(self, t: Numeric, u: Numeric, w: Numeric, b: Numeric) -> Array:
        """Where the potential is not positive, the transform is that of a supermartingale."""
        half = 0.5 * u * (u - 1)
        return jnp.asarray((half + w <= 4 * limits().eps * abs(w)) & (b <= 0))

    def mean_quadratic_variation(self, t: Numeric, tilt: Numeric = 0) -> Array:
        grid = self._grid(t)

        def one(t: Array) -> Array:
            return grid.interpolate(self._accrued(grid, 0.0, t, tilt), self.initial_state[0])

        return _each(one, t)

    def log_forward_transform(
        self, start: Numeric, t: Numeric, tilt: Numeric, u: Numeric, w: Numeric = 0
    ) -> Array:
        grid, n = self._grid(start + t), self.resolution.nodes

        def ahead(start: Array, t: Array, u: Array, w: Array) -> Array:
            return self._evolve(jnp.ones(n), start, t, lambda m: m.generator(grid, n, u, w))

        # Without a term structure, all periods of one length are alike.
        values = _each(ahead, start if knots(self.model).size else 0.0, t, u.real, w.real)
        weights = _each(lambda s: self._forward(grid, n, s, tilt), start)
        value = jnp.log((weights * values).sum(-1) / weights.sum(-1))
        known = not jnp.iscomplexobj(u) or self.exists(t, u.real, w.real, 0) | (t == 0)
        return poison(value, known)

    def over_periods(
        self, dates: Dates | Instants, before: Loads, during: Loads, after: Numeric = 0
    ) -> Exponent:
        if knots(self.model).size:
            raise lacks(self, "a theta that is constant")
        if isinstance(dates, Instants):
            return self._at_instants(dates, before, during)
        grid, n = self._grid(dates.starts() + dates.length), self.resolution.nodes
        today = el.as_complex(grid.weights(n, self.initial_state[0]))

        def powers(vector: Array, matrix: Array) -> Array:
            if dates.count == 1:
                return vector[None]
            step = exponential(dates.spacing * matrix)
            return lax.scan(lambda v, _: (el.product(step, v), v), vector, length=dates.count)[1]

        def one(u0: Array, w0: Array, u: Array, w: Array, later: Array) -> Array:
            earlier = self.model.generator(grid, n, u0, w0).T
            rows = powers(el.product(exponential(dates.first * earlier), today), earlier)
            columns = jnp.ones((1, n), complex)
            if not is_absent(after):
                columns = powers(columns[0], self.model.generator(grid, n, 0, later))[::-1]
            period = exponential(dates.length * self.model.generator(grid, n, u, w))
            return _logarithm((rows * el.product(columns, period.T)).sum(1))

        value = jnp.moveaxis(_each(one, *map(el.as_complex, (*before, *during, after))), -1, 0)
        return Exponent(value, (), _rounding(value))

    def _at_instants(self, instants: Instants, before: Loads, during: Loads) -> Exponent:
        """Over an instant of length h, exp(h L) 1 = 1 + h L 1. Each panel's step is the last one's
        fourth power, so one chain of squarings serves all the times."""
        grid, n = self._grid(instants.starts()), self.resolution.nodes
        today = el.as_complex(grid.weights(n, self.initial_state[0]))

        def panel(state: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
            row, step = state
            last, rows = lax.scan(
                lambda v, _: (v + el.product(step, v), v), row, length=instants.steps
            )
            longer = lax.fori_loop(0, 2, lambda _, e: excess_product(e, e), step)
            return (last, longer), jnp.vstack([rows, last])

        def one(u0: Array, w0: Array, u: Array, w: Array) -> Array:
            earlier = self.model.generator(grid, n, u0, w0).T
            times = jnp.stack([instants.origin + instants.first, instants.spacings[0]])
            lead, step = lax.map(lambda t: exponential_excess(t * earlier, backwards=True), times)
            start = today + el.product(lead, today), step
            rows = lax.scan(panel, start, length=instants.panels)[1].reshape(-1, n)
            ends = 1 + instants.length * self.model.generator(grid, n, u, w).sum(1)
            return _logarithm(el.product(rows, ends))

        value = jnp.moveaxis(_each(one, *map(el.as_complex, (*before, *during))), -1, 0)
        return Exponent(value, (), _rounding(value))

    def at_dates(self, step: Numeric, count: int, u: Array, w: Array, ahead: bool) -> Array:
        if knots(self.model).size:
            raise lacks(self, "a theta that is constant")
        grid, n = self._grid((count + ahead) * step), self.resolution.nodes

        def over_step(w: Numeric, grid: Grid = grid) -> Array:
            return exponential(step * self.model.generator(grid, n, u, w))

        ends = jnp.ones((1, n))
        if ahead:  # that step goes on beyond any budget
            wide = self.model.factor_grid((count + 1) * step, self.resolution._with(budget=None))
            last = wide.interpolate(
                over_step(0, wide._with(steady=grid.steady)).sum(1), grid.points(n)
            )
            ends = jnp.vstack([ends, last])
        today = grid.weights(n, self.initial_state[0])
        tables = _each(lambda w: orbit(today, over_step(w), ends, count + 1), w).T
        return tables if ahead else tables[0]

    def mean_diffusive(self, start: Array, length: Numeric) -> Array:
        return jnp.diff(self.mean_quadratic_variation(jnp.append(start, start[-1] + length)))

    def squared_vix(self, t: Numeric, window: Numeric) -> SquaredVix:
        grid, n = self._grid(t), DENSITY_NODES * self.resolution.nodes
        values = self.squared_vix_at((grid.points(n),), t, window)
        return TabulatedVix.of(values, chebyshev.filtered(self._forward(grid, n, t, 0)))

    def squared_vix_at(self, state: State, t: Numeric, window: Numeric) -> Array:
        grid = self._grid(t + window)
        return grid.interpolate(self._accrued(grid, t, window, 0), state[0]) / window

    def _grid(self, t: Numeric) -> Grid:
        return self.model.factor_grid(jnp.max(t), self.resolution)

    def _forward(self, grid: Grid, n: int, t: Numeric, tilt: Numeric) -> Array:
        """The weights that give the mean at time t of a function on the grid."""
        today = grid.weights(n, self.initial_state[0])
        return self._evolve(today, 0.0, t, lambda m: _tilted(m, grid, n, tilt).T, False)

    def _accrued(self, grid: Grid, start: Numeric, t: Numeric, tilt: Numeric) -> Array:
        """The mean of ∫ σ² over a period, from each node."""
        n = self.resolution.nodes

        def generator(model: PureDiffusion) -> Array:
            return _with_source(_tilted(model, grid, n, tilt), self._variance(grid, n))

        return self._evolve(jnp.eye(n + 1)[-1], start, t, generator)[:-1]

    def _variance(self, grid: Grid, n: int) -> Array:
        return jnp.broadcast_to(self.model.variance_at((grid.points(n),)), n)

    def _evolve(
        self,
        vector: Array,
        start: Numeric,
        t: Numeric,
        generator: Callable[..., Array],
        reverse: bool = True,
    ) -> Array:
        """Values at the end of a period taken back to its start, or weights taken forward."""

        def piece(vector: Array, ends: tuple[Array, Array]) -> tuple[Array, None]:
            matrix = (ends[1] - ends[0]) * generator(averaged(self.model, *ends))
            return propagate(matrix, vector, self.resolution.steps), None

        return lax.scan(piece, vector, pieces(self.model, start, t), reverse=reverse)[0]


def exponent_on_grids(
    model: Discretisable, t: Numeric, u: Numeric, w: Numeric, b: Numeric
) -> Exponent:
    """The log transform, for parameters of any shape, with the error that a second grid shows."""

    def one_slice(
        terms: tuple[Discretisable, Array, Array, Array], u: Array
    ) -> tuple[Array, Array]:
        model, t, w, b = terms

        def on(check: Array) -> Array:
            return model.on_grid(Resolution(second=check)).exponent(t, u, w, b).value

        value, other = lax.map(on, jnp.array([False, True]))
        return value, lax.stop_gradient(2 * jnp.abs(jnp.exp(other - value) - 1))

    value, error = over_slices(one_slice, (model, t, w, b), u)
    return Exponent(value, (), error)


def resolution_of(model: Model) -> Resolution | None:
    """None unless some part of the model is on a grid."""
    parts = jax.tree.leaves(model, is_leaf=lambda part: isinstance(part, OnGrid))
    return next((part.resolution for part in parts if isinstance(part, OnGrid)), None)


def needs_grid(model: Model) -> bool:
    """Whether the model's moments and its VIX come only from its dynamics."""
    closed_form = offers(model, JointTransform) or offers(model, VixLaw)
    return not closed_form and offers(model, Discretisable)


def with_moments(model: Model) -> Model:
    """The model, on a grid if it has no closed form."""
    return model.on_grid(Resolution()) if needs_grid(model) else model


def _logarithm(value: Array) -> Array:
    return el.floored_log(value, limits().eps ** 2)


def _rounding(log_value: Array) -> Array:
    """The error of a logarithm, from the solves' absolute one."""
    fixed = lax.stop_gradient(log_value)
    return ROUNDING * jnp.minimum(el.size(fixed), 1) * jnp.exp(-fixed.real)


def _tilted(model: PureDiffusion, grid: Grid, n: int, tilt: Numeric) -> Array:
    return model.generator(grid, n, tilt, -0.5 * tilt * (tilt - 1))


def _with_source(matrix: Array, source: Array) -> Array:
    """The matrix of f' = matrix f + source, for a vector f that has a last entry of 1 added."""
    return jnp.pad(jnp.column_stack([matrix, source]), ((0, 1), (0, 0)))


def _each(function: Callable[..., Array], *arguments: Numeric) -> Array:
    """A function of scalars over arrays: in turn on a CPU, whose cache then holds the matrices."""
    arrays: Any = jnp.broadcast_arrays(*arguments)
    batch = platform.choices().transform_points
    flat = [x.ravel() for x in arrays]
    result = lax.map(lambda row: function(*row), flat, batch_size=batch)
    return result.reshape((*arrays[0].shape, *result.shape[1:]))

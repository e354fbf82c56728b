"""The transform of a sum of squared returns under a one-factor model, by powers of a matrix.

Let P(ω) be the operator f ↦ E[exp(i ω r) f(y') | y] of one period with log return r. The operator
K(s): f ↦ E[exp(-s r²) f(y') | y] is a Gaussian mean of P over ω, and E[exp(-s Σ r²)] is the
product of each period's K(s), applied to 1. On a grid P is the exponential of the generator.

The grid has one of a few `sizes`, and which one is not known until the program runs. So only the
matrix algebra is compiled for each size, and what passes between its steps has room for the last.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxvar.core.precision import by_precision, limits
from jaxvar.core.records import Numeric, static
from jaxvar.methods.discrete import one_period
from jaxvar.methods.discrete.frequencies import Frequencies
from jaxvar.methods.discrete.jump_series import JumpSeries, ringing_jump
from jaxvar.methods.discrete.sampling import Runs, Sampling
from jaxvar.methods.discrete.squared_return import repeated, ripple, unwrapped
from jaxvar.methods.schedule import Schedule
from jaxvar.models.base import Model
from jaxvar.numerics import elementary as el
from jaxvar.numerics.equations.grid import Resolution
from jaxvar.numerics.equations.weighted_grid import WeightedGrid
from jaxvar.numerics.inversion.lines import Cumulant, Law

FEW_RETURNS = 19
"""With so few, a period may be long enough to hold many jumps, or a large change in the carry."""
_JUMP_TERMS_MANY, _JUMP_TERMS_FEW = 6, 10
"""The most terms of P's series in the number of jumps, with many returns and with few."""
_CARRY_TERMS_MANY, _CARRY_TERMS_FEW = 4, 6
"""Those of its Taylor series in the carry, where that differs from one period to the next."""
_ROUNDING_64, _ROUNDING_32 = 1e-9, 2e-6
"""Of the transform: the generator's stiffness times a rounding."""


class _Prepared(NamedTuple):
    """What the transform's values share.

    `matrices[run, term]` begins with the real and then the imaginary parts of P - 1 at each
    frequency. `law` holds the weights that give a function's mean at the first date.
    """

    schedule: Schedule
    runs: Runs
    series: JumpSeries
    matrices: Array
    law: Array


class _Stretch(NamedTuple):
    """The periods from `first` up to `last`, all in one `run`, which have `moved` so much each."""

    run: Numeric
    first: Array
    last: Array
    moved: Numeric


class OperatorSquares(Law):
    """The sum of the squared log returns over these periods, divided by `unit`.

    `typical` is about the mean of one squared return. The grid has `sizes[level]` nodes, and there
    are as many frequencies. Next levels differ in every choice, so that their gap measures it.
    """

    sampling: Sampling
    unit: Numeric
    typical: Numeric
    level: Numeric
    sizes: tuple[int, ...] = static()
    shared: Any = None

    @property
    def adapts(self) -> bool:
        return True

    def prepared(self) -> "OperatorSquares":
        """With the law of the factor at the first date, and P for each run of periods."""
        schedule, runs, factor = self.sampling.schedule, self.sampling.runs(), self._factor
        times = schedule.first + jnp.cumulative_sum(schedule.lengths, include_initial=True)
        covering = factor.factor_grid(times[-1], Resolution(second=self._is_odd, weighted=True))
        grid, u = WeightedGrid.of(covering, self.sizes, self.level), 1j * self._frequencies.nodes
        most = _JUMP_TERMS_FEW if self.sampling.size <= FEW_RETURNS else _JUMP_TERMS_MANY
        series = JumpSeries.of(factor, grid.likely[1], schedule, most, self._is_odd)
        size = jnp.array(self.sizes)[self.level]
        today = grid.weights(size, factor.initial_state[0]).at[size // 2].set(1)

        def on_grid(n: int) -> tuple[Array, Array]:
            over = functools.partial(one_period.propagators, factor, grid.trimmed(n))

            def fill(index: Numeric, table: Array) -> Array:
                run, term = jnp.divmod(index, series.count)
                period = runs.edges[run]
                excess = over(times[period], schedule.lengths[period], u[:n], series.points[term])
                flat = jnp.stack([excess.real, excess.imag]).reshape(1, 1, -1)
                return lax.dynamic_update_slice(table, flat, (run, term, 0 * run))

            shape = self.sampling.most_runs, len(series.points), 2 * self.sizes[-1] ** 3
            table = repeated(runs.count * series.count, fill, jnp.zeros(shape))
            if self.sampling.dates.start is None:
                return table, today
            wait = over(0.0, schedule.first, u[:1], 1.0)[0].real
            return table, today.at[:n].add(el.product(today[:n], wait))

        return self._with(shared=_Prepared(schedule, runs, series, *self._at_level(on_grid)))

    def cumulant(self, z: Array) -> Cumulant:
        schedule, runs = self.shared.schedule, self.shared.runs
        s = el.as_complex(z) * (-1 / self.unit)
        s = jnp.where(s.real > 0, s, 1 / self.unit)

        def earlier(step: Numeric, excess: Array) -> Array:
            return self._before(self._stretch(runs.count - 1 - step), s, excess)

        steps = runs.count + self.sampling.has_moved
        excess = repeated(steps, earlier, jnp.zeros((len(s), self.sizes[-1]), complex))
        change = (excess * self.shared.law).sum(1)
        vanishes = el.size(1 + change) < limits().eps
        log = unwrapped(el.log1p(jnp.where(vanishes, limits().eps - 1, change)))
        fixed = lax.stop_gradient(log)
        rounding = by_precision(_ROUNDING_64, _ROUNDING_32) * jnp.minimum(el.size(fixed), 1)
        rise = ripple(schedule.model, schedule.lengths.sum(), s)
        return Cumulant(log, 0, rise, rounding * jnp.exp(-fixed.real))

    def _stretch(self, run: Numeric) -> _Stretch:
        """A run's periods. A return that has begun is left out of the first run, and is run -1."""
        edges = self.shared.runs.edges
        if not self.sampling.has_moved:
            return _Stretch(run, edges[run], edges[run + 1], 0)
        first, last = (jnp.where(i > 0, edges[i], i + 1) for i in (run, run + 1))
        moved = jnp.where(run < 0, self.shared.schedule.moved, 0)
        return _Stretch(jnp.maximum(run, 0), first, last, moved)

    def _before(self, stretch: _Stretch, s: Array, excess: Array) -> Array:
        """The function less 1 at a stretch's start, from that at its end: a row for each s."""
        (run, first, last, moved), schedule = stretch, self.shared.schedule
        index = np.arange(self.sampling.size)
        inside = (index >= first) & (index < last)
        carry = jnp.where(inside, schedule.carries, 0).sum() / jnp.maximum(last - first, 1)
        weights, diagonal = self._weights(s, schedule.lengths[first], carry, moved)

        def on_grid(n: int) -> Array:
            kernels = self._combined(run, weights, n) + diagonal[..., None, None] * np.eye(n)
            if self.sampling.even_carries:
                new = one_period.after_powers(kernels[0], excess[:, :n], last - first, len(index))
            else:
                shifts = schedule.carries - carry
                new = one_period.after_each(kernels, excess[:, :n], shifts, first, last)
            return jnp.pad(new, ((0, 0), (0, self.sizes[-1] - n)))

        return self._at_level(on_grid)

    def _combined(self, run: Numeric, weights: Array, n: int) -> Array:
        """The sum of a run's matrices with these weights."""

        def add(term: Numeric, total: Array) -> Array:
            start = jnp.array([run, term, 0])
            matrices = lax.dynamic_slice(self.shared.matrices, start, (1, 1, 2 * n**3))
            used = weights[term].reshape(len(total), 2, -1)[..., :n].reshape(-1, 2 * n)
            return total + el.product(used, matrices.reshape(2 * n, n * n))

        shape = weights.shape[1:-1]
        total = repeated(self.shared.series.count, add, jnp.zeros((math.prod(shape), n * n)))
        return lax.complex(*total.reshape(*shape, n, n))

    def _weights(
        self, s: Array, length: Array, carry: Array, moved: Numeric
    ) -> tuple[Array, Array]:
        """The weights in K(s) - 1 of the matrices of each term, and that of the identity.

        The carry, a move and the Lévy parts multiply P by a scalar. If the carry varies, there is
        a weight for each order of the Taylor series in it.
        """
        model, series = self.shared.schedule.model, self.shared.series
        orders = range(self._carry_terms)
        kept = (np.array(orders) < max(orders[-1], 1)) | self._is_odd
        coefficients = (kept / np.array([math.factorial(order) for order in orders]))[:, None]
        jumps = model.largest_jump + abs(moved), ringing_jump(model) + abs(moved)

        def of_term(term: Numeric, state: tuple[Array, Array]) -> tuple[Array, Array]:
            def factors(u: Array) -> tuple[Array, Array]:
                levy = sum(part.exponent(length, u, 0, 0).value for part in model.split()[1])
                change = el.expm1(el.materialise(u * (carry + moved) + levy))
                taylor = (1 + change) * jnp.stack([u**order for order in orders]) * coefficients
                share = series.share(term, self._factor.price_jump_transform(u))
                return taylor * share, taylor.at[0].set(change)

            weights, diagonal = self._frequencies.gaussian_weights(s, factors, len(orders), *jumps)
            return state[0].at[term].set(weights), diagonal

        shape = len(orders), len(s)
        blank = jnp.zeros((len(series.points), 2, *shape, 2 * self.sizes[-1]))
        return repeated(series.count, of_term, (blank, jnp.zeros(shape, complex)))

    def _at_level(self, function: Callable[[int], Any]) -> Any:
        return lax.switch(self.level, [functools.partial(function, n) for n in self.sizes])

    @property
    def _is_odd(self) -> Array:
        return self.level % 2 == 1

    @property
    def _carry_terms(self) -> int:
        if self.sampling.even_carries:
            return 1
        return _CARRY_TERMS_FEW if self.sampling.size <= FEW_RETURNS else _CARRY_TERMS_MANY

    @property
    def _factor(self) -> Model:
        return self.sampling.without_clock.split()[0][0]

    @property
    def _frequencies(self) -> Frequencies:
        jump = lax.stop_gradient(self._factor.largest_jump)
        deviation = jnp.sqrt(self.typical)
        return Frequencies.for_returns(deviation, jump, self.sampling.count, self.level, self.sizes)

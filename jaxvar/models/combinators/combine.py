"""The sum of two independent models."""

from abc import abstractmethod

import jax.numpy as jnp
from jax import Array

from jaxvar.core.errors import JaxvarError
from jaxvar.core.records import Numeric, is_absent
from jaxvar.models.base import Model
from jaxvar.models.combinators.composite import Driven
from jaxvar.models.exponent import Dates, Exponent, Instants, Loads
from jaxvar.models.process import Process, lacks, offers
from jaxvar.models.protocols import (
    FactorGenerator,
    IndependentIncrements,
    OneFactor,
    TwoAssets,
    multiplier,
)
from jaxvar.models.steps import Move, State, Step
from jaxvar.models.vix_law import SquaredVix
from jaxvar.numerics.equations.grid import Grid
from jaxvar.numerics.random.noise import Noise


class TakesShocks(Process):
    """A direct model of ln VIX, to whose shocks `combine` can add a Lévy model's."""

    @abstractmethod
    def with_shocks(self, levy: Model) -> Model:
        """The model with those shocks added."""


class Sum(Driven, IndependentIncrements):
    """X, [X] and V are each the sum of those of the parts, so the log transforms add."""

    def _offers(self, capability: type[Process]) -> bool:
        if capability in (OneFactor, FactorGenerator):
            with_memory, _ = self.split()
            return len(with_memory) == 1 and offers(with_memory[0], capability)
        return super()._offers(capability)

    @property
    def driver(self) -> Model:
        return self.second if offers(self.first, IndependentIncrements) else self.first

    @property
    def builder(self) -> str:
        return "combine"

    def exponent(self, t: Numeric, u: Numeric, w: Numeric, b: Numeric) -> Exponent:
        return _added(self.first.exponent(t, u, w, b), self.second.exponent(t, u, w, b))

    def over_periods(
        self, dates: Dates | Instants, before: Loads, during: Loads, after: Numeric = 0
    ) -> Exponent:
        return _added(
            *(p.over_periods(dates, before, during, after) for p in self._parts().values())
        )

    def at_dates(self, step: Numeric, count: int, u: Array, w: Array, ahead: bool) -> Array:
        one, two = (part.at_dates(step, count, u, w, ahead) for part in (self.first, self.second))
        return one * two

    def mean_diffusive(self, start: Array, length: Numeric) -> Array:
        return self.first.mean_diffusive(start, length) + self.second.mean_diffusive(start, length)

    def variance_line(self) -> tuple[Numeric, Numeric]:
        (a, one), (b, two) = self.first.variance_line(), self.second.variance_line()
        if any(offers(part, IndependentIncrements) for part in (self.first, self.second)):
            return a + b, one + two
        if not (isinstance(one, int) and one == two):
            raise lacks(self, "a Brownian variance that is linear in the sum of its factors")
        return a + b, one

    def split(self) -> tuple[tuple[Model, ...], tuple[Model, ...]]:
        one, two = self.first.split(), self.second.split()
        return one[0] + two[0], one[1] + two[1]

    def generator(self, grid: Grid, n: int, u: Numeric, w: Numeric, jump_factor: Numeric) -> Array:
        """A Lévy part has no state, so it adds its exponent to the diagonal."""
        (with_memory,), levy = self.split()
        diagonal = sum(part.exponent(1.0, u, 0, 0).value for part in levy)
        return with_memory.generator(grid, n, u, w, jump_factor) + diagonal * jnp.eye(n)

    def exists(self, t: Numeric, u: Numeric, w: Numeric, b: Numeric) -> Array:
        return self.first.exists(t, u, w, b) & self.second.exists(t, u, w, b)

    def diverges(self, t: Numeric, u: Numeric, w: Numeric, b: Numeric) -> Array:
        return self.first.diverges(t, u, w, b) | self.second.diverges(t, u, w, b)

    def mean_quadratic_variation(self, t: Numeric, tilt: Numeric = 0) -> Array:
        one, two = (part.mean_quadratic_variation(t, tilt) for part in (self.first, self.second))
        return one + two

    def log_forward_transform(
        self, start: Numeric, t: Numeric, tilt: Numeric, u: Numeric, w: Numeric = 0
    ) -> Array:
        one, two = (
            p.log_forward_transform(start, t, tilt, u, w) for p in (self.first, self.second)
        )
        return one + two

    def squared_vix(self, t: Numeric, window: Numeric) -> SquaredVix:
        for moving, fixed in ((self.first, self.second), (self.second, self.first)):
            if offers(fixed, IndependentIncrements):
                return moving.squared_vix(t, window).mapped(fixed.squared_vix_at((), t, window), 1)
        return self.first.squared_vix(t, window).plus(self.second.squared_vix(t, window))

    def squared_vix_at(self, state: State, t: Numeric, window: Numeric) -> Array:
        one, two = (part.squared_vix_at(own, t, window) for part, own in self._split(state))
        return one + two

    def variance_at(self, state: State) -> Numeric:
        return sum(part.variance_at(own) for part, own in self._split(state))

    def brownian_volatility(self) -> Numeric:
        one, two = self.first.brownian_volatility(), self.second.brownian_volatility()
        return one + two if is_absent(one) or is_absent(two) else jnp.hypot(one, two)

    def log_contract_multiplier(self) -> Array:
        if not offers(self, IndependentIncrements):
            return super().log_contract_multiplier()
        return multiplier(self)

    def stepper(self) -> Step:
        steps = self.first.stepper(), self.second.stepper()

        def step(state: State, start: Numeric, h: Numeric, noise: Noise) -> tuple[State, Move]:
            (_, first), (_, second) = self._split(state)
            first, one = steps[0](first, start, h, noise)
            second, two = steps[1](second, start, h, noise)
            return first + second, one.plus(two)

        return step

    def _split(self, state: State) -> list[tuple[Model, State]]:
        n = len(self.first.state_names)
        return [(self.first, state[:n]), (self.second, state[n:])]


def _added(one: Exponent, two: Exponent) -> Exponent:
    return Exponent(one.value + two.value, one.jumps + two.jumps, one.error + two.error)


def combine(first: Model, second: Model) -> Model:
    """The model whose log price is the sum of two independent ones.

    It gives any diffusion jumps, and adds variance factors. A parameter of `second` whose name is
    taken is numbered. To a direct model of ln VIX it adds a Lévy model's shocks.

    Examples:
        >>> jumps = jv.variance_gamma(sigma=0.1, theta=-0.1, nu=0.3)
        >>> list(jv.combine(jv.heston(0.04, 2.0, 0.04, 0.5, -0.7), jumps).params)
        ['v0', 'kappa', 'theta', 'eps', 'rho', 'sigma', 'theta_2', 'nu']
    """
    model = Sum(first, second)
    if any(offers(part, TwoAssets) for part in (first, second)):
        raise JaxvarError("combine takes models of one asset; combine them before the pair")
    if model.has_index:
        return model
    if not isinstance(first, TakesShocks):
        raise JaxvarError(
            f"{first.label} and {second.label} do not combine: among the direct models of the VIX "
            "only one of ln VIX does, as the first part, with a Lévy model"
        )
    return first.with_shocks(model.second)

"""The sum of two independent models."""

import jax.numpy as jnp
from jax import Array

from jaxvar.core.errors import JaxvarError
from jaxvar.core.records import Numeric, is_absent, require_type, static
from jaxvar.models.affine.heston import Heston
from jaxvar.models.base import Dates, Exponent, Loads, Model
from jaxvar.models.levy.base import multiplier
from jaxvar.models.steps import Move, State, Step
from jaxvar.models.vix_law import SquaredVix
from jaxvar.numerics.equations.grid import Grid, Resolution
from jaxvar.numerics.random.noise import Noise


class Composite(Model):
    """A model of two others, shown as the call that built it unless it has a `name`."""

    first: Model
    second: Model
    name: str | None = static(default=None)

    @property
    def builder(self) -> str:
        return type(self).__name__

    @property
    def label(self) -> str:
        return self.name or f"{self.builder}({self.first.label}, {self.second.label})"

    def __post_init__(self) -> None:
        for part in (self.first, self.second):
            require_type(
                f"each part of {self.builder}", part, Model, "a model, such as jv.kou(...)"
            )
        super().__post_init__()

    def on_grid(self, resolution: Resolution) -> Model:
        """Where one part can need a grid, a part that never does keeps its closed form."""
        parts = self._parts().items()
        needy = {k: part for k, part in parts if self.chains or not part.chains}
        return self._with(**{k: part.on_grid(resolution) for k, part in needy.items()})

    def __repr__(self) -> str:
        return super().__repr__() if self.name else f"{self.builder}({self.first}, {self.second})"


class Sum(Composite):
    """X, [X] and V are each the sum of those of the parts."""

    @property
    def builder(self) -> str:
        return "combine"

    def exponent(self, t: Numeric, u: Numeric, w: Numeric, b: Numeric) -> Exponent:
        return _added(self.first.exponent(t, u, w, b), self.second.exponent(t, u, w, b))

    def over_periods(
        self, dates: Dates, before: Loads, during: Loads, after: Numeric = 0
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
        if not (self.first.state_names and self.second.state_names):
            return a + b, one + two
        if not (isinstance(one, int) and one == two):
            raise self.lacks("a Brownian variance that is linear in the sum of its factors")
        return a + b, one

    def split(self) -> tuple[tuple[Model, ...], tuple[Model, ...]]:
        one, two = self.first.split(), self.second.split()
        return one[0] + two[0], one[1] + two[1]

    def factor_grid(self, t: Numeric, resolution: Resolution, leap: Numeric = 0) -> Grid:
        moving, _ = self.split()
        if len(moving) != 1:
            return super().factor_grid(t, resolution, leap)
        return moving[0].factor_grid(t, resolution, leap)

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

    def squared_vix(self, t: Numeric, window: float) -> SquaredVix:
        for moving, fixed in ((self.first, self.second), (self.second, self.first)):
            if not fixed.state_names:
                return moving.squared_vix(t, window).mapped(fixed.squared_vix_at((), t, window), 1)
        return self.first.squared_vix(t, window).plus(self.second.squared_vix(t, window))

    def squared_vix_at(self, state: State, t: Numeric, window: float) -> Array:
        one, two = (part.squared_vix_at(own, t, window) for part, own in self._split(state))
        return one + two

    def variance_at(self, state: State) -> Numeric:
        return sum(part.variance_at(own) for part, own in self._split(state))

    def brownian_volatility(self) -> Numeric:
        one, two = self.first.brownian_volatility(), self.second.brownian_volatility()
        return one + two if is_absent(one) or is_absent(two) else jnp.hypot(one, two)

    def log_contract_multiplier(self) -> Array:
        return super().log_contract_multiplier() if self.state_names else multiplier(self)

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

    >>> jumps = jv.variance_gamma(sigma=0.1, theta=-0.1, nu=0.3)
    >>> list(jv.combine(jv.heston(0.04, 2.0, 0.04, 0.5, -0.7), jumps).params)
    ['v0', 'kappa', 'theta', 'eps', 'rho', 'sigma', 'theta_2', 'nu']
    """
    model = Sum(first, second)
    for part in (first, second):
        if part.asset() is not part:
            raise JaxvarError("combine takes models of one asset; combine them before the pair")
    return model if model.has_index else first.with_jumps(second)


def double_heston(
    v0: Numeric,
    kappa: Numeric,
    theta: Numeric,
    eps: Numeric,
    rho: Numeric,
    v0_2: Numeric,
    kappa_2: Numeric,
    theta_2: Numeric,
    eps_2: Numeric,
    rho_2: Numeric,
) -> Model:
    """Two independent `heston` factors: Christoffersen, Heston and Jacobs (2009)."""
    first = Heston(v0, kappa, theta, eps, rho)
    try:
        second = Heston(v0_2, kappa_2, theta_2, eps_2, rho_2)
    except JaxvarError as error:
        raise JaxvarError(f"double_heston, in its second factor: {error}") from None
    return Sum(first, second, name="double_heston")

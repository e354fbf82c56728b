"""Prices from a one-factor model's dynamics alone."""

import dataclasses
from collections.abc import Callable
from typing import Any, Self, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxvar.contracts.base import Contract, Option
from jaxvar.core.records import Domain, Numeric, number, require_count, static
from jaxvar.market.curves import Market
from jaxvar.methods.base import Estimate, Legs, Method, Smile
from jaxvar.methods.fourier.method import Fourier, FourierOnGrid
from jaxvar.models.adapters.on_grid import ROUNDING
from jaxvar.models.base import Model
from jaxvar.numerics.control import if_any
from jaxvar.numerics.equations.grid import Resolution

_Result = TypeVar("_Result")


class Spectral(Method):
    """The default method, applied to the model's generator on a Chebyshev grid of `nodes` points.

    The grid follows the parameters and the maturity. Everything is computed again on a different
    one, and the error is twice the difference. A result is returned if that is below `tolerance`
    times the sum of the value, the forward and the strike. It is the default for models with no
    closed form, and needs 64 bits.
    """

    nodes: int = static(default=64)
    tolerance: Numeric = number(Domain(0.0, 0.1, open=True), default=1e-6)
    _inner: Any = dataclasses.field(default=None, init=False, repr=False)
    _checks: Numeric = dataclasses.field(default=True, init=False, repr=False)

    def __post_init__(self) -> None:
        require_count("Spectral: nodes", self.nodes, least=16)
        self.__dict__.update(_inner=None, _checks=True)
        super().__post_init__()

    @property
    def advice(self) -> str:
        return f"; try Spectral(nodes={2 * self.nodes}), a wider tolerance, or MonteCarlo"

    def applied_to(self, inner: Method | None) -> Self:
        self.require_64_bits()
        if self._inner is not None:
            return self
        if type(inner) is Fourier:
            inner = FourierOnGrid(tolerance=1e-9, floor=1e-3)
        return self._with(_inner=inner)

    def unchecked(self) -> Self:
        """The same compiled code, without the second grid: half the work, and no error."""
        return self._with(_checks=False)

    def allowance(self, value: Array, scale: Numeric) -> Array:
        return self.tolerance * (jnp.abs(value) + scale)

    def legs(self, model: Model, contract: Contract, market: Market) -> Legs:
        floating, share, scale = self._twice(
            lambda grid: self._inner.legs(grid, contract, market), model
        )
        return Legs(_rounded(floating, scale), share, scale)

    def smile(self, model: Model, contract: Option, market: Market) -> Smile:
        forward, *options = self._twice(
            lambda grid: self._inner.smile(grid, contract, market), model
        )
        return Smile(forward, *(_rounded(option, forward) for option in options))

    def density(self, model: Model, t: Numeric, level: Array) -> tuple[Estimate, Array]:
        return self._twice(lambda grid: self._inner.density(grid, t, level), model)

    def _twice(self, compute: Callable[[Model], _Result], model: Model) -> _Result:
        return twice(
            lambda resolution: compute(model.on_grid(resolution)), self.nodes, self._checks
        )


def twice(compute: Callable[[Resolution], _Result], nodes: int, checks: Numeric = True) -> _Result:
    """A result, with twice its change on a second grid added to the error of each estimate."""

    def on(second: Array) -> _Result:
        return if_any(~second | checks, compute, Resolution(nodes, second))

    def merged(both: Any) -> Any:
        if not isinstance(both, Estimate):
            return both[0]
        gap = jnp.where(checks, jnp.abs(both.value[0] - both.value[1]), 0)
        error = lax.stop_gradient(both.error[0] + 2 * gap)
        return Estimate(both.value[0], jnp.where(jnp.isnan(error), jnp.inf, error))

    both = lax.map(on, jnp.array([False, True]))
    return jax.tree.map(merged, both, is_leaf=lambda node: isinstance(node, Estimate))


def _rounded(estimate: Estimate, scale: Array) -> Estimate:
    """Two grids can round alike, so their difference does not show all of that."""
    return Estimate(estimate.value, estimate.error + ROUNDING * jnp.abs(scale))

"""Exact prices of options on discretely sampled variance."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxvar.contracts.base import Contract, Option
from jaxvar.contracts.variance import Realized
from jaxvar.core.precision import by_precision, limits
from jaxvar.core.records import Domain, Numeric, is_absent, number, require_count, static
from jaxvar.market.curves import Market
from jaxvar.methods.base import Estimate, Method, Smile
from jaxvar.methods.discrete.operator import OperatorSquares
from jaxvar.methods.discrete.squared_return import LevySquares
from jaxvar.methods.fourier.laws import unit_of
from jaxvar.methods.fourier.method import Fourier, Future
from jaxvar.methods.grid.spectral import twice
from jaxvar.methods.moments import discrete
from jaxvar.models.adapters.on_grid import with_moments
from jaxvar.models.base import Model
from jaxvar.models.process import lacks, offers
from jaxvar.models.protocols import (
    ChainedTransform,
    IndependentIncrements,
)
from jaxvar.numerics.equations.grid import Resolution
from jaxvar.numerics.inversion.bromwich import Accuracy


class Exact(Method):
    """Options on discrete realized variance and volatility, and capped and volatility swaps.

    Under a Lévy model it inverts the transform of the squared increment. Under a one-factor model
    it takes powers of the one-period operator on `nodes` points, twice, on different grids. A
    result is returned if its error is below `tolerance` times the value plus a tenth of the sum of
    forward and strike. In 32 bits the tolerance is at least 1e-3.
    """

    nodes: int = static(default=40)
    tolerance: Numeric = number(Domain(0.0, 0.1, open=True), default=1e-5)

    def __post_init__(self) -> None:
        require_count("Exact: nodes", self.nodes, least=16)
        super().__post_init__()

    @classmethod
    def default_for(cls, model: Model) -> "Exact":
        """In 32 bits the rounding of a finer grid's derivatives would outweigh what it gains."""
        if not offers(model, ChainedTransform):
            return cls(nodes=int(by_precision(56, 40)), tolerance=1e-4)
        return cls(nodes=int(by_precision(40 if model.variance_diffuses else 64, 28)))

    @property
    def advice(self) -> str:
        return f"; try Exact(nodes={self.nodes * 3 // 2}), a wider tolerance, or MonteCarlo"

    def allowance(self, value: Array, scale: Numeric) -> Array:
        return jnp.maximum(self.tolerance, by_precision(0, 1e-3)) * (jnp.abs(value) + 0.1 * scale)

    def mean(self, model: Model, contract: Contract, market: Market) -> Estimate:
        return self._run(lambda inner: inner.mean(model, contract, market), model, contract, market)

    def smile(self, model: Model, contract: Option, market: Market) -> Smile:
        return self._run(
            lambda inner: inner.smile(model, contract, market), model, contract, market
        )

    def _run(
        self, compute: Callable[[Fourier], Any], model: Model, contract: Contract, market: Market
    ) -> Any:
        assert isinstance(contract, Realized)
        if model.clock is not None:
            raise lacks(model, "time that passes evenly")
        mean = discrete(with_moments(model), contract, market).value
        if offers(model, IndependentIncrements):
            return compute(
                _Inversion(1e-12 if is_absent(model.largest_jump) else 1e-10, expected=mean)
            )
        return twice(lambda grid: compute(_Inversion(expected=mean, resolution=grid)), self.nodes)


class _Inversion(Fourier):
    expected: Numeric = None
    resolution: Resolution | None = None

    @property
    def label(self) -> str:
        return "Exact"

    @property
    def accuracy(self) -> Accuracy:
        if self.resolution is None:
            return Accuracy(
                jnp.maximum(self.tolerance, 8 * limits().eps), by_precision(1e-12, 1e-4)
            )
        return Accuracy(by_precision(1e-8, 2e-6), 1e-3, widest=6.0, panels=300)

    def future(self, model: Model, contract: Realized, market: Market) -> Future:
        assert contract.n_obs is not None
        n, length = contract.n_obs, contract.span / contract.n_obs
        terms, grid = (
            (model, market, contract.first_fixing + 0 * lax.stop_gradient(length), length),
            self.resolution,
        )
        if grid is None:
            return Future(lambda unit: LevySquares(*terms, unit, n), self.expected)
        typical = unit_of(self.expected) / n
        return Future(lambda unit: OperatorSquares(*terms, unit, typical, grid, n), self.expected)

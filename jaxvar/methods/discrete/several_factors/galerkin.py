"""The default method for options on discretely sampled variance under several factors."""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from jaxvar.contracts.base import Contract, Option
from jaxvar.contracts.variance import Realized, RealizedVolatility
from jaxvar.core.records import Domain, Numeric, knots, number, require_count, static
from jaxvar.market.curves import Market
from jaxvar.methods.base import Estimate, Method, Smile, exact
from jaxvar.methods.discrete.several_factors.laplace_payoffs import (
    expected_root,
    puts_on_level,
    puts_on_root,
)
from jaxvar.methods.discrete.several_factors.period_expansion import FEW_RETURNS
from jaxvar.methods.discrete.several_factors.projected_squares import ProjectedSquares
from jaxvar.methods.fourier.laws import unit_of
from jaxvar.methods.moments import discrete, mean_variation
from jaxvar.methods.schedule import Schedule
from jaxvar.models.base import Model

_WING_ELASTICITY = 5


class Galerkin(Method):
    """Options on discrete realized variance and volatility, and capped and volatility swaps, under
    affine models with any number of factors, with or without a clock.

    The value is held as a combination of so many `exponentials` in the factors, which the model's
    own coefficients carry through a period exactly. The squared return is an integral over so many
    `frequencies`. The error is the change from keeping 70% of the first and half of the second. A
    result is returned if that is below `tolerance` times the value plus a tenth of the sum of
    forward and strike. It needs 64 bits.
    """

    exponentials: int = static(default=40)
    frequencies: int = static(default=96)
    tolerance: Numeric = number(Domain(0.0, 0.1, open=True), default=2e-3)

    pads_returns: ClassVar[bool] = True
    few_returns: ClassVar[int] = FEW_RETURNS

    def __post_init__(self) -> None:
        require_count("Galerkin: exponentials", self.exponentials, least=8)
        require_count("Galerkin: frequencies", self.frequencies, least=48)
        super().__post_init__()

    @property
    def advice(self) -> str:
        finer = f"exponentials={self.exponentials * 3 // 2}, frequencies={self.frequencies * 4}"
        return f"; try Galerkin({finer}), a wider tolerance, or MonteCarlo"

    @property
    def implied_vol_tolerance(self) -> Numeric:
        """Relative errors are greatest in the wings, where a price moves much more than its vol."""
        return _WING_ELASTICITY * self.tolerance

    def check_terms(self, model: Model, contract: Contract) -> None:
        self.require_64_bits()

    def allowance(self, value: Array, scale: Numeric) -> Array:
        return self.tolerance * (jnp.abs(value) + 0.1 * scale)

    def mean(self, model: Model, contract: Contract, market: Market) -> Estimate:
        assert isinstance(contract, Realized)
        return _volatility(*self._squares(model, contract, market), contract)

    def smile(self, model: Model, contract: Option, market: Market) -> Smile:
        assert isinstance(contract, Realized)
        squares, scale = self._squares(model, contract, market)
        strike, accrued = contract.strike, contract.life * contract.realized(0)
        if isinstance(contract, RealizedVolatility):
            unit, forward = jnp.sqrt(contract.life), _volatility(squares, scale, contract)
            put = puts_on_root(squares.laplace, accrued, strike * unit)
        else:
            unit = contract.life
            forward = exact(contract.realized(discrete(model, contract, market).value))
            put = puts_on_level(squares.laplace, strike * unit - accrued)
        return Smile.by_parity(forward, strike, Estimate(*(x / unit for x in put)), is_call=False)

    def _squares(
        self, model: Model, contract: Realized, market: Market
    ) -> tuple[ProjectedSquares, Array]:
        """The sum of the squared returns that are still to come, and about its mean."""
        schedule = Schedule.of(model, contract, market)
        scale = unit_of(mean_variation(model, contract) + (schedule.carries**2).sum())
        sizes = self.exponentials, self.frequencies
        squares = ProjectedSquares.of(schedule, not knots(market).size, scale, *sizes)
        return squares, unit_of(scale + schedule.moved**2)


def _volatility(squares: ProjectedSquares, scale: Array, contract: Realized) -> Estimate:
    """The mean of realized volatility."""
    accrued, least = contract.life * contract.realized(0), squares.frequencies.least_rate
    root = expected_root(squares.laplace, accrued, accrued + scale, least)
    return Estimate(*(x / jnp.sqrt(contract.life) for x in root))

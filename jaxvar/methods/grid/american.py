"""American options on the VIX."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxvar.contracts.vix import AmericanVixOption
from jaxvar.core.records import Domain, Numeric, number, require_count, static
from jaxvar.market.curves import Market
from jaxvar.methods.base import Estimate, Method
from jaxvar.methods.fourier import vix_payoffs
from jaxvar.methods.fourier.method import Fourier
from jaxvar.models.adapters.on_grid import with_moments
from jaxvar.models.base import Model
from jaxvar.models.steps import TINY
from jaxvar.models.vix_law import VIX_POINTS, VIX_WINDOW
from jaxvar.numerics.autodiff import reversible
from jaxvar.numerics.equations.grid import Resolution
from jaxvar.numerics.equations.obstacle import JumpDiffusion, cubic, stop_optimally

_SECOND_ORDER = (
    "FiniteDifferences gives no second derivatives: they would miss the moving exercise boundary. "
    "Take differences of first derivatives"
)
_SCALE_SHARE = 0.01
"""The tolerance is relative to the price plus this share of the sum of VIX and strike."""
_INSTANT = 1e-14
"""Years added to the maturity, so that the steps have a length."""
_DEVIATIONS = 4
"""Nodes are drawn to within so many times the diffusion's typical move from today's factor."""


class FiniteDifferences(Method):
    """American VIX options under a one-factor model, on `nodes` points and `steps` time steps.

    The result is extrapolated from that grid and one half as fine. Its error is the change from
    doing so on coarser grids, and must be below `tolerance` times the value plus a hundredth of the
    sum of VIX and strike. It needs 64 bits.
    """

    nodes: int = static(default=1600)
    steps: int = static(default=320)
    tolerance: Numeric = number(Domain(0.0, 0.1, open=True), default=1e-4)

    def __post_init__(self) -> None:
        require_count("FiniteDifferences: nodes", self.nodes, least=64)
        require_count("FiniteDifferences: steps", self.steps, least=16)
        super().__post_init__()

    @property
    def advice(self) -> str:
        return f"; try FiniteDifferences(nodes={2 * self.nodes}, steps={2 * self.steps})"

    def allowance(self, value: Array, scale: Numeric) -> Array:
        return self.tolerance * (jnp.abs(value) + _SCALE_SHARE * scale)

    def expectation(self, model: Model, contract: Any, market: Market) -> Estimate:
        self.require_64_bits()

        def run(shared: Any, strike: Array, shift: Array) -> tuple[Array, tuple[Array, Array]]:
            model, terms, market = shared
            return self._solve(model, terms._with(strike=strike + shift), market)

        shared = model, contract._with(strike=None), market
        value, (error, today) = reversible(run, _SECOND_ORDER)(shared, contract.strike)
        # The true price is never below the European one, which is then the nearer to it.
        t, accuracy = contract.maturity, Fourier().accuracy
        smile = vix_payoffs.smile(with_moments(model), t, contract.strike, accuracy)
        european = smile.option(contract.sign > 0)
        bound = market.discount(t) * european.value
        error = jnp.where(bound > value, jnp.maximum(error, bound - value), error)
        value = jnp.where(bound > value, bound, value)
        return self.vouch(Estimate(value, error), today + contract.strike)

    def _solve(
        self, model: Model, option: AmericanVixOption, market: Market
    ) -> tuple[Array, tuple[Array, Array]]:
        """The price, with its error and today's VIX."""
        factor, y0 = model.factor_dynamics(), model.initial_state[0]
        t = option.maturity + _INSTANT
        # Jumps make the range wide, however little time the diffusion has.
        move = jnp.abs(factor.diffusion(y0)) * jnp.sqrt(t) + jnp.abs(factor.drift(y0)) * t
        spread = _DEVIATIONS * move
        grid = model.factor_grid(t, Resolution()).focused(*lax.stop_gradient((y0, spread)))

        def vix_at(y: Array) -> Array:
            return VIX_POINTS * jnp.sqrt(
                jnp.maximum(model.squared_vix_at((y,), t, VIX_WINDOW), TINY)
            )

        def price_on(nodes: int, steps: int) -> Array:
            y, flat = grid.points(nodes), jnp.ones(nodes)
            jumps = [(rate(y) * flat, size, sign) for rate, size, sign in model.factor_jumps()]
            process = JumpDiffusion(
                y, factor.drift(y) * flat, factor.diffusion(y) ** 2 * flat, jumps
            )
            excess = option.sign * (vix_at(y)[:, None] - option.strike)
            return cubic(
                y, stop_optimally(process, excess, option.sign > 0, market.discount, t, steps), y0
            )

        prices = jnp.stack([price_on(self.nodes // 4 * k, self.steps // 4 * k) for k in (1, 2, 4)])
        # Richardson's extrapolation, of an error that falls fourfold as the steps are halved.
        extrapolated = prices[1:] + jnp.diff(prices, axis=0) / 3
        coarse, value = jnp.where(option.maturity <= 0, 0, extrapolated)
        error = jnp.where(jnp.isnan(value) & jnp.isfinite(t), jnp.inf, jnp.abs(value - coarse))
        today = vix_at(y0)
        exercised = jnp.maximum(option.sign * (today - option.strike), 0)
        return jnp.maximum(value, exercised), (error, today)

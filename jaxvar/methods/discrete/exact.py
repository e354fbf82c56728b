"""Exact prices of options on discretely sampled variance."""

from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxvar.contracts.base import Contract, Option
from jaxvar.contracts.variance import Realized
from jaxvar.core.precision import by_precision, limits
from jaxvar.core.records import Domain, Numeric, is_absent, number, require_count, static
from jaxvar.market.curves import Market
from jaxvar.methods.base import Estimate, Method, Smile
from jaxvar.methods.discrete.operator import FEW_RETURNS, OperatorSquares
from jaxvar.methods.discrete.refinement import Attempt, refined
from jaxvar.methods.discrete.sampling import Sampling
from jaxvar.methods.discrete.squared_return import LevySquares
from jaxvar.methods.fourier.laws import unit_of
from jaxvar.methods.fourier.method import Fourier, Future
from jaxvar.methods.moments import discrete
from jaxvar.models.adapters.on_grid import with_moments
from jaxvar.models.base import Model
from jaxvar.models.process import offers
from jaxvar.models.protocols import IndependentIncrements
from jaxvar.numerics.inversion.bromwich import Accuracy

_AIM_64, _AIM_32, _REFUSAL = 1e-5, 1e-4, 1e-3
"""The relative errors that are sought by default, and the one beyond which a price misleads."""
_SIZE_SHARE, _WIDE_SIZE_SHARE = 0.01, 0.1
"""An error is relative to the value plus this share of the contract's size. The wide share goes
with a tolerance that is given, and with 32 bits."""
_SIZES_64, _SIZES_32 = (20, 28, 48, 68), (20, 28, 40)
"""The grids, each about three times as dear as the last. In 32 bits the rounding of a finer
one's derivatives would outweigh what it gains."""
_CHECK_SHARE = 0.72
"""A grid is checked against one that has at most this share of its nodes."""
_NEIGHBOURS = (1.0, 0.97, 1.04)
"""Multiples of each strike at which two grids are compared."""


class Exact(Method):
    """Options on discrete realized variance and volatility, and capped and volatility swaps.

    Under a Lévy model it inverts the transform of the squared increment. Under a one-factor model
    it takes powers of the one-period operator on a grid, which it refines until the error is 1e-5
    of the price. The first grid that may be accepted has `nodes` points.

    It refuses a result whose error passes 1e-3 times the value plus a hundredth of the sum of
    forward and strike. A `tolerance` replaces both 1e-5 and 1e-3, and a tenth replaces that
    hundredth. In 32 bits it refuses at no less than 1e-3, with a tenth.
    """

    nodes: int | None = static(default=None)
    tolerance: Numeric = number(Domain(0.0, 0.1, open=True), default=None)

    pads_returns: ClassVar[bool] = True
    few_returns: ClassVar[int] = FEW_RETURNS
    former_defaults: ClassVar[dict[str, float]] = {"nodes": 40, "tolerance": 1e-5}
    """Stored sweeps leave these out of their digests."""

    def __post_init__(self) -> None:
        if self.nodes is not None:
            require_count("Exact: nodes", self.nodes, least=16)
        super().__post_init__()

    @property
    def advice(self) -> str:
        return f"; try Exact(nodes={self._sizes[-1] * 3 // 2}), a wider tolerance, or MonteCarlo"

    def allowance(self, value: Array, scale: Numeric) -> Array:
        if self.tolerance is None:
            return _relative(_REFUSAL, value, scale, by_precision(_SIZE_SHARE, _WIDE_SIZE_SHARE))
        tolerance = jnp.maximum(self.tolerance, by_precision(0, _REFUSAL))
        return _relative(tolerance, value, scale, _WIDE_SIZE_SHARE)

    def mean(self, model: Model, contract: Contract, market: Market) -> Estimate:
        expected = _expected(model, contract, market)
        if _is_levy(model):
            return _Inversion(expected=expected).mean(model, contract, market)

        def attempt(level: Array) -> Attempt:
            value, error = self._on_grid(expected, level).mean(model, contract, market)
            return Attempt(Estimate(value[None], error[None]), self._aim(value, value))

        return refined(attempt, len(self._sizes))

    def smile(self, model: Model, contract: Option, market: Market) -> Smile:
        expected = _expected(model, contract, market)
        if _is_levy(model):
            inversion = _Inversion(expected=expected, jumps=not is_absent(model.largest_jump))
            return inversion.smile(model, contract, market)
        around = contract._with(strike=jnp.outer(contract.strike, jnp.array(_NEIGHBOURS)).ravel())

        def attempt(level: Array) -> Attempt:
            forward, call, put = self._on_grid(expected, level).smile(model, around, market)
            known = Estimate(forward + 0 * lax.stop_gradient(put.value), jnp.zeros_like(put.error))
            rows = jax.tree.map(
                lambda *parts: jnp.stack(parts).reshape(3, -1, len(_NEIGHBOURS)), known, call, put
            )
            return Attempt(rows, self._aim(rows.value[..., 0], contract.size(forward)))

        values, errors = refined(attempt, len(self._sizes))
        return Smile(values[0, 0], *map(Estimate, values[1:], errors[1:]))

    @property
    def _sizes(self) -> tuple[int, ...]:
        usual = _SIZES_64 if limits().bits == 64 else _SIZES_32
        if self.nodes is None:
            return usual
        finer = (size for size in usual if _CHECK_SHARE * size >= self.nodes)
        return (int(_CHECK_SHARE * self.nodes), self.nodes, *finer)

    def _aim(self, value: Array, scale: Array) -> Array:
        value, scale = lax.stop_gradient((value, scale))
        share = by_precision(_SIZE_SHARE, _WIDE_SIZE_SHARE)
        if self.tolerance is None:
            return _relative(by_precision(_AIM_64, _AIM_32), value, scale, share)
        return _relative(self.tolerance / 2, value, scale, share)

    def _on_grid(self, expected: Array, level: Array) -> "_Inversion":
        return _Inversion(expected=expected, level=level, sizes=self._sizes)


def _relative(tolerance: Numeric, value: Array, scale: Numeric, share: float) -> Array:
    return tolerance * (jnp.abs(value) + share * scale)


def _is_levy(model: Model) -> bool:
    return offers(model if model.clock is None else model.clock.model, IndependentIncrements)


def _expected(model: Model, contract: Contract, market: Market) -> Array:
    """The mean of the sum of the squared returns that are still to come."""
    assert isinstance(contract, Realized)
    return discrete(with_moments(model), contract, market).value


class _Inversion(Fourier):
    """`Fourier`, on the law of a sum of squares whose mean is `expected`.

    Without a `level` of the grid's `sizes`, the returns are independent.
    """

    expected: Numeric = None
    level: Numeric = None
    sizes: tuple[int, ...] = static(default=())
    jumps: bool = static(default=True)

    @property
    def label(self) -> str:
        return "Exact"

    @property
    def accuracy(self) -> Accuracy:
        """A little below the transform's own. A grid's is absolute, so there the lines stay near
        the pole, where the transform is large, and strikes far out share them."""
        if self.level is not None:
            return Accuracy(by_precision(1e-8, 2e-6), floor=1e-3, widest=6.0, panels=300)
        tolerance = max(1e-10 if self.jumps else 1e-12, 8 * limits().eps)
        return Accuracy(tolerance, floor=by_precision(1e-12, 1e-4))

    def future(self, model: Model, contract: Realized, market: Market) -> Future:
        sampling = Sampling.of(model, contract, market)
        if self.level is None:
            return Future(lambda unit: LevySquares(sampling, unit), self.expected)
        # A return that has begun is as narrow as the others about its mean, which the move shifts.
        moved, carry = contract.move(market.spot), sampling.schedule.carries[0]
        to_come = jnp.abs(self.expected - moved * (moved + 2 * carry))
        terms = unit_of(to_come) / sampling.count, self.level, self.sizes
        return Future(lambda unit: OperatorSquares(sampling, unit, *terms), self.expected)

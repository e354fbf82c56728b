"""Options by inversion of the transform of their underlying."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxvar.contracts import (
    CorridorSwap,
    EuropeanOption,
    KnockOutCorridorSwap,
    SwitchCorridorSwap,
    VarianceOption,
    VixFuture,
    VixOption,
    VolatilityAverageSwap,
    VolatilityOption,
    VolatilitySwap,
)
from jaxvar.contracts.base import Contract, Option
from jaxvar.contracts.joint import Joint
from jaxvar.contracts.variance import Realized
from jaxvar.contracts.vix import LogVixFuture
from jaxvar.core.precision import by_precision, limits
from jaxvar.core.records import NON_NEGATIVE, Domain, Numeric, number
from jaxvar.market.curves import Market
from jaxvar.methods.base import Estimate, Legs, Method, Smile, exact
from jaxvar.methods.fourier import payoffs, vix_payoffs
from jaxvar.methods.fourier.average import average_volatility
from jaxvar.methods.fourier.corridor_legs import corridor_legs
from jaxvar.methods.fourier.joint_payoffs import joint_smile
from jaxvar.methods.fourier.laws import (
    LogPrice,
    QuadraticVariation,
    Shifted,
    quadratic_variation,
    unit_of,
)
from jaxvar.methods.moments import mean_variation
from jaxvar.models.base import Model
from jaxvar.numerics.inversion.bromwich import Accuracy
from jaxvar.numerics.inversion.lines import Law

PRECISE = 1e-13


class Future(NamedTuple):
    """A positive variable: its `law(unit)` in any unit, in a method's own form, and its mean."""

    law: Callable[[Array], Any]
    mean: Array


class _Square(NamedTuple):
    """The square of an underlying that is measured in `unit`: its law, and its mean or about."""

    law: Shifted
    mean: Numeric
    unit: Array


class Fourier(Method):
    """Transform inversion that picks its own contours and nodes.

    It prices European options, options on continuously sampled variance and volatility, volatility,
    corridor and average swaps, and VIX futures and options, and is the default for all of them.
    Nothing needs tuning, but accuracy can be traded for speed: `tolerance` bounds the quadrature
    error relative to the integrand, and an option worth less than `floor` times its forward is held
    to an absolute error only.
    """

    tolerance: Numeric = number(Domain(0.0, 1e-3, open=True), default=PRECISE)
    floor: Numeric = number(NON_NEGATIVE, default=1e-50)

    @property
    def accuracy(self) -> Accuracy:
        return Accuracy(jnp.maximum(self.tolerance, 8 * limits().eps), self.floor)

    def allowance(self, value: Array, scale: Array) -> Array:
        slack = jnp.maximum(self.tolerance / by_precision(PRECISE, 1e-6), 1)
        return slack * super().allowance(value, scale) + self.floor * scale

    def legs(self, model: Model, contract: Contract, market: Market) -> Legs:
        simulated = KnockOutCorridorSwap | SwitchCorridorSwap
        if isinstance(contract, CorridorSwap) and not isinstance(contract, simulated):
            return corridor_legs(model, contract, market, self.accuracy)
        return super().legs(model, contract, market)

    def mean(self, model: Model, contract: Contract, market: Market) -> Estimate:
        if isinstance(contract, VolatilityAverageSwap):
            return average_volatility(model, contract, market, self.accuracy)
        if isinstance(contract, VixFuture | LogVixFuture):
            return vix_payoffs.mean(model, contract.maturity, isinstance(contract, LogVixFuture))
        if not isinstance(contract, VolatilitySwap):
            raise self.refuses(contract)
        law, mean, unit = self._realized(model, contract, market)
        return Estimate(*(unit * x for x in payoffs.mean_of_root(law, mean)))

    def smile(self, model: Model, contract: Option, market: Market) -> Smile:
        t, strike = contract.maturity, contract.strike
        if isinstance(contract, VarianceOption):
            return variance_smile(contract, self.future(model, contract, market), self._on_level)
        if isinstance(contract, Joint):
            if contract.n_obs is not None or contract.start is not None:
                raise self.refuses(contract, " with n_obs or a start; use jv.methods.MonteCarlo")
            return joint_smile(model, contract, market, self.accuracy)
        if isinstance(contract, EuropeanOption):
            unit = market.forward(t)
            smile = payoffs.option_on_exponential(LogPrice(model, t), strike / unit, self.accuracy)
            return smile.scaled(unit)
        if isinstance(contract, VixOption):
            return vix_payoffs.smile(model, t, strike, self.accuracy)
        if not isinstance(contract, VolatilityOption):
            raise self.refuses(contract)
        law, mean, unit = self._realized(model, contract, market)
        return payoffs.option_on_root(law, law.floor, mean, strike / unit, self.accuracy).scaled(
            unit
        )

    def future(self, model: Model, contract: Realized, market: Market) -> Future:
        """The sum of the squared returns that are still to come."""
        return continuous_future(self, model, contract)

    def _realized(self, model: Model, contract: Realized, market: Market) -> _Square:
        law, future = self.future(model, contract, market)
        mean = contract.realized(future)
        unit = unit_of(mean)
        shifted = Shifted(law(unit * contract.life), contract.realized(0) / unit)
        return _Square(shifted, mean / unit, jnp.sqrt(unit))

    def density(self, model: Model, t: Numeric, level: Array) -> tuple[Estimate, Array]:
        law, _ = quadratic_variation(model, t)
        unit = law.unit / t
        value, error = payoffs.density(law, level / unit, self.accuracy)
        return Estimate(value / unit, error / unit), 10 / unit

    def _on_level(self, law: Law, mean: Estimate, strike: Array) -> Smile:
        return payoffs.option_on_level(law, mean, strike, self.accuracy)


def continuous_future(method: Method, model: Model, contract: Realized) -> Future:
    if contract.n_obs is not None:
        raise method.refuses(contract, " with discrete sampling; use jv.methods.Exact")
    return Future(
        lambda unit: QuadraticVariation(model, contract.maturity, unit, contract.start),
        mean_variation(model, contract),
    )


def variance_smile(
    contract: VarianceOption, future: Future, on_level: Callable[[Any, Estimate, Array], Smile]
) -> Smile:
    """Options on realized variance, given `on_level(law, mean, strike)` for what is to come."""
    scale = unit_of(future.mean)
    unit = scale / contract.life
    strike = (contract.strike - contract.realized(0)) / unit
    smile = on_level(future.law(scale), exact(future.mean / scale), strike)
    return smile.scaled(unit)._replace(forward=contract.realized(future.mean))


class FourierOnGrid(Fourier):
    """A grid's transform has only absolute accuracy, so lines stay where the transform is large."""

    @property
    def accuracy(self) -> Accuracy:
        return super().accuracy._replace(widest=4.0, panels=30)

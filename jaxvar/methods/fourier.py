"""Options by inversion of the transform of their underlying."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from jaxvar.contracts import (
    EuropeanOption,
    VarianceOption,
    VixFuture,
    VixOption,
    VolatilityOption,
    VolatilitySwap,
)
from jaxvar.contracts.base import Contract, Option
from jaxvar.contracts.variance import Realized
from jaxvar.contracts.vix import VIX_POINTS, VIX_WINDOW
from jaxvar.core.precision import by_precision, limits
from jaxvar.core.records import NON_NEGATIVE, Domain, Numeric, number
from jaxvar.market.curves import Market
from jaxvar.methods import payoffs, tabulated
from jaxvar.methods.base import Estimate, Method, Smile, exact
from jaxvar.methods.laws import (
    LogPrice,
    QuadraticVariation,
    ScaledVix,
    Shifted,
    quadratic_variation,
    unit_of,
)
from jaxvar.models.base import Model
from jaxvar.models.vix import SquaredVix, TabulatedVix
from jaxvar.numerics.bromwich import Accuracy

PRECISE = 1e-13
Square = ScaledVix | Shifted


class Fourier(Method):
    """Transform inversion that picks its own contours and nodes.

    It prices European options, options on continuously sampled variance and volatility, volatility
    swaps, and VIX futures and options, and is the default for all of them. Nothing needs tuning,
    but accuracy can be traded for speed: `tolerance` bounds the quadrature error relative to the
    integrand, and an option worth less than `floor` times its forward is held to an absolute error
    only.
    """

    tolerance: Numeric = number(Domain(0.0, 1e-3, open=True), default=PRECISE)
    floor: Numeric = number(NON_NEGATIVE, default=1e-50)

    @property
    def accuracy(self) -> Accuracy:
        return Accuracy(jnp.maximum(self.tolerance, 8 * limits().eps), self.floor)

    def allowance(self, value: Array, scale: Array) -> Array:
        slack = jnp.maximum(self.tolerance / by_precision(PRECISE, 1e-6), 1)
        return slack * super().allowance(value, scale) + self.floor * scale

    def mean(self, model: Model, contract: Contract, market: Market) -> Estimate:
        if isinstance(contract, VixFuture):
            vix = model.squared_vix(contract.maturity, VIX_WINDOW)
            if isinstance(vix, TabulatedVix):
                return tabulated.mean(_in_points(vix), vix.masses)
            law, unit = _scaled(vix)
        elif isinstance(contract, VolatilitySwap):
            law, unit = _realized(self, model, contract)
        else:
            raise self.refuses(contract)
        value, error = payoffs.mean_of_root(law)
        return Estimate(unit * value, unit * error)

    def smile(self, model: Model, contract: Option, market: Market) -> Smile:
        t, strike = contract.maturity, contract.strike
        if isinstance(contract, VarianceOption):
            return variance_smile(self, model, contract, self._on_level)
        if isinstance(contract, EuropeanOption):
            unit = market.forward(t)
            smile = payoffs.option_on_exponential(LogPrice(model, t), strike / unit, self.accuracy)
            return smile.scaled(unit)
        if isinstance(contract, VixOption):
            vix = model.squared_vix(t, VIX_WINDOW)
            if isinstance(vix, TabulatedVix):
                return tabulated.options(_in_points(vix), vix.masses, strike)
            law, unit = _scaled(vix)
        elif isinstance(contract, VolatilityOption):
            law, unit = _realized(self, model, contract)
        else:
            raise self.refuses(contract)
        return payoffs.option_on_root(law, law.floor, strike / unit, self.accuracy).scaled(unit)

    def density(self, model: Model, t: Numeric, level: Array) -> tuple[Estimate, Array]:
        law, _ = quadratic_variation(model, t)
        unit = law.unit / t
        value, error = payoffs.density(law, level / unit, self.accuracy)
        return Estimate(value / unit, error / unit), 10 / unit

    def _on_level(self, law: QuadraticVariation, mean: Estimate, strike: Array) -> Smile:
        return payoffs.option_on_level(law, mean, strike, self.accuracy)


def variance_smile(
    method: Method,
    model: Model,
    contract: VarianceOption,
    on_level: Callable[[QuadraticVariation, Estimate, Array], Smile],
) -> Smile:
    """Options on continuous realized variance, given `on_level(law, mean, strike)` for [X]."""
    _require_continuous(method, contract)
    law, mean = quadratic_variation(model, contract.maturity)
    unit = law.unit / contract.life
    smile = on_level(law, exact(mean / law.unit), (contract.strike - contract.realized(0)) / unit)
    return smile.scaled(unit)._replace(forward=contract.realized(mean))


class FourierOnGrid(Fourier):
    """A grid's transform has only absolute accuracy, so lines stay where the transform is large."""

    @property
    def accuracy(self) -> Accuracy:
        return super().accuracy._replace(widest=4.0, panels=30)


def _require_continuous(method: Method, contract: Realized) -> None:
    if contract.n_obs is not None:
        raise method.refuses(contract, " with discrete sampling; use jv.methods.MonteCarlo")


def _realized(method: Method, model: Model, contract: Realized) -> tuple[Square, Array]:
    """The law of realized variance in units of its mean, and the volatility in that mean's root."""
    _require_continuous(method, contract)
    unit = unit_of(contract.realized(model.mean_quadratic_variation(contract.maturity)))
    future = QuadraticVariation(model, contract.maturity, unit * contract.life)
    return Shifted(future, contract.realized(0) / unit), jnp.sqrt(unit)


def _scaled(vix: SquaredVix) -> tuple[Square, Array]:
    """The law of VIX² in units of a typical value, and the index points in that value's root."""
    unit = unit_of(vix.typical)
    return ScaledVix(vix, unit), VIX_POINTS * jnp.sqrt(unit)


def _in_points(vix: TabulatedVix) -> Array:
    """Far from the paths, where a table has no mass, it may have fallen to 0 or below."""
    return VIX_POINTS * jnp.sqrt(
        jnp.maximum(vix.values, limits().eps * vix.typical + limits().tiny)
    )

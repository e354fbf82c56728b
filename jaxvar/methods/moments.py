"""Swaps from derivatives of the transform: Kwok and Zheng (2022), section 4.3."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvar.contracts import Forward, GammaSwap, MomentSwap, SelfQuantoSwap, VarianceSwap
from jaxvar.contracts.base import Contract
from jaxvar.contracts.index import LogContract
from jaxvar.contracts.variance import Realized
from jaxvar.contracts.weighted import SpotWeighted
from jaxvar.core.precision import limits
from jaxvar.core.records import Numeric, is_absent, knots
from jaxvar.market.curves import Market, carry_over
from jaxvar.methods.base import Estimate, Method, exact
from jaxvar.models.base import Model
from jaxvar.numerics.autodiff import derivative
from jaxvar.numerics.quadrature import integrate_from_zero


class Moments(Method):
    """Exact forwards, and variance, gamma, self-quantoed and moment swaps, by autodiff."""

    def mean(self, model: Model, contract: Contract, market: Market) -> Estimate:
        if isinstance(contract, Forward):
            return exact(market.forward(contract.maturity))
        if isinstance(contract, LogContract):
            t = contract.maturity
            mean = derivative(lambda u: model.log_forward_transform(0.0, t, 0, u))(0.0)
            return _rounded(mean + market.carry(t))
        if not isinstance(contract, VarianceSwap | SpotWeighted | MomentSwap):
            raise self.refuses(contract)
        value, error = (_continuous if contract.n_obs is None else discrete)(
            model, contract, market
        )
        if not isinstance(contract, SpotWeighted):
            return Estimate(contract.realized(value), error / contract.life)
        if isinstance(contract, GammaSwap):
            weight = contract.weight(market.spot, market.spot)
            return Estimate(contract.realized(weight * value), weight * error / contract.life)
        weight = contract.weight(market.forward(contract.maturity), market.spot)
        return Estimate(weight * contract.realized(value), weight * error / contract.life)


def _rounded(value: Array) -> Estimate:
    """Derivatives of the transform round more than one formula does."""
    return Estimate(value, 100 * limits().eps * jnp.abs(value))


def _is_simple(swap: Realized) -> bool:
    return isinstance(swap, VarianceSwap) and swap.returns == "simple"


def discrete(model: Model, swap: Realized, market: Market) -> Estimate:
    """The expected sum of the weighted squared returns: (4.54), (4.57) and (4.59).

    A self-quantoed swap's is under the share measure, and a gamma swap's is for S₀ at the spot.
    """
    assert swap.n_obs is not None
    step = swap.span / swap.n_obs
    start = swap.first_fixing + step * np.arange(swap.n_obs)
    carry = carry_over(market, start, step)
    power = int(isinstance(swap, SpotWeighted))
    growth = market.carry(start + step) if isinstance(swap, GammaSwap) else 0

    def cumulant(u: Numeric) -> Array:
        """ln E[weight exp((u - power) r)], for the log return r of each period."""
        drift = growth + (u.real - power) * carry
        return drift + model.log_forward_transform(start, step, power, u)

    order = swap.order if isinstance(swap, MomentSwap) else 2
    if _is_simple(swap):
        return _rounded(jnp.sum(jnp.expm1(cumulant(2 + 0j)) - 2 * jnp.expm1(carry)))
    return _rounded(derivative(lambda u: jnp.exp(cumulant(u)), order)(power).sum())


def mean_variation(model: Model, contract: Realized, tilt: int = 0) -> Array:
    """The mean of the quadratic variation that is still to come."""
    if contract.start is None:
        return model.mean_quadratic_variation(contract.maturity, tilt)
    ends = jnp.stack([contract.start, contract.maturity])
    return jnp.diff(model.mean_quadratic_variation(ends, tilt))[0]


def _continuous(model: Model, swap: Realized, market: Market) -> Estimate:
    """The limit of `discrete`, as an integral over time where the weights make it one."""
    if isinstance(swap, VarianceSwap | SelfQuantoSwap) and not _is_simple(swap):
        return _rounded(mean_variation(model, swap, int(isinstance(swap, SelfQuantoSwap))))
    if isinstance(swap, MomentSwap) and swap.order > 2 and is_absent(model.largest_jump):
        return exact(0.0 * swap.span)  # only jumps have higher variations

    def rate(since: Array) -> Array:
        s = swap.first_fixing + since

        def growth(u: Numeric) -> Array:
            return derivative(lambda h: model.log_forward_transform(s, h, 0, u))(0.0)

        if isinstance(swap, MomentSwap):
            return derivative(growth, swap.order)(0.0)
        if isinstance(swap, VarianceSwap):
            return growth(2 + 0j)
        # exp(X) is a martingale, so E[exp(X_s) d[X]_s] = d E[exp(X_s) [X]_s].
        accrual = derivative(lambda t: model.mean_quadratic_variation(t, 1))
        return jnp.exp(market.carry(s)) * accrual(s)

    kinks = jnp.maximum(knots((model, market)) - swap.first_fixing, 0)
    return Estimate(*integrate_from_zero(rate, swap.span, kinks))

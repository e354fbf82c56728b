"""Families of contracts: those that one rule of one method prices."""

from collections.abc import Callable
from typing import Any, NamedTuple

from jaxvar import contracts as c
from jaxvar.contracts.base import Contract
from jaxvar.contracts.timer import Timed


class Family(NamedTuple):
    """The contracts of these `types` whose terms pass a `test`."""

    types: tuple[type[Contract], ...]
    test: Callable[[Any], bool] = lambda contract: True

    def has(self, contract: Contract) -> bool:
        return isinstance(contract, self.types) and self.test(contract)

    def where(self, test: Callable[[Any], bool]) -> "Family":
        return Family(self.types, lambda contract: self.test(contract) and test(contract))

    def without(self, other: "Family") -> "Family":
        return self.where(lambda contract: not other.has(contract))

    def plus(self, other: "Family") -> "Family":
        return Family(self.types + other.types, lambda x: self.has(x) or other.has(x))


def of(*types: type[Contract]) -> Family:
    return Family(types)


def is_sampled(contract: Any) -> bool:
    return contract.n_obs is not None


def is_continuous(contract: Any) -> bool:
    return contract.n_obs is None


def starts_today(contract: Any) -> bool:
    return contract.start is None


def is_fresh(contract: Any) -> bool:
    return contract.start is None and contract.elapsed is None


EUROPEAN = of(c.EuropeanOption)
FORWARD = of(c.Forward)
JOINT = of(c.TargetVolatilityOption, c.DoubleDigital).where(is_continuous).where(starts_today)
DOUBLE_DIGITAL = JOINT.without(of(c.TargetVolatilityOption))
VIX = of(c.VixFuture, c.VixOption, c.Vvix, c.ConstantMaturityFuture)
AMERICAN = of(c.AmericanVixOption)

# Swaps that are linear in the returns' powers.
CAPPED = of(c.VarianceSwap, c.VolatilitySwap).where(lambda swap: swap.cap is not None)
SIMPLE_RETURNS = of(c.VarianceSwap).where(lambda swap: swap.returns == "simple")
_LINEAR = of(c.VarianceSwap, c.GammaSwap, c.SelfQuantoSwap).without(CAPPED)
CONTINUOUS_SWAP = _LINEAR.where(is_continuous).without(SIMPLE_RETURNS)
SWAP_ON_RETURNS = _LINEAR.without(CONTINUOUS_SWAP).plus(of(c.MomentSwap, c.VarianceGap))
HIGHER_VARIATION = of(c.MomentSwap).where(is_continuous).where(lambda swap: swap.order > 2)

# Swaps that need each period's own law.
_CORRIDOR = of(c.CorridorSwap).without(of(c.KnockOutCorridorSwap, c.SwitchCorridorSwap))
SAMPLED_BY_PERIOD = _CORRIDOR.plus(of(c.VolatilityAverageSwap)).where(is_sampled)
CONTINUOUS_BY_PERIOD = _CORRIDOR.plus(of(c.VolatilityAverageSwap)).where(is_continuous)
CONTINUOUS_AVERAGE = of(c.VolatilityAverageSwap).where(is_continuous)

# Payoffs that need the law of realized variance, and not just its mean.
ON_VARIANCE = of(c.VarianceOption).plus(
    CAPPED.without(of(c.VolatilitySwap)).without(SIMPLE_RETURNS)
)
PLAIN_VOLATILITY_SWAP = of(c.VolatilitySwap).without(CAPPED)
_CONVEX = ON_VARIANCE.plus(of(c.VolatilitySwap, c.VolatilityOption))
CONTINUOUS_CONVEX = _CONVEX.where(is_continuous).where(starts_today)
FORWARD_CONVEX = _CONVEX.where(is_continuous).without(CONTINUOUS_CONVEX)
SAMPLED_CONVEX = _CONVEX.where(is_sampled)
SAMPLED_OR_SIMPLE_CONVEX = _CONVEX.plus(CAPPED).where(is_sampled)
CONDITIONAL = ON_VARIANCE.plus(PLAIN_VOLATILITY_SWAP).where(is_sampled)
APPROXIMATED = ON_VARIANCE.where(is_sampled).where(starts_today)

TIMER = of(Timed).where(lambda timer: timer.trigger == "integrated")
WATCHED_TIMER = TIMER.where(lambda timer: timer.spacing is None)
PERPETUAL_TIMER = WATCHED_TIMER.where(lambda timer: timer.maturity is None)
WATCHED_TIMER_OPTION = WATCHED_TIMER.without(of(c.TimerSwap))
DATED_TIMER_OPTION = TIMER.without(of(c.TimerSwap)).where(is_sampled)

ON_TWO_ASSETS = of(Contract).where(lambda contract: contract.assets > 1)
ON_A_PATH = of(Contract).without(AMERICAN).without(ON_TWO_ASSETS)

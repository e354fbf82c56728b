"""Two correlated assets."""

from jaxvar.core.errors import JaxvarError
from jaxvar.core.records import Domain, Numeric
from jaxvar.models.base import Model, Search, parameter
from jaxvar.models.combinators.composite import Composite
from jaxvar.models.levy.base import Levy
from jaxvar.models.process import Process, offers
from jaxvar.models.protocols import Simulation, TwoAssets


class Pair(Composite, TwoAssets, kw_only=True):
    """Two assets whose Brownian motions are correlated. Contracts on both are simulated."""

    correlation: Numeric = parameter(Domain(-1.0, 1.0), Search((-1.0, 1.0), (0.2, 0.8)))

    @property
    def builder(self) -> str:
        return "pair"

    def for_assets(self, count: int) -> Model:
        first, second = (part.for_assets(min(count, 1)) for part in (self.first, self.second))
        return self._with(first=first, second=second) if count > 1 else first

    def _offers(self, capability: type[Process]) -> bool:
        if capability is Simulation:  # by a step for each asset
            return offers(self.first, Simulation) and offers(self.second, Simulation)
        return capability is TwoAssets

    def __repr__(self) -> str:
        return f"pair({self.first}, {self.second}, correlation={self.correlation})"


def _has_endless_jumps(model: Model) -> bool:
    """Their simulation puts a normal variable in place of small jumps, which must not correlate."""
    return getattr(type(model), "stepper", None) is Levy.stepper or any(
        map(_has_endless_jumps, model._parts().values())
    )


def pair(first: Model, second: Model, correlation: Numeric) -> Model:
    """Two assets, for the contracts on two. Any other contract is on the first.

    The Brownian motions of their variances have this `correlation`, and so do the parts of their
    prices that are independent of those. The prices then have the correlation
    `correlation` (rho rho_2 + √((1 - rho²) (1 - rho_2²))). Jumps are independent. The market
    gives a `second_spot`, and any `second_dividend`.
    """
    model = Pair(first, second, correlation=correlation)
    for part in (model.first, model.second):
        if isinstance(part, Pair) or not part.has_index or part.time_step is not None:
            raise JaxvarError(f"pair needs a continuous-time model of each asset, not {part.label}")
        if _has_endless_jumps(part):
            raise JaxvarError(
                f"pair cannot correlate {part.label}, which has infinitely many jumps"
            )
    return model

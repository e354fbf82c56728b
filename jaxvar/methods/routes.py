"""The one table that picks the default method."""

from jaxvar import contracts
from jaxvar.contracts.base import Contract, Option
from jaxvar.contracts.indicators import Indicator
from jaxvar.contracts.joint import Joint
from jaxvar.contracts.timer import Timed
from jaxvar.contracts.variance import Realized, RealizedVolatility
from jaxvar.core.precision import by_precision
from jaxvar.core.records import is_absent
from jaxvar.market.curves import Market
from jaxvar.methods.base import Method
from jaxvar.methods.discrete.exact import Exact
from jaxvar.methods.fourier.method import Fourier
from jaxvar.methods.grid.american import FiniteDifferences
from jaxvar.methods.grid.spectral import Spectral
from jaxvar.methods.moments import Moments
from jaxvar.methods.simulation.conditional import Conditional
from jaxvar.methods.simulation.monte_carlo import MonteCarlo
from jaxvar.methods.timers.timerlets import Timerlets
from jaxvar.methods.timers.variance_clock import VarianceClock, is_homogeneous
from jaxvar.models.affine.bns import Bns
from jaxvar.models.base import Model

_DEFAULTS: dict[type[Contract], Method | None] = {
    contracts.EuropeanOption: Fourier(),
    contracts.Forward: Moments(),
    contracts.VarianceSwap: Moments(),
    contracts.GammaSwap: Moments(),
    contracts.SelfQuantoSwap: Moments(),
    contracts.MomentSwap: Moments(),
    contracts.KnockOutCorridorSwap: None,
    contracts.SwitchCorridorSwap: None,
    contracts.CorridorSwap: Fourier(),
    contracts.VolatilityAverageSwap: Fourier(),
    contracts.TargetVolatilityOption: Fourier(),
    contracts.DoubleDigital: Fourier(tolerance=1e-12),
    contracts.VixFuture: Fourier(),
    contracts.VixOption: Fourier(),
    contracts.AmericanVixOption: FiniteDifferences(),
    contracts.VarianceGap: Moments(),
    Indicator: Fourier(),
}
"""But see `default_method` for timers, and for what is not linear in realized variance."""


def _is_convex(contract: Contract) -> bool:
    """Whether the payoff needs the law of realized variance alone, and not just its mean."""
    capped = getattr(contract, "cap", None) is not None
    on_variance = isinstance(contract, Realized) and not isinstance(contract, Joint)
    return on_variance and (capped or isinstance(contract, Option | RealizedVolatility))


def default_method(model: Model, contract: Contract, market: Market) -> Method | None:
    """The most exact method; None if only a simulation that the caller seeds will do."""
    if isinstance(contract, Timed):
        if contract.trigger == "realized":
            return None
        if not is_homogeneous(model, contract, market):
            return Timerlets()
        # A volatility such as 4/2's is singular at 0, where a grid converges slowly.
        return VarianceClock() if model.closed_form else VarianceClock(nodes=64)
    if not _is_convex(contract):
        return next((m for kind, m in _DEFAULTS.items() if isinstance(contract, kind)), None)
    if isinstance(contract, Realized) and contract.n_obs is None:
        return Fourier()
    if len(model.state_names) > 1:
        return Conditional(0) if Conditional.prices(contract) else MonteCarlo(0)
    # In 32 bits the rounding of a finer grid's derivatives would outweigh what it gains.
    if not model.chains:
        return Exact(nodes=int(by_precision(56, 40)), tolerance=1e-4)
    only_jumps = any(isinstance(part, Bns) for part in model.split()[0])  # so nothing smooths it
    return Exact(nodes=int(by_precision(64 if only_jumps else 40, 28)))


def suited(model: Model, contract: Contract, method: Method) -> Method:
    """The method, on a spectral grid if the model has no closed form for what it needs."""
    chained = isinstance(contract, contracts.CorridorSwap | contracts.VolatilityAverageSwap) or (
        _is_convex(contract) and not is_absent(contract.first_fixing)
    )
    closed = model.chains if chained else model.closed_form
    return method if closed or type(method) not in (Fourier, Moments) else Spectral().around(method)

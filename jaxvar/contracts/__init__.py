"""Term sheets as data. Numeric fields may be arrays, which broadcast."""

from jaxvar.contracts.corridor import ConditionalSwap, CorridorSwap, KnockOutCorridorSwap
from jaxvar.contracts.index import EuropeanOption, Forward
from jaxvar.contracts.variance import VarianceOption, VarianceSwap, VolatilityOption, VolatilitySwap
from jaxvar.contracts.vix import VixFuture, VixOption
from jaxvar.contracts.weighted import (
    GammaSwap,
    MomentSwap,
    SelfQuantoSwap,
    SkewnessSwap,
    VolatilityAverageSwap,
)

CATALOGUE = {
    contract.__name__: contract
    for contract in (
        EuropeanOption, Forward, VixFuture, VixOption,
        VarianceSwap, VarianceOption, VolatilitySwap, VolatilityOption,
        GammaSwap, SelfQuantoSwap, MomentSwap, SkewnessSwap, VolatilityAverageSwap,
        CorridorSwap, ConditionalSwap, KnockOutCorridorSwap,
    )
}  # fmt: skip
"""The contracts that books can name."""

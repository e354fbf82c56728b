"""Term sheets as data. Numeric fields may be arrays, which broadcast."""

from jaxvar.contracts.index import EuropeanOption, Forward
from jaxvar.contracts.variance import (
    GammaSwap,
    VarianceOption,
    VarianceSwap,
    VolatilityOption,
    VolatilitySwap,
)
from jaxvar.contracts.vix import VixFuture, VixOption

CATALOGUE = {
    contract.__name__: contract
    for contract in (
        EuropeanOption,
        Forward,
        VarianceSwap,
        GammaSwap,
        VarianceOption,
        VolatilitySwap,
        VolatilityOption,
        VixFuture,
        VixOption,
    )
}
"""The contracts that books can name."""

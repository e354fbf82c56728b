"""Greeks, hedges and shifts in vol."""

from jaxvar.risk.derivatives import (
    factor_names,
    greeks,
    greeks_with_error,
    sampling_errors,
    value_and_greeks,
    with_levels,
)
from jaxvar.risk.hedges import Risk, hedge_ratios, matching_units, state_factors, struck_fairly

__all__ = [
    "Risk", "factor_names", "greeks", "greeks_with_error", "hedge_ratios", "matching_units",
    "sampling_errors", "state_factors", "struck_fairly", "value_and_greeks", "with_levels",
]  # fmt: skip

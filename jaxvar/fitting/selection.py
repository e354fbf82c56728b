"""Which quotes a calibration uses."""

import math
from collections.abc import Iterator

import numpy as np

from jaxvar.core.records import NON_NEGATIVE, POSITIVE, Condition, Domain, Numeric, Record, number
from jaxvar.market.quotes import Quotes

_UNIT = Domain(0.0, 1.0)
_normal_cdf = np.vectorize(lambda x: 0.5 * math.erfc(-x / math.sqrt(2)), otypes=[float])


class Selection(Record, kw_only=True):
    """Two-sided quotes with a maturity, and a Black call delta at the mid vol, in these ranges.

    The ends are included. The maturities apply to VIX futures too.

    Examples:
        >>> everything = jv.Selection(min_maturity=0, max_maturity=100, min_delta=0, max_delta=1)
    """

    min_maturity: Numeric = number(NON_NEGATIVE, default=7 / 365)
    max_maturity: Numeric = number(POSITIVE, default=1.0)
    min_delta: Numeric = number(_UNIT, default=0.05)
    max_delta: Numeric = number(_UNIT, default=0.95)

    def conditions(self) -> Iterator[Condition]:
        for name in ("maturity", "delta"):
            width = getattr(self, f"max_{name}") - getattr(self, f"min_{name}")
            yield Condition(f"max_{name} - min_{name}", width, NON_NEGATIVE)

    def covers(self, maturity: np.ndarray) -> np.ndarray:
        """Where a maturity is in range, give or take its rounding in a file."""
        return (maturity >= self.min_maturity - 1e-6) & (maturity <= self.max_maturity + 1e-6)

    def apply(self, quotes: Quotes) -> Quotes:
        """The quotes that are selected."""
        s = quotes.mid_vol * np.sqrt(quotes.maturity)
        quoted = ~np.isnan(s)
        delta = _normal_cdf(np.where(quoted, np.log(quotes.forward / quotes.strike) / s + s / 2, 0))
        inside = (delta >= self.min_delta) & (delta <= self.max_delta)
        return quotes[quoted & self.covers(quotes.maturity) & inside]

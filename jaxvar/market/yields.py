"""Continuously compounded zero rates from yields as they are quoted."""

import numpy as np

from jaxvar.core.errors import JaxvarError

_RATES_APART, _SHORTEST = 0.005, 0.1
"""Below that many years, the rounding of a discount factor outweighs its rate."""
COMPOUNDINGS = ("continuous", "simple", "annual", "semiannual", "par")
_COUPON = 0.5
"""Years between the coupons of a US Treasury."""
_BILLS = 1.0
"""Up to this maturity a Treasury pays no coupon."""


def zero_rates(times: np.ndarray, yields: np.ndarray, compounding: str) -> np.ndarray:
    """At increasing times in years. "par" is the US Treasury's convention."""
    if compounding == "continuous":
        return yields
    periods = {"simple": np.maximum(times, 1e-9), "annual": 1.0}.get(compounding, _COUPON)
    if not (yields * periods > -1).all():
        raise JaxvarError(f"a {compounding} yield of {yields.min():g} loses more than everything")
    rates = np.log1p(yields * periods) / periods
    return _bootstrapped(times, yields, rates) if compounding == "par" else rates


def _bootstrapped(times: np.ndarray, coupons: np.ndarray, guesses: np.ndarray) -> np.ndarray:
    """The curve, linear between `times`, on which a bond with each coupon is worth par."""
    from scipy.optimize import brentq

    rates = guesses.copy()

    def premium(rate: float, n: int) -> float:
        paid = times[n] - _COUPON * np.arange(np.ceil(times[n] / _COUPON - 1e-6))
        discount = np.exp(-paid * np.interp(paid, times[: n + 1], [*rates[:n], rate]))
        # A first period that is short earns interest for its length alone.
        earned = (1 + coupons[n] * _COUPON) ** (np.minimum(paid, _COUPON) / _COUPON) - 1
        return float(earned @ discount + discount[0] - 1)

    for n in np.flatnonzero(times > _BILLS).tolist():
        low, high = guesses[n] - 0.5, guesses[n] + 0.5
        if premium(low, n) * premium(high, n) > 0:
            raise JaxvarError(
                f"no zero rate gives a par yield of {coupons[n]:g} at {times[n]:g} years"
            )
        rates[n] = brentq(premium, low, high, args=(n,), xtol=1e-14)
    return rates


def rates_disagree(times: np.ndarray, rates: np.ndarray, discounts: np.ndarray) -> bool:
    """Whether rates and discount factors are further apart than compounding explains."""
    apart = np.abs(np.log(discounts) + rates * times)
    return bool((apart > _RATES_APART * np.maximum(times, _SHORTEST)).any())

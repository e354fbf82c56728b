"""Swaps on variance from the listed options of one expiry: Kwok and Zheng (2022), 1.4 and 1.5.1.

A swap on the variance of the forward F, weighted by w(F), is worth a payoff h at expiry with
h″ = 2 w / (T K²), and so a strip of options. That needs no model, but no jumps either.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from jaxvar.contracts import CorridorSwap, GammaSwap, VarianceSwap
from jaxvar.contracts.base import Contract
from jaxvar.core.broadcast import common_shape
from jaxvar.core.errors import JaxvarError, require_known
from jaxvar.core.records import require_type
from jaxvar.market.black import black_price
from jaxvar.market.quotes import Quotes
from jaxvar.numerics.quadrature import gauss_legendre

if TYPE_CHECKING:
    import pandas

_METHODS = ("quadrature", "linear", "implied_variance")
_STEEPEST_WING = 1.0
"""In total variance by log strike. At Lee's (2004) bound of 2 a swap has no finite value."""


class Replication(NamedTuple):
    """The `fair_strike`, and the listed options that make the swap's payoff piecewise linear.

    The `portfolio` has a row for each: `strike`, `kind`, `weight` and undiscounted mid `price`.
    """

    fair_strike: float
    maturity: float
    forward: float
    portfolio: "pandas.DataFrame"


class _Swap(NamedTuple):
    """w(K) is (K / forward)^power between `low` and `high`."""

    t: float
    forward: float
    power: int
    low: float
    high: float

    def payoff(self, x: np.ndarray, pivot: float) -> np.ndarray:
        """h(x), which is 0 and flat at the pivot."""
        if self.power:
            return 2 / self.t * (x * np.log(x / pivot) - x + pivot) / self.forward
        a, b = np.clip(x, self.low, self.high), np.clip(pivot, self.low, self.high)
        return 2 / self.t * (x * (1 / b - 1 / a) - np.log(a / b))


def replicate(
    quotes: Quotes,
    swap: Contract,
    method: Literal["quadrature", "linear", "implied_variance"] = "quadrature",
) -> Replication:
    """A continuously sampled variance, gamma or corridor swap, from two-sided quotes.

    Its maturity must be within half a day of a listed one. Weights and corridors apply to the
    forward, not the spot. "linear" prices the portfolio itself, by (1.27) and (1.28). "quadrature"
    integrates over a smile that is smoothed within its spreads, and goes on linearly in total
    variance. "implied_variance" is the average (1.21), with flat wings, and has no corridor.

    >>> quotes = jv.Quotes(maturity=0.5, strike=range(60, 150, 5), forward=101.0, bid_vol=0.2)
    >>> round(jv.replicate(quotes, jv.VarianceSwap(maturity=0.5)).fair_strike, 10)
    0.04
    """
    import pandas

    require_type("quotes", quotes, Quotes, "Quotes, such as jv.read_quotes(path)")
    require_known("method", [method], _METHODS)
    smile, terms = _smile_of(quotes, swap)
    strike, vol, forward = smile.strike, smile.mid_vol, terms.forward

    pivot = np.flatnonzero(strike <= forward)[-1]
    nodes = np.r_[
        max(2 * strike[0] - strike[1], strike[0] / 2), strike, 2 * strike[-1] - strike[-2]
    ]
    slopes = np.diff(terms.payoff(nodes, strike[pivot])) / np.diff(nodes)
    weights = np.diff(np.insert(slopes, pivot + 1, 0))
    rows, call = np.insert(np.arange(len(strike)), pivot, pivot), np.arange(len(weights)) > pivot
    prices = _out_of_the_money(forward, strike, vol**2 * terms.t)[rows]
    prices += np.maximum(np.where(call, 1, -1) * (forward - strike[rows]), 0)
    kinds = np.where(call, "call", "put")
    portfolio = pandas.DataFrame(
        {"strike": strike[rows], "kind": kinds, "weight": weights, "price": prices}
    )

    if method == "linear":
        fair = weights @ prices - terms.payoff(np.array(forward), strike[pivot])
    elif method == "quadrature":
        fair = _quadrature(_smoothed(smile), terms)
    elif isinstance(swap, CorridorSwap):
        raise JaxvarError('a corridor is no average of implied variances; use "quadrature"')
    else:
        fair = _average(smile, terms)
    return Replication(
        float(fair), terms.t, forward, portfolio[portfolio.weight.abs() > 1e-12 / forward]
    )


def _smile_of(quotes: Quotes, swap: Contract) -> tuple[Quotes, _Swap]:
    if type(swap) not in (VarianceSwap, GammaSwap, CorridorSwap) or common_shape(swap):
        raise JaxvarError("replicate takes one VarianceSwap, GammaSwap or CorridorSwap")
    for name in ("n_obs", "cap", "start", "elapsed", "initial_spot"):
        if getattr(swap, name, None) is not None:
            raise JaxvarError(
                f"replicate takes a fresh swap that is sampled continuously: no {name}"
            )
    quotes = quotes[np.isfinite(quotes.mid_vol)]
    gaps = np.abs(quotes.maturity - swap.maturity)
    if not len(quotes) or gaps.min() > 0.5 / 365:
        nearest = f"; the nearest is {quotes.maturity[gaps.argmin()]:.6g}" if len(quotes) else ""
        raise JaxvarError(f"no two-sided quotes have the maturity {swap.maturity:.6g}{nearest}")
    smile = quotes[quotes.maturity == quotes.maturity[gaps.argmin()]]
    smile = smile[np.unique(smile.strike, return_index=True)[1]]
    t, forward = float(smile.maturity[0]), float(np.median(smile.forward))
    if len(smile) < 3 or not smile.strike[0] <= forward < smile.strike[-1]:
        raise JaxvarError(f"the maturity {t:.6g} needs three or more strikes, around the forward")
    low, high = getattr(swap, "low", None) or 1e-300, getattr(swap, "high", None) or np.inf
    return smile, _Swap(t, forward, int(isinstance(swap, GammaSwap)), low, high)


def _out_of_the_money(forward: float, strike: np.ndarray, variance: np.ndarray) -> np.ndarray:
    return np.array(
        black_price(np.minimum(forward, strike), np.maximum(forward, strike), variance, 1.0), float
    )


def _smoothed(smile: Quotes) -> Callable[[np.ndarray], np.ndarray]:
    """Total variance by ln(K / F): the smoothest spline that is within a tenth of the spreads."""
    from scipy.interpolate import splev, splrep

    x, t = np.log(smile.strike / np.median(smile.forward)), smile.maturity[0]
    total = smile.mid_vol**2 * t
    doubt = np.maximum(0.1 * t * (smile.ask_vol**2 - smile.bid_vol**2), 1e-6 * total)
    spline = splrep(x, total, 1 / doubt, k=min(3, len(x) - 1), s=len(x), full_output=True)[0]
    ends, inner = x[[0, -1]], x[[0, -1]] + np.ptp(x) / 20 * np.array([1, -1])
    slopes = np.clip(
        (splev(ends, spline) - splev(inner, spline)) / np.abs(ends - inner), 0, _STEEPEST_WING
    )

    def variance(y: np.ndarray) -> np.ndarray:
        inside = np.clip(y, *ends)
        return (
            np.maximum(splev(inside, spline), total.min() / 2)
            + np.abs(y - inside) * slopes[1 * (y > 0)]
        )

    return variance


def _quadrature(variance: Callable[[np.ndarray], np.ndarray], swap: _Swap) -> float:
    """On panels that grow from the money outwards."""
    side = np.geomspace(np.sqrt(variance(np.zeros(1))[0]) / 10, 200, 80)
    edges = np.clip(
        np.r_[-side[::-1], 0, side],
        *np.log(np.array([swap.low, swap.high]) / swap.forward).clip(-200, 200),
    )
    nodes, weights = gauss_legendre(12)
    x = edges[:-1, None] + np.diff(edges)[:, None] * nodes
    values = _out_of_the_money(1.0, np.exp(x), variance(x)) * np.exp((swap.power - 1) * x)
    return 2 / swap.t * float(np.diff(edges) @ values @ weights)


def _average(smile: Quotes, swap: _Swap) -> float:
    """Over a normal d₂, or for a gamma swap d₁."""
    from scipy.interpolate import PchipInterpolator
    from scipy.special import ndtr

    s = smile.mid_vol * np.sqrt(swap.t)
    d, first = np.unique(
        np.log(swap.forward / smile.strike) / s + (swap.power - 0.5) * s, return_index=True
    )
    variance, (nodes, weights) = smile.mid_vol[first] ** 2, gauss_legendre(8)
    y = d[:-1, None] + np.diff(d)[:, None] * nodes
    inside = PchipInterpolator(d, variance)(y) * np.exp(-y * y / 2) / np.sqrt(2 * np.pi)
    return float(
        np.diff(d) @ inside @ weights + variance[0] * ndtr(d[0]) + variance[-1] * ndtr(-d[-1])
    )

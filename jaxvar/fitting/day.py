"""The day of some quotes: their time, their underlying, and a market with their forwards."""

import datetime
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxvar.market.curves import Curve, Market
from jaxvar.market.quotes import Quotes

_CARRY_SPAN = 0.25
"""Years of forwards that give the carry back to today: enough that their noise does not matter."""
_SPOT_SLACK, _CARRY_SLACK = 1e-3, 0.02
"""A spot agrees with the forwards to this fraction, and this much a year up to the first."""


class QuoteDay(NamedTuple):
    """`notes` say what the market assumes where the quotes are silent."""

    asof: datetime.datetime | None
    underlying: str | None
    market: Market
    notes: list[str]


def day_of(sources: Mapping[str, Any]) -> QuoteDay:
    """From the index options, or without them from whichever other surfaces are `Quotes`."""
    index = sources.get("vanilla")
    quoted = [x for x in (index, *sources.values()) if isinstance(x, Quotes)]
    asof = next((quotes.asof for quotes in quoted if quotes.asof), None)
    rate: Curve | float | None
    rate = next((_zero_rates(quotes) for quotes in quoted if quotes.discount is not None), None)
    notes = []
    if rate is None:
        rate = 0.0
        notes.append("the quotes have no discount factors, so the fit's market does not discount")
    if isinstance(index, Quotes):
        market, remarks = _index_market(index, rate)
    else:
        market = Market(1.0, rate, rate)
        remarks = ["there are no index options, so the fit's market has a spot and forwards of 1"]
    return QuoteDay(asof, quoted[0].underlying if quoted else None, market, notes + remarks)


def _by_expiry(quotes: Quotes, column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    times = np.unique(quotes.maturity)
    return times, np.array([np.median(column[quotes.maturity == t]) for t in times])


def _zero_rates(quotes: Quotes) -> Curve:
    times, discounts = _by_expiry(quotes, quotes.discount)
    return Curve(times, -np.log(discounts) / times)


def _index_market(quotes: Quotes, rate: float | Curve) -> tuple[Market, list[str]]:
    """The dividend yield is whatever gives each expiry its forward."""
    times, forwards = _by_expiry(quotes, quotes.forward)
    spot, notes = _implied_spot(times, forwards), []
    if quotes.spot is not None:
        # A stale spot would put its whole error into a swap's first return.
        stale = abs(np.log(quotes.spot / spot)) > _SPOT_SLACK + _CARRY_SLACK * times[0]
        if stale and len(times) > 1:
            notes.append(
                f"the quoted spot, {quotes.spot:g}, does not agree with the forwards, "
                f"so the fit's market has the one that they imply, {spot:.6g}"
            )
        else:
            spot = quotes.spot
    rates = np.interp(times, rate.times, rate.rates) if isinstance(rate, Curve) else rate
    return Market(spot, rate, Curve(times, rates - np.log(forwards / spot) / times)), notes


def _implied_spot(times: np.ndarray, forwards: np.ndarray) -> float:
    """The first forward, carried back to today."""
    if len(times) == 1:
        return float(forwards[0])
    later = min(int(np.searchsorted(times, times[0] + _CARRY_SPAN)), len(times) - 1)
    # Two expiries of one day have no carry to tell, only noise.
    span = max(times[later] - times[0], times[0] / 10)
    return float(forwards[0] * (forwards[0] / forwards[later]) ** (times[0] / span))

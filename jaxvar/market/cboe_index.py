"""Cboe's calculation of the VIX: Kwok and Zheng (2022), (1.32) and (1.33)."""

import datetime
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxvar.core.errors import JaxvarError
from jaxvar.market import settlement
from jaxvar.market.parity import Options, expiries

_TARGET, _SHORTEST = 30 / 365, 7 / 365
_WEEKLIES_FROM = datetime.date(2014, 10, 6)
_NAMES = {"VIX": "VVIX", "RUT": "RVX", "NDX": "VXN", "DJX": "VXD"}


class Term(NamedTuple):
    """One expiry's working. Each of `strikes` adds its `contribution`, ΔK price / (discount K²)."""

    settlement: datetime.datetime | None
    maturity: float
    rate: float
    forward: float
    central_strike: float
    strikes: np.ndarray
    prices: np.ndarray
    contributions: np.ndarray

    @property
    def variance(self) -> float:
        correction = (self.forward / self.central_strike - 1) ** 2
        return float(2 * self.contributions.sum() - correction) / self.maturity


class VixIndex(NamedTuple):
    """The index in points, and its two terms with their weights. Printing it shows the working."""

    name: str
    value: float
    terms: tuple[Term, Term]
    weights: tuple[float, float]
    asof: datetime.datetime | None

    def __repr__(self) -> str:
        rows = {
            "": ("near term", "next term"),
            "settles": [
                f"{x.settlement:%Y-%m-%d %H:%M}" if x.settlement else "" for x in self.terms
            ],
            "minutes": [f"{x.maturity * settlement.MINUTES_A_YEAR:.0f}" for x in self.terms],
            "rate": [f"{x.rate:.6f}" for x in self.terms],
            "forward": [f"{x.forward:.5f}" for x in self.terms],
            "K0": [f"{x.central_strike:g}" for x in self.terms],
            "strikes": [
                f"{len(x.strikes)}, {x.strikes[0]:g} to {x.strikes[-1]:g}" for x in self.terms
            ],
            "sum of contributions": [f"{x.contributions.sum():.10f}" for x in self.terms],
            "variance": [f"{x.variance:.9f}" for x in self.terms],
            "weight": [f"{weight:.6f}" for weight in self.weights],
        }
        when = f" as of {self.asof:%Y-%m-%d %H:%M %Z}" if self.asof else ""
        lines = [f"{name:<22}{near:>22}{far:>22}" for name, (near, far) in rows.items() if near]
        return "\n".join([f"{self.name} = {self.value:.7f}{when}", "", *lines])


class Series(NamedTuple):
    """One expiry's mid prices and bids by strike, NaN where there is none: puts, and then calls.

    It is a `constituent` if Cboe would use it.
    """

    settlement: datetime.datetime | None
    maturity: float
    discount: float
    strikes: np.ndarray
    mids: np.ndarray
    bids: np.ndarray
    constituent: bool = True


def series_of(bids: Options, ask: np.ndarray, discount: np.ndarray) -> list[Series]:
    """Every expiry that has bids for a call and a put on one strike."""
    maturity, strike, call, bid = bids
    found = []
    for rows in expiries(maturity):
        rows = rows[
            np.argsort(np.where(bid[rows] > 0, (bid[rows] - ask[rows]), -np.inf), kind="stable")
        ]
        strikes, place = np.unique(strike[rows], return_inverse=True)
        mids, best = np.full((2, 2, len(strikes)), np.nan)
        cell, given = (call[rows].astype(int), place), np.nan_to_num(bid[rows])
        mids[cell] = np.where(ask[rows] >= given, (given + ask[rows]) / 2, np.nan)
        best[cell] = given
        if (t := float(maturity[rows[0]])) > 0 and ((best > 0) & (mids > 0)).all(0).any():
            found.append(Series(None, t, discount[rows[0]], strikes, mids, best))
    return found


def dated(
    series: Series,
    underlying: str,
    asof: datetime.datetime,
    settlements: Mapping[float, datetime.datetime],
) -> Series:
    """Cboe uses monthlies; and for the index since October 2014, the Friday weeklies between."""
    end = settlements[series.maturity]
    day = end.date()
    if underlying == "VIX":
        constituent = day == settlement.vix_monthly(day.year, day.month)
    elif settlement.is_monthly(day):
        constituent = end == min(x for x in settlements.values() if x.date() == day)
    else:
        friday = day + datetime.timedelta(4 - day.weekday())
        constituent = asof.date() >= _WEEKLIES_FROM and day == settlement.last_session(friday)
    return series._replace(settlement=end, constituent=constituent)


def index_of_series(
    series: Sequence[Series],
    rates: Sequence[float] | None,
    underlying: str,
    asof: datetime.datetime | None,
) -> VixIndex:
    """From the two expiries around 30 days. A weight outside [0, 1] marks an extrapolation."""
    near, far = (
        _term(x, None if rates is None else rates[k]) for k, x in enumerate(_select(series))
    )
    weight = (far.maturity - _TARGET) / (far.maturity - near.maturity)
    total = weight * near.maturity * near.variance + (1 - weight) * far.maturity * far.variance
    if not total > 0:
        raise JaxvarError(f"{extrapolation((near, far))}, and falls below zero")
    value = 100 * math.sqrt(total / _TARGET)
    return VixIndex(_NAMES.get(underlying, "VIX"), value, (near, far), (weight, 1 - weight), asof)


def extrapolation(terms: Sequence[Term]) -> str:
    days = " and ".join(f"{365 * term.maturity:.1f}" for term in terms)
    return (
        f"both expiries, of {days} days, are on one side of 30 days, "
        "so the variance is extrapolated"
    )


def _select(series: Sequence[Series]) -> list[Series]:
    """The two expiries around 30 days, among Cboe's own if there are two of those."""
    every = sorted(series, key=lambda x: x.maturity)
    own = [x for x in every if x.maturity >= _SHORTEST and x.constituent]
    chosen = own if len(own) > 1 else every
    after = int(np.clip(sum(x.maturity <= _TARGET for x in chosen), 1, max(len(chosen) - 1, 1)))
    if len(chosen) < 2 or chosen[after - 1].maturity == chosen[after].maturity:
        raise JaxvarError("the index needs two expiries with bids for calls and puts")
    return chosen[after - 1 : after + 1]


def _term(series: Series, rate: float | None) -> Term:
    settles, t, discount, strikes, mids, bids, _ = series
    discount = discount if rate is None else math.exp(-rate * t)
    gap = np.where((bids > 0).all(0), mids[1] - mids[0], np.nan)
    nearest = np.nanargmin(np.abs(gap))
    forward = float(strikes[nearest] + gap[nearest] / discount)
    below = np.flatnonzero((strikes <= forward) & np.isfinite(mids).all(0))
    if not len(below):
        raise JaxvarError(f"no strike at or below the forward {forward:g} has a call and a put")
    centre = below[-1]
    puts = _strip(np.arange(centre - 1, -1, -1), mids[0], bids[0])[::-1]
    calls = _strip(np.arange(centre + 1, len(strikes)), mids[1], bids[1])
    if not (len(puts) and len(calls)):
        raise JaxvarError(f"the expiry in {365 * t:.1f} days has no bid on one side of the money")
    used = strikes[[*puts, centre, *calls]]
    prices = np.concatenate([mids[0, puts], [mids[:, centre].mean()], mids[1, calls]])
    contributions = np.gradient(used) / used**2 * prices / discount
    term = Term(
        settles,
        t,
        -math.log(discount) / t,
        forward,
        float(strikes[centre]),
        used,
        prices,
        contributions,
    )
    if not term.variance > 0:
        raise JaxvarError(
            f"the strikes of the expiry in {365 * t:.1f} days give no positive variance"
        )
    return term


def _strip(outwards: np.ndarray, mids: np.ndarray, bids: np.ndarray) -> np.ndarray:
    """The options with a bid, until two in a row have none."""
    listed = outwards[~np.isnan(bids[outwards])]
    zero = ~(bids[listed] > 0)
    end = np.append(np.flatnonzero(zero[1:] & zero[:-1]), len(listed))[0]
    return listed[:end][~zero[:end] & np.isfinite(mids[listed[:end]])]

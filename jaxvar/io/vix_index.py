"""Cboe's calculation of the VIX: Kwok and Zheng (2022), (1.32) and (1.33)."""

import datetime
import math
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxvar.core.errors import JaxvarError, JaxvarWarning, require_known
from jaxvar.core.records import fields
from jaxvar.io.chain import Chain, Reading, read_chain
from jaxvar.io.readers import forwards_of
from jaxvar.io.sources import Source
from jaxvar.market import settlement
from jaxvar.market.parity import expiries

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


def vix_index(
    chain: Source,
    next_term: Source | None = None,
    *,
    minutes: Sequence[float] | None = None,
    rates: Sequence[float] | None = None,
    **options: Any,
) -> VixIndex:
    """The VIX of an option chain by Cboe's rules; of a chain on the VIX, the VVIX.

    Args:
        chain, next_term: One chain with all the expiries, or one for each of the two terms.
        minutes: To the two expiries, for two tables that name no dates.
        rates: Of the two terms. By default they come from `rate`, or from put-call parity.
        options: Those of `read_quotes`.
    """
    require_known("option", options, (field.name for field in fields(Reading)))
    sources = [chain] if next_term is None else [chain, next_term]
    for name, pair in (("minutes", minutes), ("rates", rates)):
        if pair is not None and np.shape(pair) != (2,):
            raise JaxvarError(f"{name} = {pair!r} must be two numbers, one for each term")
    if minutes is not None and next_term is None:
        raise JaxvarError("minutes are for two tables, one for each term")
    if rates is not None and not np.all(np.abs(rates) < 0.5):
        raise JaxvarError(f"rates = {rates!r} must be decimal, such as 0.03")
    given: list[dict[str, Any]] = (
        [{"maturity": x / settlement.MINUTES_A_YEAR} for x in minutes]
        if minutes is not None
        else [{}, {}]
    )
    chains = [
        read_chain(x, Reading(**options | more)) for x, more in zip(sources, given, strict=False)
    ]
    near, far = (
        _term(series, None if rates is None else rates[k])
        for k, series in enumerate(_select(chains))
    )

    weight = (far.maturity - _TARGET) / (far.maturity - near.maturity)
    total = weight * near.maturity * near.variance + (1 - weight) * far.maturity * far.variance
    if not 0 <= weight <= 1:
        days = f"{365 * near.maturity:.1f} and {365 * far.maturity:.1f} days"
        problem = (
            f"both expiries, of {days}, are on one side of 30 days, so the variance is extrapolated"
        )
        if not total > 0:
            raise chains[0].table.error(f"{problem}, and falls below zero")
        warnings.warn(f"{chains[0].table.name}: {problem}", JaxvarWarning, stacklevel=2)
    name = _NAMES.get(chains[0].underlying, "VIX")
    value = 100 * math.sqrt(total / _TARGET)
    return VixIndex(name, value, (near, far), (weight, 1 - weight), chains[0].timing.asof)


class _Series(NamedTuple):
    """Mid prices and bids by strike, NaN where there is none: a row of puts, and one of calls."""

    chain: Chain
    maturity: float
    discount: float
    strikes: np.ndarray
    mids: np.ndarray
    bid: np.ndarray


def _series(chain: Chain) -> list[_Series]:
    """Every expiry that has bids for a call and a put on one strike."""
    if not chain.has_prices:
        raise chain.table.error("holds no prices of calls and puts, which Cboe's rules need")
    assert chain.call is not None
    bid, ask = chain.prices()
    discount, found = forwards_of(chain, bid, ask)[1], []
    for rows in expiries(chain.maturity):
        rows = rows[np.argsort(np.where(bid > 0, bid - ask, -np.inf)[rows], kind="stable")]
        strikes, place = np.unique(chain.strike[rows], return_inverse=True)
        mids, bids = np.full((2, 2, len(strikes)), np.nan)
        cell, bids_given = (chain.call[rows].astype(int), place), np.nan_to_num(bid[rows])
        mids[cell] = np.where(ask[rows] >= bids_given, (bids_given + ask[rows]) / 2, np.nan)
        bids[cell] = bids_given
        if chain.maturity[rows[0]] > 0 and ((bids > 0) & (mids > 0)).all(0).any():
            found.append(
                _Series(
                    chain, float(chain.maturity[rows[0]]), discount[rows[0]], strikes, mids, bids
                )
            )
    return found


def _select(chains: list[Chain]) -> list[_Series]:
    """The two expiries around 30 days, among Cboe's own if there are two of those."""
    every = sorted((x for chain in chains for x in _series(chain)), key=lambda x: x.maturity)
    own = [x for x in every if x.maturity >= _SHORTEST and _is_constituent(x)]
    series = own if len(own) > 1 else every
    after = int(np.clip(sum(x.maturity <= _TARGET for x in series), 1, max(len(series) - 1, 1)))
    if len(series) < 2 or series[after - 1].maturity == series[after].maturity:
        raise chains[0].table.error("the index needs two expiries with bids for calls and puts")
    return series[after - 1 : after + 1]


def _is_constituent(series: _Series) -> bool:
    """Monthlies; and for the index since October 2014, the Friday weeklies between them."""
    _, asof, settlements = series.chain.timing
    if asof is None or settlements is None:
        return True
    end = settlements[series.maturity]
    day = end.date()
    if series.chain.underlying == "VIX":
        return day == settlement.vix_monthly(day.year, day.month)
    if settlement.is_monthly(day):
        return end == min(x for x in settlements.values() if x.date() == day)
    friday = day + datetime.timedelta(4 - day.weekday())
    return asof.date() >= _WEEKLIES_FROM and day == settlement.last_session(friday)


def _term(series: _Series, rate: float | None) -> Term:
    chain, t, discount, strikes, mids, bids = series
    discount = discount if rate is None else math.exp(-rate * t)
    gap = np.where((bids > 0).all(0), mids[1] - mids[0], np.nan)
    nearest = np.nanargmin(np.abs(gap))
    forward = float(strikes[nearest] + gap[nearest] / discount)
    below = np.flatnonzero((strikes <= forward) & np.isfinite(mids).all(0))
    if not len(below):
        raise chain.table.error(
            f"no strike at or below the forward {forward:g} has a call and a put"
        )
    centre = below[-1]
    puts = _strip(np.arange(centre - 1, -1, -1), mids[0], bids[0])[::-1]
    calls = _strip(np.arange(centre + 1, len(strikes)), mids[1], bids[1])
    if not (len(puts) and len(calls)):
        raise chain.table.error(
            f"the expiry in {365 * t:.1f} days has no bid on one side of the money"
        )
    used = strikes[[*puts, centre, *calls]]
    prices = np.concatenate([mids[0, puts], [mids[:, centre].mean()], mids[1, calls]])
    contributions = np.gradient(used) / used**2 * prices / discount
    settlement = (chain.timing.settlements or {}).get(t)
    term = Term(
        settlement,
        t,
        -math.log(discount) / t,
        forward,
        float(strikes[centre]),
        used,
        prices,
        contributions,
    )
    if not term.variance > 0:
        raise chain.table.error(
            f"the strikes of the expiry in {365 * t:.1f} days give no positive variance"
        )
    return term


def _strip(outwards: np.ndarray, mids: np.ndarray, bids: np.ndarray) -> np.ndarray:
    """The options with a bid, until two in a row have none."""
    listed = outwards[~np.isnan(bids[outwards])]
    zero = ~(bids[listed] > 0)
    end = np.append(np.flatnonzero(zero[1:] & zero[:-1]), len(listed))[0]
    return listed[:end][~zero[:end] & np.isfinite(mids[listed[:end]])]

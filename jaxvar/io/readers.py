"""Option quotes from a table of implied vols, or from a chain of prices."""

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxvar.core.errors import JaxvarError, JaxvarWarning
from jaxvar.io.chain import Chain, Reading, read_chain
from jaxvar.io.sources import Source
from jaxvar.io.timing import day_of_own_times
from jaxvar.market.arbitrage import violations
from jaxvar.market.black import black_vol
from jaxvar.market.curves import Curve, Market
from jaxvar.market.parity import expiries, implied_forward
from jaxvar.market.quotes import Quotes

_USUAL = {"unquoted", "zero bid"}
"""Reasons to drop a quote that need no warning. For a vendor's chain, neither does its expiry."""
_SINGLE_PRICE_SLACK = 2e-5


def read_quotes(
    path: Source,
    market: Market | None = None,
    *,
    asof: Any = None,
    rate: float | Curve | None = None,
    dividend: float | Curve | None = None,
    columns: Mapping[str, str] | None = None,
    dayfirst: bool | None = None,
    underlying: str | None = None,
    maturity: float | None = None,
    sheet: str | None = None,
) -> Quotes:
    """Read a vendor's option chain, or a table of implied vols or prices. The layout is recognised.

    Forwards and discount factors come from put-call parity unless they are given. Of a call and a
    put on one strike, the one out of the money is kept. Unusable quotes are counted in
    `Quotes.dropped`. The word "synthetic" above the header marks made-up data.

    Args:
        path: Text, JSON, an Excel workbook or Parquet, packed or not; or a DataFrame, or a tuple of
            them such as yfinance's `option_chain`.
        market: Gives the forwards and discount factors that the table has no column for.
        asof: The date of the quotes, or their time, in New York unless it has a zone. It replaces
            the table's own, or picks one of several.
        rate: Gives the discount factors, and leaves the forwards to parity.
        dividend: With `rate`, turns the table's spot into forwards where there is no parity.
        columns: The header of each meaning that is not recognised: `{"strike": "Basispreis"}`.
        dayfirst: Whether 01/02/2024 is in February, if no date in the table shows that.
        underlying: Picks one of several, such as "SPX".
        maturity: In years, for a table of one expiry that does not name it.
        sheet: Picks one in a workbook; by default the first that holds such a table.
    """
    options = {name: value for name, value in locals().items() if name != "path"}
    chain = read_chain(path, Reading(**options))
    rows = (_from_prices if chain.has_prices else _from_vols)(chain)

    keep, dropped = ~rows.spare, {}
    for reason, mask in {"expired": chain.maturity <= 0, **rows.faults}.items():
        if count := int((keep & mask).sum()):
            dropped[reason] = count
        keep &= ~mask
    summary = ", ".join(f"{count} {reason}" for reason, count in dropped.items())
    if not keep.any():
        raise chain.table.error(f"no usable quote: {summary}")
    if dropped.keys() - _USUAL - ({"expired"} if chain.timing.asof else set()):
        warnings.warn(f"{chain.table.name}: dropped quotes: {summary}", JaxvarWarning, stacklevel=2)
    chosen = np.flatnonzero(keep)
    if chain.timing.asof or "side" in chain.table:
        chosen = chosen[np.lexsort((chain.strike[chosen], chain.maturity[chosen]))]
    return Quotes(
        maturity=chain.maturity[chosen],
        strike=chain.strike[chosen],
        forward=rows.forward[chosen],
        bid_vol=rows.bid[chosen],
        ask_vol=rows.ask[chosen],
        dropped=dropped,
        synthetic="synthetic" in str(chain.table.title).lower(),
        asof=chain.timing.asof or day_of_own_times(chain.table, chain.maturity),
        discount=None if rows.discount is None else rows.discount[chosen],
        underlying=chain.underlying or None,
        spot=_spot(chain),
    )


def _spot(chain: Chain) -> float | None:
    try:
        spot = chain.spot()
    except JaxvarError:  # a column that the quotes do not need
        return None
    return float(np.median(spot)) if spot is not None and (spot > 0).all() else None


class _Rows(NamedTuple):
    """Forwards, vols, faulty rows by reason, and the `spare` rows that another stands for."""

    forward: np.ndarray
    discount: np.ndarray | None
    bid: np.ndarray
    ask: np.ndarray
    faults: dict[str, np.ndarray]
    spare: np.ndarray


def _from_vols(chain: Chain) -> _Rows:
    table = chain.table
    if "bid_vol" in table or "ask_vol" in table or "vol" in table:
        bid, ask = chain.sides("bid_vol", "ask_vol", "vol")
    elif table.headers.get("maturity", "").lower() == "texp" and "forward" in table:
        bid, ask = chain.sides("bid", "ask", "vol")
    else:
        raise table.error(
            "prices need a kind column (call or put); vols go in bid_vol and ask_vol, or vol"
        )
    typical = [np.median(side[side > 0]) for side in (bid, ask) if (side > 0).any()] or [0]
    vols = [k for k in ("bid_vol", "ask_vol", "vol") if k in table]
    marked = any("%" in table.headers[k] for k in vols) and max(typical) > 2
    if marked or min(typical) > 5:  # no surface has a median vol of 500%
        bid, ask = bid / 100, ask / 100
    elif max(typical) > 5 and max(typical) > 20 * min(typical):
        raise table.error("one side's vols are in percent and the other's are not")
    forward = chain.forward(chain.discount())
    if forward is None:
        raise table.error("vols need a forward column, or spot, rate and dividend, or a market")
    faults = _faulty_sides(bid, ask)
    bid, ask = (np.where(side > 0, side, np.nan) for side in (bid, ask))
    return _Rows(forward, chain.discount(), bid, ask, faults, np.zeros(len(bid), bool))


def _faulty_sides(bid: np.ndarray, ask: np.ndarray) -> dict[str, np.ndarray]:
    return {
        "negative": (bid < 0) | (ask < 0),
        "crossed": (bid > ask) & (ask > 0),
        "unquoted": ~(bid > 0) & ~(ask > 0),
    }


def forwards_of(chain: Chain, bid: np.ndarray, ask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's forward and discount factor; NaN for an expiry that shows neither."""
    assert chain.call is not None
    discount = chain.discount()
    forward = chain.forward(discount)
    if forward is not None and discount is not None:
        return forward, discount
    mid = np.where((bid > 0) & (ask >= bid) & (chain.maturity > 0), (bid + ask) / 2, np.nan)
    forward, found = implied_forward(
        chain.maturity, chain.strike, chain.call, mid, forward, discount
    )
    lacking, dividend = np.isnan(forward), chain.reading.dividend
    # The spot is a last resort: it may be stale, and says nothing of a VIX future.
    wanted = lacking.all() or dividend is not None or chain.timing.asof is None
    if (
        wanted
        and discount is not None
        and chain.underlying != "VIX"
        and (spot := chain.spot()) is not None
    ):
        paid = Market(1.0, 0.0 if dividend is None else dividend).discount(chain.maturity)
        forward = np.where(lacking, spot * np.asarray(paid) / discount, forward)
        if dividend is None and chain.reading.rate is not None and lacking.any():
            message = (
                f"{chain.table.name}: forwards are from the spot with no dividend; give dividend="
            )
            warnings.warn(message, JaxvarWarning, stacklevel=2)
    if np.isnan(forward * found).all():
        alone = "has calls only: " * bool(chain.call.all()) + "has puts only: " * (
            not chain.call.any()
        )
        advice = "rate= and dividend=" if chain.spot() is not None else "forward and rate columns"
        raise chain.table.error(
            f"{alone}put-call parity needs calls and puts, bid on two or more common strikes; "
            f"give {advice}, or a market"
        )
    return forward, found


def _from_prices(chain: Chain) -> _Rows:
    maturity, strike, call = chain.maturity, chain.strike, chain.call
    bid, ask = chain.prices()
    forward, discount = forwards_of(chain, bid, ask)
    payoff = np.maximum(np.where(call, forward - strike, strike - forward), 0)  # type: ignore[arg-type]
    bid_value, ask_value = (side / discount - payoff for side in (bid, ask))
    ceiling = np.minimum(forward, strike)
    bid_vol, ask_vol = (
        _vols(x, ceiling, np.maximum(forward, strike), maturity) for x in (bid_value, ask_value)
    )
    faults = _faulty_sides(bid, ask) | {
        "zero bid": ~(bid > 0),
        "without a forward": np.isnan(forward * discount),
        "below intrinsic value": (ask > 0) & (ask_value <= 0),
        "above the arbitrage bound": bid_value >= ceiling,
        "without a vol": np.isnan(bid_vol) & np.isnan(ask_vol),
    }
    point = np.unique(maturity + 1j * strike, return_inverse=True)[1]
    outside = call == (strike >= np.where(np.isnan(forward), 0, forward))
    spare = ~outside & np.isin(point, point[outside])
    sound = ~spare & (maturity > 0) & ~np.any(list(faults.values()), 0)

    # Of quotes that repeat a contract, as from several exchanges, the tightest stands.
    order = np.flatnonzero(sound)[
        np.lexsort((np.nan_to_num(ask - bid, nan=np.inf)[sound], point[sound]))
    ]
    faults["repeated"] = np.isin(np.arange(len(point)), order[1:][np.diff(point[order]) == 0])
    usable = order[~faults["repeated"][order] & (bid_vol <= ask_vol)[order]]
    faults["in arbitrage with other strikes"] = odd = np.zeros(len(point), bool)
    calls = np.maximum(forward - strike, 0) + np.stack([bid_value, ask_value])
    for group in expiries(maturity[usable]):
        rows = usable[group]
        level = float(forward[rows].max())
        slack = level * (_SINGLE_PRICE_SLACK if (bid == ask)[rows].all() else 1e-9) + np.ptp(
            forward[rows]
        )
        bids, asks = calls[:, rows]
        odd[rows] = violations(strike[rows], bids, asks, (bid_vol + ask_vol)[rows], level, slack)
    return _Rows(forward, discount, bid_vol, ask_vol, faults, spare)


def _vols(value: np.ndarray, low: np.ndarray, high: np.ndarray, t: np.ndarray) -> np.ndarray:
    """A time value is the price of a call on the lower of forward and strike at the higher.

    They are found in blocks of one size, so that every table shares the compiled code.
    """
    good = np.flatnonzero((value > 1e-15 * low) & (value < low * (1 - 1e-12)) & (t > 0))
    vols = np.full(len(value), np.nan)
    for first in range(0, len(good), 4096):
        rows = np.resize(good[first : first + 4096], 4096)
        vols[rows] = black_vol(value[rows], low[rows], high[rows], t[rows])
    return vols

"""Made-up option chains, written in the layout of each vendor."""

import datetime
import json
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

TODAY = datetime.date(2024, 3, 8)  # a Friday
SPOT, RATE, DIVIDEND = 5000.0, 0.05, 0.015
MORNING, AFTERNOON = 6.5 / 24, 0.0
SERIES = [
    ("SPXW", datetime.date(2024, 4, 5), AFTERNOON),
    ("SPXW", datetime.date(2024, 4, 12), AFTERNOON),
    ("SPX", datetime.date(2024, 4, 19), MORNING),
    ("SPXW", datetime.date(2024, 4, 19), AFTERNOON),
    ("SPX", datetime.date(2024, 12, 20), MORNING),
]


class Line(NamedTuple):
    """A call and a put: bid and ask of each."""

    root: str
    expiry: datetime.date
    maturity: float
    strike: float
    quotes: tuple[float, float, float, float]

    def symbol(self, kind):
        return f"{self.root}{self.expiry:%y%m%d}{kind}{round(1000 * self.strike):08d}"

    def sides(self):
        return ("C", *self.quotes[:2]), ("P", *self.quotes[2:])


def forward(t):
    return SPOT * np.exp((RATE - DIVIDEND) * t)


def chain(seed=0, strikes=21, series=SERIES, width=2.0, spread=0.02):
    """Each expiry has a flat smile at 20%, at random strikes."""
    rng, lines = np.random.default_rng(seed), []
    for root, expiry, early in series:
        t = ((expiry - TODAY).days - early) / 365
        f, s = forward(t), 0.2 * np.sqrt(t)
        grid = (
            np.linspace(-width, width, strikes) + rng.uniform(-0.4, 0.4, strikes) * width / strikes
        )
        for k in np.unique(np.round(f * np.exp(s * grid), 1)).tolist():
            call = f * ndtr(np.log(f / k) / s + s / 2) - k * ndtr(np.log(f / k) / s - s / 2)
            half = spread * min(call, call - f + k)
            prices = np.exp(-RATE * t) * (
                call + np.array([-half, half, k - f - half, k - f + half])
            )
            lines.append(Line(root, expiry, t, k, tuple(np.round(prices, 8).tolist())))
    return lines


def _text(*rows):
    return "".join(f"{row}\n" for row in rows)


def _wide(lines, date="%a %b %d %Y"):
    return [
        f"{x.expiry:{date}},{x.symbol('C')},1.5,-0.25,{x.quotes[0]},{x.quotes[1]},7,0.3,0.5,0.01,9,"
        f"{x.strike:.2f},{x.symbol('P')},1.5,0,{x.quotes[2]},{x.quotes[3]},7,0.3,-0.5,0.01,9"
        for x in lines
    ]


_SIDE = "Last Sale,Net,Bid,Ask,Volume,IV,Delta,Gamma,Open Interest"


def cboe(lines, stamp="March 9, 2024 at 8:47 PM EST"):
    title = [
        "",
        "Made-up Index,Last: 4950.5,Change:  -1.5",
        f'"Date: {stamp}",Bid: 1,Ask: 2,Size: 1*1',
    ]
    return _text(*title, f"Expiration Date,Calls,{_SIDE},Strike,Puts,{_SIDE}", *_wide(lines))


def cboe_2020(lines):
    side = _SIDE.replace("Volume", "Vol")
    title = ["^SPX (Made-up Index),4950.5,-1.5", "Mar 10 2024 @ 18:24 ET,Bid,1,Ask,2,Size,1x1,Vol,"]
    return _text(
        *title, f"Expiration Date,Calls,{side},Strike,Puts,{side}", *_wide(lines, "%m/%d/%Y")
    )


def cboe_edited(lines):
    calls, puts = (",".join(f"{k} {name}" for name in _SIDE.split(",")) for k in ("Calls", "Puts"))
    return _text(f"Expiration Date,Calls,{calls},Strike,Puts,{puts}", "", *_wide(lines))


def _saturday(x):
    return x.expiry + datetime.timedelta(x.root == "SPX")


def cboe_2011(lines):
    def side(x, kind, bid, ask):
        letter = chr(64 + x.expiry.month + 12 * (kind == "P"))
        code = f"{x.root}{_saturday(x):%y%d}{letter}{x.strike:g}-E"
        return f"{x.expiry:%y %b} {x.strike:.2f} ({code}),0.0,0.0,{bid},{ask},0,0,"

    header = "".join(f"{k},Last Sale,Net,Bid,Ask,Vol,Open Int," for k in ("Calls", "Puts"))
    rows = ("".join(side(x, *quote) for quote in x.sides()) for x in lines)
    return _text("SPX (MADE-UP INDEX),4950.5,+1.5,", "Mar 08 2024 @ 16:00 ET,", header, *rows)


def cboe_json(lines):
    options = [
        {"option": x.symbol(kind), "bid": bid, "ask": ask, "iv": 0.0, "last_trade_time": None}
        for x in lines
        for kind, bid, ask in x.sides()
    ]
    return json.dumps({"timestamp": "2024-03-09 03:17:42", "data": {"options": options}})


def _long(header, row, lines):
    return _text(header, *(row(x, *side) for x in lines for side in x.sides()))


def datashop(lines):
    return _long(
        "underlying_symbol,quote_datetime,root,expiration,strike,option_type,close,bid_size,bid,ask",
        lambda x, k, bid, ask: (
            f"^SPX,{TODAY} 16:00:00,{x.root},{x.expiry},{x.strike:.3f},{k},0,1,{bid},{ask}"
        ),
        lines,
    )


def option_metrics(lines):
    return _long(
        "secid,date,symbol,exdate,cp_flag,strike_price,best_bid,best_offer,root,ticker,am_set_flag",
        lambda x, k, bid, ask: (
            f"1,{TODAY:%Y%m%d},{x.root} {_saturday(x):%y%m%d}{k}{round(1000 * x.strike)},"
            f"{_saturday(x):%Y%m%d},{k},{round(1000 * x.strike)},{bid},{ask},,SPX,1"
        ),
        lines,
    )


def option_metrics_of_many_roots(lines):
    def root(x):
        return "JXA" if x.root == "SPXW" else "SXY" if x.strike < SPOT else "SPT"

    return _long(
        "date,symbol,exdate,cp_flag,strike_price,best_bid,best_offer,root,ticker,am_settlement",
        lambda x, k, bid, ask: (
            f"{TODAY:%d%b%Y},{root(x)}.AB,{_saturday(x):%d%b%Y},{k},{round(1000 * x.strike)},"
            f"{bid},{ask},{root(x)},SPX,{int(x.root == 'SPX')}"
        ),
        lines,
    )


def yfinance(lines):
    return _long(
        ",contractSymbol,lastTradeDate,strike,lastPrice,bid,ask,impliedVolatility,timetoMaturity",
        lambda x, k, bid, ask: (
            f"0,{x.symbol(k)},{TODAY} 21:05:00+00:00,{x.strike},1.0,{bid},{ask},1e-05,"
            f"{(x.expiry - TODAY).days}"
        ),
        lines,
    )


def options_dx(lines):
    names = (
        "QUOTE_READTIME QUOTE_DATE UNDERLYING_LAST EXPIRE_DATE DTE C_IV C_SIZE C_BID C_ASK STRIKE"
    )
    rows = (
        f"{TODAY} 16:00, {TODAY}, 4950.5, {x.expiry}, {(x.expiry - TODAY).days}.000000, 0.3, "
        f"3 x 4, {x.quotes[0]}, {x.quotes[1]}, {x.strike:.6f}, {x.quotes[2]}, {x.quotes[3]}"
        for x in lines
    )
    return _text(", ".join(f"[{name}]" for name in [*names.split(), "P_BID", "P_ASK"]), *rows)


def white_paper(lines):
    return _text(*("\t".join(map(str, (x.strike, *x.quotes))) for x in lines))


LAYOUTS = [
    cboe, cboe_2020, cboe_2011, cboe_edited, cboe_json, datashop, option_metrics,
    option_metrics_of_many_roots, yfinance, options_dx,
]  # fmt: skip

"""Made-up option chains, written in the layout of each vendor."""

import datetime
import json
from typing import NamedTuple

import numpy as np
from numpy.testing import assert_allclose
from scipy.special import ndtr

import jaxvar as jv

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


LINES = chain()


def assert_same_chain(quotes, lines=LINES, dropped=None):
    maturity, strike = np.array(sorted((x.maturity, x.strike) for x in lines)).T
    assert quotes.dropped == (dropped or {})
    quotes = quotes[np.lexsort((quotes.strike, quotes.maturity))]
    assert_allclose(quotes.maturity, maturity, rtol=1e-12)
    assert_allclose(quotes.strike, strike, rtol=1e-12)
    assert_allclose(quotes.forward, forward(maturity), rtol=1e-9)
    low, high = np.minimum(quotes.forward, strike), np.maximum(quotes.forward, strike)
    mid = jv.black_price(low, high, maturity, 0.2)
    for vol, factor in ((quotes.bid_vol, 0.98), (quotes.ask_vol, 1.02)):
        assert_allclose(jv.black_price(low, high, maturity, vol), factor * mid, rtol=1e-6)


def american_prices(spot, strike, t, vol, rate, dividend, sign, steps=500):
    """By a binomial tree whose last step is Black's (Broadie and Detemple, 1996), extrapolated."""

    def tree(n):
        s, strikes = vol * np.sqrt(t / n), np.asarray(strike, float)[:, None]
        growth, discount = np.exp((rate - dividend) * t / n), np.exp(-rate * t / n)
        up = (growth - np.exp(-s)) / (2 * np.sinh(s))
        spots = spot * np.exp(s * np.arange(1 - n, n, 2))
        d = np.log(growth * spots / strikes) / s + s / 2
        held = sign * (growth * spots * ndtr(sign * d) - strikes * ndtr(sign * (d - s)))
        for _ in range(n):
            value = np.maximum(discount * held, sign * (spots - strikes))
            held, spots = up * value[:, 1:] + (1 - up) * value[:, :-1], spots[:-1] * np.exp(s)
        return value[:, 0]

    return 2 * tree(steps) - tree(steps // 2)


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


def barchart(lines):
    def row(x, k, bid, ask):
        symbol = f"$SPX|{x.expiry:%Y%m%d}|{x.strike:.2f}{x.root[3:]}{k}"
        kind = {"C": "Call", "P": "Put"}[k]
        return (
            f'{symbol},$SPX,"{x.strike:,.2f}",+1.5%,"{bid:,.8f}",1.0,"{ask:,.8f}",unch,{kind},N/A'
        )

    header = "Symbol,Symbol,Strike,Moneyness,Bid,Midpoint,Ask,Change,Type,Time"
    halves = (_long(header, row, part) for part in (lines[:30], lines[30:]) if part)
    return "".join(halves) + '"Downloaded from a made-up site as of 03-09-2024 08:41am CST"\n'


def bloomberg(lines):
    rows, last = [], None
    for x in lines:
        if x.expiry != last:
            rows.append(",,,,,".join([f"{x.expiry:%d-%b-%y} (42d); CSize 100; R 5.0"] * 2) + ",,,,")
        date, last = f"{x.expiry.month}/{x.expiry.day}/{x.expiry:%y}", x.expiry
        sides = (f"{x.strike},{x.root} {date} {k}{x.strike},{b},{a},20.1" for k, b, a in x.sides())
        rows.append(",".join(sides))
    header = ",".join(["Strike,Ticker,Bid,Ask,IVM"] * 2)
    return _text(f"As of {TODAY}", "Calls,,,,,Puts,,,,", header, *rows)


def _records(lines, kind, record):
    return [record(x, k, bid, ask) for x in lines for k, bid, ask in x.sides() if k in kind]


def _seconds(day, hour=0):
    return int(datetime.datetime.combine(day, datetime.time(hour), datetime.UTC).timestamp())


def yahoo_json(lines):
    def record(x, k, bid, ask):
        strike = {"raw": x.strike, "fmt": f"{x.strike:,.2f}"}
        return {"contractSymbol": x.symbol(k), "strike": strike, "bid": bid, "ask": ask}

    days = {day: [x for x in lines if x.expiry == day] for day in sorted({x.expiry for x in lines})}
    options = [
        {"expirationDate": _seconds(day), "hasMiniOptions": False}
        | {side: _records(some, side[0].upper(), record) for side in ("calls", "puts")}
        for day, some in days.items()
    ]
    quote = {"bid": 1.0, "ask": 2.0, "dividendYield": 0.4, "regularMarketPrice": 4950.5}
    quote["regularMarketTime"] = _seconds(TODAY, 22)
    result = {"underlyingSymbol": "^SPX", "strikes": [1, 2], "quote": quote, "options": options}
    return json.dumps({"optionChain": {"result": [result], "error": None}})


def broker_json(lines):
    """Keyed by side, by expiry and by strike."""
    document = {"symbol": "$SPX", "asOf": str(TODAY), "underlying": {"bid": 1.0, "last": 4950.5}}
    for x in lines:
        for side, (k, bid, ask) in zip(("call", "put"), x.sides(), strict=True):
            days = document.setdefault(f"{side}ExpDateMap", {})
            record = {
                "symbol": f"{x.root}_{x.expiry:%m%d%y}{k}{x.strike:g}",
                "bid": bid,
                "ask": ask,
            }
            days.setdefault(f"{x.expiry}:7", {}).setdefault(str(x.strike), []).append(record)
    return json.dumps(document)


def json_of_parts(lines):
    """Each option is an object of objects."""

    def record(x, k, bid, ask):
        details = {
            "ticker": f"O:{x.symbol(k)}",
            "strike_price": x.strike,
            "exercise_style": "european",
        }
        parts = {"last_quote": {"bid": bid, "ask": ask, "bid_size": 4}, "day": {"close": 1.0}}
        return {
            "details": details,
            **parts,
            "underlying_asset": {"ticker": "I:SPX", "price": 4950.5},
        }

    return json.dumps(
        {"status": "OK", "date": str(TODAY), "results": _records(lines, "CP", record)}
    )


def json_of_pairs(lines):
    pairs = [
        {"strikePrice": x.strike, "expiryDate": f"{x.expiry:%d-%b-%Y}", "root": x.root}
        | {f"{k}E": {"bidprice": bid, "askPrice": ask} for k, bid, ask in x.sides()}
        for x in lines
    ]
    return json.dumps({"records": {"timestamp": "08-Mar-2024 16:00:00", "data": pairs}})


def json_of_columns(lines):
    symbols, bids, asks = zip(
        *_records(lines, "CP", lambda x, k, *q: (x.symbol(k), *q)), strict=True
    )
    return json.dumps({"date": str(TODAY), "optionSymbol": symbols, "bid": bids, "ask": asks})


def json_by_symbol(lines):
    pairs = _records(lines, "CP", lambda x, k, b, a: (x.symbol(k), {"quote": {"bp": b, "ap": a}}))
    return json.dumps({"asof": str(TODAY), "snapshots": dict(pairs)})


def json_lines(lines):
    def record(x, k, bid, ask):
        return json.dumps(
            {"date": str(TODAY), "code": f".{x.symbol(k)[:-8]}{x.strike:g}", "bid": bid, "ask": ask}
        )

    return _text(*_records(lines, "CP", record))


JSON_LAYOUTS = [
    cboe_json, yahoo_json, broker_json, json_of_parts, json_of_pairs, json_of_columns,
    json_by_symbol, json_lines,
]  # fmt: skip
TEXT_LAYOUTS = [
    cboe, cboe_2020, cboe_2011, cboe_edited, datashop, option_metrics, option_metrics_of_many_roots,
    yfinance, options_dx, barchart, bloomberg,
]  # fmt: skip
LAYOUTS = TEXT_LAYOUTS + JSON_LAYOUTS

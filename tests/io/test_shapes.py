"""Sections, headers of several rows, matrices, curves and series."""

import io
import itertools

import numpy as np
import pandas
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtr

import jaxvar as jv
from tests import vendors
from tests.vendors import TODAY, assert_same_chain

WEEKLIES = [x for x in vendors.LINES if x.root == "SPXW"]
BY_EXPIRY = {day: list(x) for day, x in itertools.groupby(WEEKLIES, lambda x: x.expiry)}
MARKET = jv.Market(250.0, 0.04, 0.01)
TIMES, SHARES = np.array([0.25, 0.5, 2.0]), np.array([0.8, 0.9, 1.0, 1.1, 1.25])
VOLS = 0.2 + 0.01 * TIMES[:, None] + 0.1 * (1 - SHARES)


def rows(form, lines=WEEKLIES):
    return "".join(form.format(*x.quotes, k=x.strike, e=x.expiry) + "\n" for x in lines)


def sections(form):
    """`form` is given the expiry, and a function that writes its rows."""
    return "".join(form(day, lambda row, x=x: rows(row, x)) for day, x in BY_EXPIRY.items())


CHAINS = {
    "equal headers": "Expiry,Bid,Ask,Strike,Bid,Ask\n" + rows("{e},{0},{1},{k},{2},{3}"),
    "strike first": "Strike,Expiry,Bid,Ask,Bid,Ask\n" + rows("{k},{e},{0},{1},{2},{3}"),
    "puts first": "Expiry,Bid,Ask,Strike,Bid,Ask\n" + rows("{e},{2},{3},{k},{0},{1}"),
    "all twice": "Expiry,Strike,Bid,Ask,,Expiry,Strike,Bid,Ask\n"
    + rows("{e},{k},{0},{1},,{e},{k},{2},{3}"),
    "a banner": ",Puts,,,Calls,\nExpiry,Bid,Ask,Strike,Bid,Ask\n" + rows("{e},{2},{3},{k},{0},{1}"),
    "a banner that is out of line": "CALLS,,PUTS\nExpiry,LTP,Bid,Ask,Strike,Bid,Ask,LTP\n"
    + rows("{e},1,{0},{1},{k},{2},{3},1"),
    "merged cells": "Expiry,Strike,Calls,,Puts,\n,,Bid,Ask,Bid,Ask\n"
    + rows("{e},{k},{0},{1},{2},{3}"),
    "split words": "Expiration,Strike,Call,Call,Put,Put\nDate,Price,Bid,Ask,Bid,Ask\n"
    ",USD,USD,USD,USD,USD\n"
    + rows("{e},{k},{0},{1},{2},{3}"),
    "dates as maturity": "maturity,k,c_bid,c_ask,p_bid,p_ask\n" + rows("{e},{k},{0},{1},{2},{3}"),
    "footers": "Expiry,Bid,Ask,Strike,Bid,Ask\n"
    + rows("{e},{0},{1},{k},{2},{3}")
    + "Total,1,2,3,4,5\n\nSource: made up, 2024\n"
    "(c) 2024. No warranty, at all, of, any, kind, ever\n",
    "titles by expiry": "Bid,Ask,Strike,Bid,Ask\n"
    + sections(lambda day, some: f"{day:%B %d, %Y},,,\n" + some("{0},{1},{k},{2},{3}")),
    "titles over headers": sections(
        lambda day, some: f"{day:%d %b %y}  (28)  100 (Weeklys)\nBid,Ask,Strike,Bid,Ask\n"
        + some("{0},{1},{k},{2},{3}")
    ),
    "titles by kind": sections(
        lambda day, some: f"Calls for {day:%B %d %Y}\nStrike,Bid,Ask\n{some('{k},{0},{1}')}"
        f"Puts for {day:%B %d %Y}\nAsk,Bid,Strike\n{some('{3},{2},{k}')}"
    ),
    "a spot between the rows": "Expiry,Bid,Ask,Strike,Bid,Ask\n"
    + sections(lambda _, some: some("{e},{0},{1},{k},{2},{3}") + ",,Last price: 5000.00,,,\n"),
}  # fmt: skip


@pytest.mark.parametrize("shape", CHAINS)
@pytest.mark.parametrize("delimiter", ",\t")
def test_the_shapes_of_a_chain(save, shape, delimiter):
    text = CHAINS[shape].replace(",", delimiter).replace(f"{delimiter} ", ", ")
    assert_same_chain(jv.read_quotes(save(text), asof=TODAY), WEEKLIES)


@pytest.mark.parametrize("orient", ["records", "split", "columns", "index", "table"])
def test_json_from_pandas(save, orient):
    frame = pandas.read_csv(io.StringIO(vendors.datashop(WEEKLIES)))
    assert_same_chain(jv.read_quotes(save(frame.to_json(orient=orient))), WEEKLIES)


def test_one_expiry_in_symbols_takes_a_maturity(save):
    lines = WEEKLIES[:21]
    path = save(vendors.bloomberg(lines).split("\n", 1)[1])
    assert_same_chain(jv.read_quotes(path, maturity=lines[0].maturity), lines)
    with pytest.raises(jv.JaxvarError, match="3 expiries of its own"):
        jv.read_quotes(save(vendors.bloomberg(WEEKLIES)), maturity=0.1)


def test_settlements_or_vols_of_calls_beside_those_of_puts(save):
    lines = [x._replace(quotes=np.mean(np.reshape(x.quotes, (2, 2)), 1)) for x in WEEKLIES[:21]]
    title = f"Expiry: {lines[0].expiry}\nTrade date: {TODAY}\n"
    text = f"{title}Call Settle,Strike,Put Settle\n{rows('{0},{k},{1}', lines)}"
    assert_allclose(jv.read_quotes(save(text)).mid_vol, 0.2, rtol=1e-6)
    text = "days,Call IV,Strike,Put IV,fwd\n30,.21,90,.22,100\n30,.2,95,,100\n30,.18,110,.19,100\n"
    assert jv.read_quotes(save(text)).mid_vol.tolist() == [0.22, 0.2, 0.18]
    text = "days,kind,strike,lastPrice,iv\n30,call,260,1.5,.21\n"
    assert jv.read_quotes(save(text), MARKET).mid_vol.tolist() == [0.21]


def matrix(corner, times, levels, turned=False, vols=VOLS, title=""):
    frame = pandas.DataFrame(vols, times, levels)
    return title + (frame.T if turned else frame).to_csv(index_label=corner)


STRIKES, TENORS = (250 * SHARES).round(6), ["3M", "6M", "2Y"]
PERCENTS = [f"{x:.0%}" for x in SHARES]
MATRICES = {
    "strike by years": matrix("Strike", TIMES, STRIKES, True, 100 * VOLS, "A surface\n"),
    "years by strike": matrix("Maturity", TIMES, STRIKES),
    "no corner": matrix("", TIMES, STRIKES),
    "no corner, turned": matrix("", TIMES, STRIKES, True),
    "tenors": matrix("", TENORS, STRIKES, True),
    "months": matrix("Strike \\ Months", [3, 6, 24], STRIKES, True),
    "days": matrix("DTE", 365 * TIMES, STRIKES),
    "percent": matrix("Tenor", TENORS, PERCENTS, vols=100 * VOLS),
    "percent strikes": matrix("Strike", TENORS, PERCENTS, True),
    "ATM": matrix("Expiry", TENORS, [x.replace("100%", "ATM") for x in PERCENTS]),
    "ratios": matrix("K/S", TIMES, SHARES, True),
    "a title": matrix("", TENORS, 100 * SHARES, title="Implied vols by moneyness\n"),
    "commas": matrix("Strike", TIMES, STRIKES, True).replace(",", ";").replace(".", ","),
    "a footer": matrix("T", TIMES, STRIKES) + "Source: made up\n",
    "a long table": "t,moneyness,iv\n"
    + "".join(f"{TIMES[i]},{SHARES[j]},{x}\n" for (i, j), x in np.ndenumerate(VOLS)),
}


def assert_same_surface(quotes, strikes=STRIKES):
    assert_allclose(quotes.maturity, np.repeat(TIMES, 5))
    assert_allclose(quotes.strike, np.broadcast_to(strikes, (3, 5)).ravel())
    assert_allclose(quotes.forward, MARKET.forward(quotes.maturity))
    assert_allclose(quotes.mid_vol, VOLS.ravel())


@pytest.mark.parametrize("shape", MATRICES)
def test_a_matrix_of_vols(save, shape):
    assert_same_surface(jv.read_quotes(save(MATRICES[shape]), MARKET))


def test_a_matrix_with_dates_forwards_or_a_spot(save):
    forwards = np.asarray(MARKET.forward(TIMES))
    frame = pandas.DataFrame(VOLS, pandas.Index(TIMES, name="maturity"), STRIKES)
    assert_same_surface(jv.read_quotes(frame.assign(Fwd=forwards)))
    titled = matrix("", TENORS, PERCENTS, title="Spot,250\n")
    assert_same_surface(jv.read_quotes(save(titled), rate=0.04, dividend=0.01))
    by_forward = matrix("K/F", TENORS, SHARES, True)
    assert_same_surface(jv.read_quotes(save(by_forward), MARKET), np.outer(forwards, SHARES))
    dated = matrix("", ["2024-06-20", "2024-12-20", "2025-03-08"], STRIKES, title=f"XYZ {TODAY}\n")
    assert jv.read_quotes(save(dated), MARKET).maturity[-1] == 1


def test_a_column_with_a_damaged_label_is_not_lost_in_silence(save):
    with pytest.warns(jv.JaxvarWarning, match="'6Mx'.* left out"):
        assert len(jv.read_quotes(save(MATRICES["tenors"].replace("6M", "6Mx")), MARKET)) == 10


def test_a_grid_of_strikes_shows_its_spot(save):
    path = save(matrix("Strike", TIMES, (187.31 * SHARES).round(3), True))
    with pytest.warns(jv.JaxvarWarning, match="from the spot, 187.31, with no rate or dividend"):
        assert jv.read_quotes(path).spot == 187.31


@pytest.mark.parametrize(
    ("corner", "labels"),
    [("", ["10D Put", "25D Put", "50D", "25D Call", "10D Call"]),
     ("", ["10P", "25P", "50C", "25C", "10C"]),
     ("delta", [90, 75, 50, 25, 10]), ("Delta", [-0.1, -0.25, 0.5, 0.25, 0.1]),
     ("", ["90D", "75D", "50D", "25D", "10D"])],
)  # fmt: skip
@pytest.mark.parametrize("turned", [False, True])
def test_a_matrix_by_delta(save, corner, labels, turned):
    quotes = jv.read_quotes(save(matrix(corner, TENORS, labels, turned)), MARKET)
    s = quotes.mid_vol * np.sqrt(quotes.maturity)
    deltas = ndtr(np.log(quotes.forward / quotes.strike) / s + s / 2)
    assert_allclose(deltas, np.tile([0.9, 0.75, 0.5, 0.25, 0.1], 3))
    assert_allclose(quotes.mid_vol, VOLS.ravel())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (matrix("Strike", [1, 2, 3], STRIKES, True), "days, months or years"),
        (matrix("Strike", TIMES, STRIKES, True), "vols need a forward"),
        (matrix("Strike", TIMES, STRIKES, True, 10**VOLS / SHARES**20), "not a matrix of vols"),
        (matrix("T", TIMES, STRIKES).replace("0.2025", "O.2"), "line 2: vol = 'O.2"),
        (matrix("T", TIMES, STRIKES).rsplit(",", 2)[0], "line 4: 4 cells"),
    ],
    ids=lambda x: x if len(x) < 40 else "",
)
def test_a_matrix_that_could_be_misread(save, text, message):
    with pytest.raises(jv.JaxvarError, match=message):
        jv.read_quotes(save(text))


TREASURY = (
    'Date,"1 Mo","1.5 Month","6 Mo","1 Yr","2 Yr","10 Yr"\n'
    "03/13/2024,5.1,5.1,5.1,5.1,5.1,5.1\n03/08/2024,5.52,,5.0,4.8,4.5,4.1\n"
)


def test_par_yields_price_their_bonds_at_par(save):
    curve = jv.read_curve(save(TREASURY), asof=TODAY)
    assert_allclose(curve.times, [1 / 12, 0.5, 1, 2, 10])
    assert curve.rates[0] == pytest.approx(0.05445, abs=5e-6)
    for years, coupon in ((2, 0.045), (10, 0.041)):
        discounts = jv.Market(1.0, curve).discount(np.arange(1, 2 * years + 1) / 2)
        assert coupon / 2 * discounts.sum() + discounts[-1] == pytest.approx(1, abs=1e-12)
    flat = jv.read_curve(save(TREASURY), asof="2024-03-13")
    assert_allclose(flat.rates, 2 * np.log1p(0.051 / 2))


@pytest.mark.parametrize(
    ("text", "options", "rate"),
    [
        ("tenor,par yield\n3M,5.52\n", {}, 5.4452),
        ("tenor,Bond-equivalent yield (%)\n3M,5.52\n", {}, 5.4452),
        ("Par yield curve\ndays,rate\n91,5.52\n", {}, 5.4452),
        ("observation_date,DGS3MO\n2024-03-07,\n2024-03-08,5.52\n", {"asof": TODAY}, 5.4452),
        ("Zero rates\n3M,1Y\n5.52,5\n", {}, 5.52),
        ("tenor,yield\n3M,5.52\n", {"compounding": "continuous"}, 5.52),
        ("tenor,rate\n3M,5.52\n", {"compounding": "simple"}, 400 * np.log(1.0138)),
        ("tenor,rate\n3M,5.52\n", {"compounding": "annual"}, 100 * np.log(1.0552)),
    ],
)
def test_compounding(save, text, options, rate):
    assert 100 * jv.read_curve(save(text), **options).rates[0] == pytest.approx(rate, abs=1e-4)


@pytest.mark.parametrize("text", ["tenor,yield\n3M,5.52\n", "maturity,rate\n3 Mo,5.52\n"])
def test_yields_of_no_stated_kind_are_par_with_a_warning(save, text):
    with pytest.warns(jv.JaxvarWarning, match="taken as par yields"):
        assert jv.read_curve(save(text)).rates[0] == pytest.approx(0.054452, abs=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        "observation_date,ABC500\n2024-01-12,100\n2024-01-15,\n2024-01-16,102\n",
        "DATE,VALUE\n2024-01-12,100\n2024-01-15,.\n2024-01-16,102\n",
        "Index level,daily\n\nDatum;Schlusskurs\n12.01.2024;100,0\n16.01.2024;102,0\nQuelle: wir\n",
        "2024-01-12,100\n2024-01-16,102\n",
        ",when,level\n0,2024-01-12,100\n1,2024-01-16,102\n",
        "Price,Close,Open\nTicker,^A,^A\nDate,,\n2024-01-12,100,1\n2024-01-16,102,1\n",
        "Ticker,^A,^A\nPrice,Open,Close\nDate,,\n2024-01-12,1,100\n2024-01-16,1,102\n",
        '{"Series": {"2024-01-16": {"1. open": "1", "4. close": "102"}, '
        '"2024-01-12": {"4. close": "100"}}}',
        '{"observations": [{"date": "2024-01-12", "value": "100"}, '
        '{"date": "2024-01-16", "value": "102"}], "count": 2}',
    ],
)  # fmt: skip
def test_a_series_under_any_name(save, text):
    closes = jv.read_history(save(text))
    assert {str(k.date()): x for k, x in closes.items()} == {"2024-01-12": 100, "2024-01-16": 102}
    swap = jv.traded(
        jv.VarianceSwap,
        first="2024-01-12",
        last="2024-01-19",
        today="2024-01-16",
        closes=save(text),
    )
    assert swap.accrued == pytest.approx(252 * np.log(1.02) ** 2)


def test_a_series_must_be_one(save):
    two = "Price,Close,Close\nTicker,^A,^B\nDate,,\n2024-01-12,100,7\n"
    assert jv.read_history(save(two), columns={"close": "^B"}).tolist() == [7]
    for text, message in (
        (two, "both 'Close | \\^A' and"),
        ("date,A,B\n2024-01-12,1,2\n", "a column close.* nearest has date, A, B"),
        ("date,volume\n2024-01-12,1\n", "a column close"),
        ("date,close\n2024-01-12,1\n2024-01-16,abc\n", "line 3: close = 'abc'"),
    ):
        with pytest.raises(jv.JaxvarError, match=message):
            jv.read_history(save(text))

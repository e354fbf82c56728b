"""Vendors' chains, and the other readers of market data."""

import bz2
import csv
import datetime
import gzip
import io
import lzma
import re
import warnings
import zipfile

import numpy as np
import pandas
import pytest
from numpy.testing import assert_allclose

import jaxvar as jv
from jaxvar.core import files
from jaxvar.io.tables import sources
from jaxvar.market import settlement
from jaxvar.market.dates import parse_moment
from tests import vendors
from tests.common import long, outside_file
from tests.vendors import LAYOUTS, LINES, TODAY, assert_same_chain

EVERY = pytest.mark.parametrize("layout", LAYOUTS)


def fitting(layout, lines):
    """A layout without roots has one series a day, in the afternoon."""
    return [x for x in lines if x.root == "SPXW" or layout is not vendors.options_dx]


def options_for(layout):
    return {"asof": TODAY} if layout is vendors.cboe_edited else {}


@EVERY
@pytest.mark.parametrize("seed", range(3))
def test_a_chain_comes_back_from_any_layout(save, layout, seed):
    lines = fitting(layout, vendors.chain(seed))
    shuffled = [lines[i] for i in np.random.default_rng(seed).permutation(len(lines))]
    assert_same_chain(jv.read_quotes(save(layout(shuffled)), **options_for(layout)), lines)


def continental(text):
    def cell(x):
        return (
            f"{float(x.replace(',', '')):,.8f}".translate(str.maketrans(",.", ".,"))
            if re.fullmatch(r"\d[\d,]*\.\d+", x)
            else x
        )

    rows = csv.reader(text.splitlines(), skipinitialspace=True)
    return "\n".join(";".join(map(cell, row)) for row in rows)


def zipped(text):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("chain.csv", text)
    return data.getvalue()


SAVINGS = {
    "Windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "a title in cp1252": lambda text: f"Cotações de opções\n\n{text}".encode("cp1252"),
    "lower case and empty rows": lambda text: text.lower().replace("\n", "\n,,\n"),
    "semicolons": continental,
    "gzip": lambda text: gzip.compress(text.encode()),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode()),
    "zip": zipped,
}


@pytest.mark.parametrize("layout", vendors.TEXT_LAYOUTS)
@pytest.mark.parametrize("saving", SAVINGS)
def test_a_chain_as_people_save_it(save, layout, saving):
    lines = fitting(layout, LINES)
    assert_same_chain(
        jv.read_quotes(save(SAVINGS[saving](layout(lines))), **options_for(layout)), lines
    )


@pytest.mark.parametrize("layout", [vendors.datashop, vendors.option_metrics, vendors.yfinance])
def test_a_dataframe_a_workbook_and_parquet(tmp_path, layout):
    frame = pandas.read_csv(io.StringIO(layout(LINES)))
    for name in {"expiration", "quote_datetime", "lastTradeDate"} & set(frame):
        frame[name] = pandas.to_datetime(frame[name]).dt.tz_localize(None)
    frame.to_parquet(tmp_path / "chain.parquet")
    with pandas.ExcelWriter(tmp_path / "chain.xlsx") as book:
        pandas.DataFrame({"notes": ["first"]}).to_excel(book, sheet_name="notes")
        frame.to_excel(book, sheet_name="chain", startrow=2)
    for source in (frame, tmp_path / "chain.parquet", tmp_path / "chain.xlsx"):
        assert_same_chain(jv.read_quotes(source))


def test_what_yfinance_returns():
    frame = pandas.read_csv(io.StringIO(vendors.yfinance(LINES)), parse_dates=["lastTradeDate"])
    frame = frame.drop(columns="timetoMaturity")
    chain = frame[::2], frame[1::2], {"regularMarketPrice": 4950.5}
    with pytest.warns(jv.JaxvarWarning, match="latest trade is used: 2024-03-08 16:00"):
        assert_same_chain(jv.read_quotes(chain))
    with pytest.raises(jv.JaxvarError, match=r"calls only.* rate= and dividend="):
        jv.read_quotes(chain[0].assign(spotPrice=5000.0), asof=TODAY)
    quotes = jv.read_quotes(
        chain[0].assign(spotPrice=5000.0), asof=TODAY, rate=0.05, dividend=0.015
    )
    assert_same_chain(quotes)


def test_any_table_through_a_mapping(save):
    text = (
        vendors.datashop(LINES).replace("strike,", "Basispreis,").replace("bid,ask", "Geld,Brief")
    )
    with pytest.raises(jv.JaxvarError, match="columns="):
        jv.read_quotes(save(text))
    columns = {"strike": "Basispreis", "bid": "geld", "ask": "Brief"}
    assert_same_chain(jv.read_quotes(save(text), columns=columns))


@pytest.mark.parametrize(
    ("stamp", "expected"),
    [
        ("March 8, 2024, 2:03 PM EST", "08 14:03"),
        ("8 March 2024 at 19:03 GMT", "08 14:03"),
        ("8. März 2024 um 20:03 MEZ", "08 14:03"),
        ("8 mars 2024 à 20:03 UTC+1", "08 14:03"),
        ("8 de marzo de 2024, 13:03 GMT-6", "08 14:03"),
        ("2024年3月9日 GMT+8 03:03", "08 14:03"),
        ("March 9, 2024 at 12:33 AM GMT+5:30", "08 14:03"),
        ("March 10, 2024 at 11:00 AM PDT", "08 16:00"),
        ("February 19, 2024 at 11:00 AM EST", "16 16:00"),  # a holiday
        ("November 24, 2023 at 3:00 PM EST", "24 13:00"),  # a half day
    ],
)
def test_the_time_in_a_title(save, stamp, expected):
    assert f"{jv.read_quotes(save(vendors.cboe(LINES, stamp))).asof:%d %H:%M}" == expected


def test_an_overnight_download_is_live_if_its_forwards_have_left_the_close(save):
    still = vendors.cboe(LINES, "March 11, 2024 at 5:22 AM EDT").replace("4950.5", "4998.5")
    with pytest.warns(jv.JaxvarWarning, match="overnight.* taken as the last close"):
        assert_same_chain(jv.read_quotes(save(still)))
    passed = 2 + (13 + 22 / 60) / 24
    live = vendors.chain(series=[("SPXW", datetime.date(2024, 3, d), passed) for d in (11, 15)])
    text = vendors.cboe(live, "March 11, 2024 at 5:22 AM EDT").replace("4950.5", "4975")
    with pytest.warns(jv.JaxvarWarning, match=r"taken as live.* \+0.50% from the last close"):
        assert_same_chain(jv.read_quotes(save(text)), live)


@pytest.mark.parametrize(
    ("day", "root", "index", "expected"),
    [
        ("2011-09-17", "SPX", "SPX", "09-16 09:30"),
        ("2014-04-19", "SPX", "SPX", "04-17 09:30"),  # Good Friday
        ("2011-09-30", "SPXQ", "SPX", "09-30 16:00"),
        ("2011-11-19", "SPXPM", "SPX", "11-18 16:00"),
        ("2024-11-29", "SPXW", "SPX", "11-29 13:00"),
        ("2024-03-15", "SPY", "SPY", "03-15 16:00"),
        ("2024-03-20", "VIX", "VIX", "03-20 09:30"),
        ("2024-03-19", "VIX", "VIX", "03-20 09:30"),
        ("2024-06-18", "VIX", "VIX", "06-18 09:30"),  # the Wednesday is a holiday
        ("2022-03-15", "VIX", "VIX", "03-15 09:30"),  # Good Friday is 30 days after it
    ],
)
def test_settlement_times(day, root, index, expected):
    assert f"{settlement.settlement(parse_moment(day), root, index, None):%m-%d %H:%M}" == expected


@pytest.mark.parametrize(
    "text",
    ["2024-03-15", "20240315", "2024/3/15", "Fri Mar 15 2024", "15-Mar-24", "15MAR2024",
     "March 15th, 2024", "45366", "1710460800", "2024-03-15T00:00:00", "15 mars 2024"],
)  # fmt: skip
def test_the_spellings_of_a_date(text):
    assert parse_moment(text) == datetime.date(2024, 3, 15)


def test_the_day_or_the_month_first(save):
    table = "date,expiry,strike,forward,vol\n01/02/2024,04/04/2024,100,101,0.2\n"
    for dayfirst, days in ((True, 63), (False, 93)):
        assert jv.read_quotes(save(table), dayfirst=dayfirst).maturity == pytest.approx(
            [days / 365]
        )
    shown = table + "01/02/2024,13/02/2024,100,101,0.2\n"
    assert jv.read_quotes(save(shown)).maturity == pytest.approx([63 / 365, 12 / 365])


def test_one_day_and_one_underlying_are_picked(save):
    text = vendors.datashop(LINES)
    rows = text.split("\n", 1)[1]
    for other, message, option in (
        (rows.replace(str(TODAY), "2024-03-07"), "2 dates.* asof", {"asof": TODAY}),
        (rows.replace("16:00:00", "12:00:00"), "asof must pick", {"asof": "2024-03-08 16:00"}),
        (rows.replace("SPX", "RUT"), "RUT, SPX; pick one with underlying=", {"underlying": "^SPX"}),
    ):
        with pytest.raises(jv.JaxvarError, match=message):
            jv.read_quotes(save(text + other))
        assert_same_chain(jv.read_quotes(save(text + other), **option))


def test_bad_quotes_are_dropped_and_counted(save):
    lines = vendors.chain(series=[("SPXW", TODAY - datetime.timedelta(1), -2)]) + LINES
    changes = {21: (1, 1, 0, 1), 23: (1, 1, 1.1, 0.9), 26: (1, 1, 1.6, 1.6), 58: (0.4, 0.4, 1, 1)}
    for row, factors in changes.items():
        lines[row] = lines[row]._replace(
            quotes=tuple(np.multiply(lines[row].quotes, factors).tolist())
        )
    with pytest.warns(jv.JaxvarWarning, match="2 in arbitrage"):
        quotes = jv.read_quotes(save(vendors.cboe([*lines, lines[70]])))
    reasons = {"expired": 21, "zero bid": 1, "crossed": 1, "repeated": 1}
    assert quotes.dropped == reasons | {"in arbitrage with other strikes": 2}
    kept = [x for row, x in enumerate(lines) if row > 20 and row not in changes]
    assert sorted(quotes.strike) == sorted(x.strike for x in kept)
    assert_allclose(quotes.forward, vendors.forward(quotes.maturity), rtol=1e-9)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (vendors.cboe_edited(LINES), "date of the quotes is missing; give it as asof"),
        (vendors.cboe(LINES, "March 8, 2024 at 2:03 PM IST"), "cannot read the time .* asof"),
        (
            vendors.cboe([x._replace(quotes=(0, 0, 0, 0)) for x in LINES[5:]] + LINES[:5]),
            "95% of the quotes are zero",
        ),
        (
            vendors.cboe(LINES).replace("05C0", "05P0"),
            "stands where a call should",
        ),
        (vendors.white_paper(LINES[:21]), "takes maturity="),
        (b"\xd0\xcf\x11\xe0" + bytes(20), "save it as .xlsx"),
        (vendors.cboe_json(LINES)[:999], "not a whole JSON"),
        (gzip.compress(vendors.cboe(LINES).encode())[:500], "packing is damaged"),
    ],
    ids=lambda x: x if isinstance(x, str) and len(x) < 60 else "",
)
def test_refusals(save, text, message):
    with pytest.raises(jv.JaxvarError, match=message):
        jv.read_quotes(save(text))


def test_the_limits_hold_for_packed_files_too(save, tmp_path, monkeypatch):
    text = vendors.datashop(LINES)
    frame = pandas.read_csv(io.StringIO(text))
    frame.to_parquet(tmp_path / "chain.parquet")
    frame.to_excel(tmp_path / "chain.xlsx")
    for module, name, limit in ((files, "MOST_BYTES", 5000), (sources, "MOST_ROWS", 100)):
        with monkeypatch.context() as patch:
            patch.setattr(module, name, limit)
            for saving in (str, *(SAVINGS[k] for k in ("gzip", "bzip2", "xz", "zip"))):
                with pytest.raises(jv.JaxvarError, match="the limit"):
                    jv.read_quotes(save(saving(text)))
            for suffix in ("parquet", "xlsx"):
                with pytest.raises(jv.JaxvarError, match="the limit"):
                    jv.read_quotes(tmp_path / f"chain.{suffix}")


def damaged(data, rng):
    at = int(rng.integers(min(len(data), 600) if rng.random() < 0.5 else len(data)))
    noise = bytes(rng.integers(256, size=3, dtype=np.uint8))
    filler = [noise, b",", b'"', b"\n", b"-", b"9" * 12, b"e99", b":", b"0"]
    choice = int(rng.integers(len(filler) + 2))
    if choice >= len(filler):
        return data[:at] + data[at + int(rng.integers(1, 60)) :] * (choice > len(filler))
    return data[:at] + filler[choice] + data[at + int(rng.integers(3)) :]


@EVERY
@pytest.mark.parametrize("rounds", [20, long(3000)])
def test_a_damaged_file_is_read_or_refused(save, layout, rounds):
    data, rng = (
        layout(vendors.chain(strikes=4, series=vendors.SERIES[:2])).encode(),
        np.random.default_rng(0),
    )
    refused = 0
    for _ in range(rounds):
        with warnings.catch_warnings(action="ignore", category=jv.JaxvarWarning):
            try:
                assert len(jv.read_quotes(save(damaged(data, rng)), **options_for(layout))) <= 16
                jv.vix_index(save(damaged(data, rng)), **options_for(layout))
            except jv.JaxvarError:
                refused += 1
    assert refused


@pytest.mark.parametrize(
    ("name", "options", "forward", "vol"),
    [
        ("cboe-2011/SPX-Options-24jan2011.csv", {}, 1288.45, 13.6),
        ("cboe-2020/quotedata.dat", {}, 2296.75, 58),
        ("cboe-2022/spx_quotedata_20220611.csv", {}, 3908.35, 25.3),
        ("cboe-json/rut_quotedata.json", {}, 1814.3, 17.1),
        ("joint-20231004-cboe-front/spx_quotedata_all.csv", {"asof": "2023-10-04"}, 4242.05, 17),
        ("cboe-datashop/UnderlyingOptionsEODQuotes_2019-05-14.csv", {}, 2839, 15.8),
        ("optionmetrics/spx_20110915.csv", {}, 1205.15, 28.5),
        ("optionmetrics/spx_20230215_one_expiry.csv", {}, 4146.75, 18.1),
        ("optionmetrics/SPX_options.csv", {}, 3660.65, 17.5),
    ],
)
def test_real_chains_near_30_days(name, options, forward, vol):
    quotes = jv.read_quotes(outside_file(f"market/{name}"), **options)
    smile = quotes[
        quotes.maturity == quotes.maturity[np.argmin(abs(quotes.maturity - 30.01 / 365))]
    ]
    assert smile.forward[0] == pytest.approx(forward, rel=1e-3)
    assert 100 * np.interp(forward, smile.strike, smile.mid_vol) == pytest.approx(vol, abs=0.5)


def test_futures_settlements(save):
    expected = {(12 - 6.5 / 24) / 365: 15.25, (40 - 6.5 / 24) / 365: 15.75}
    daily = (
        "Product,Symbol,Expiration Date,Price\n"
        "VX,VX11/H4,2024-03-13,15.25\nVX,VX/H4,2024-03-20,15.25\n"
        "VX,VX/J4,2024-04-17,15.75\nVXM,VXM/J4,2024-04-17,15.75\nVA,VA/J4,2024-04-19,900\n"
    )
    history = (
        "Trade Date,Futures,Close,Settle\n"
        "2024-03-08,J (Apr 2024),1,15.75\n2024-03-08,H (Mar 24),1,15.25\n"
    )
    for text, asof in (
        (daily, TODAY),
        (history, None),
        (history + "2024-03-07,H (Mar 24),1,9\n", TODAY),
    ):
        assert_allclose(
            list(jv.read_futures(save(text), asof=asof).items()), list(expected.items())
        )
    with pytest.raises(jv.JaxvarError, match="asof"):
        jv.read_futures(save(daily))


@pytest.mark.parametrize(
    "text",
    [
        "date,days,rate\n20240308,365,4\n20240308,730,0.2\n",
        "tenor;zero rate\n2Y;0,2%\n12M;4%\n",
        "maturity,rate\n1,0.04\n2,0.002\n",
        f"years,discount factor\n0,1\n1,{np.exp(-0.04)}\n2,{np.exp(-0.004)}\n",
    ],
)
def test_zero_curves(save, text):
    curve = jv.read_curve(save(text))
    assert_allclose([curve.times, curve.rates], [[1, 2], [0.04, 0.002]])


def test_a_small_rate_may_be_in_percent(save):
    path = save("date,days,rate\n20210308,7,0.08\n20210308,30,0.11\n")
    with pytest.raises(jv.JaxvarError, match="set percent"):
        jv.read_curve(path)
    assert_allclose(jv.read_curve(path, percent=True).rates, [0.0008, 0.0011])


def test_a_history(save):
    closes = jv.read_history(
        save(
            'Date,Close/Last,Volume\n03/15/2024,"$5,117.09",1\n03/14/2024,$5150.48,1\n03/13/2024,,\n'
        )
    )
    assert {str(k.date()): v for k, v in closes.items()} == {
        "2024-03-14": 5150.48,
        "2024-03-15": 5117.09,
    }
    assert jv.read_history(closes.to_frame("Close").rename_axis(None)).equals(closes)

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxvar as jv
from tests.common import outside_file

VOLS = """maturity,strike,forward,bid_vol,ask_vol
0.25,3900,4012.5,0.21,0.22
0.25,4100,4012.5,,0.18
1.5,4000,4100.25,0.195,0.205
"""
MARKET = jv.Market(100.0, 0.04, 0.015)


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **options):
        path = tmp_path / "quotes.csv"
        path.write_bytes(text.encode(encoding))
        return jv.read_quotes(path, **options)

    return read


def price_table(header, row, kinds=("call", "put")):
    """Prices at a bid vol of 19% and an ask vol of 21%."""
    lines = [header]
    for t, k, kind in (
        (t, k, kind) for t in (0.2, 1.0) for k in (90, 95, 100, 105, 110) for kind in kinds
    ):
        f, df = float(MARKET.forward(t)), float(MARKET.discount(t))
        bid, ask = (float(jv.black_price(f, k, t, vol, kind, df)) for vol in (0.19, 0.21))
        lines.append(
            row.format(t=t, days=round(365 * t), k=k, kind=kind, bid=bid, ask=ask, f=f, df=df)
        )
    return "\n".join(lines) + "\n"


def test_a_table_of_vols(read):
    frame = read(VOLS).to_frame()
    expected = [
        [0.25, 3900, 4012.5, 0.21, 0.22],
        [0.25, 4100, 4012.5, np.nan, 0.18],
        [1.5, 4000, 4100.25, 0.195, 0.205],
    ]
    assert_allclose(frame[["maturity", "strike", "forward", "bid_vol", "ask_vol"]], expected)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (VOLS, "utf-8-sig"),
        (VOLS.replace("\n", "\r\n"), "utf-16"),
        ("Cotações\n\n" + VOLS.replace("\n", "\n,,,,\n"), "cp1252"),
        (VOLS.replace(",", ";").replace(".", ","), "utf-8"),
        (VOLS.replace(",", "\t").replace("bid_vol", " Bid Vol "), "utf-8"),
        (VOLS.replace("3900", '"3,900"').replace("4012.5", '"4,012.5"'), "utf-8"),
        (
            VOLS.replace("0.21,0.22", "21,22")
            .replace("0.18", "18")
            .replace("0.195,0.205", "19.5,20.5"),
            "utf-8",
        ),
        (VOLS, "utf-16-le"),
        (VOLS.replace("0.21,0.22", "21%,22 %").replace(",,", ",NA,"), "utf-8"),
        (
            "Expiry,Texp,Strike,Bid,Ask,Fwd,CallMid\n20230516,0.25,3900,0.21,0.22,4012.5,9\n20230516,0.25,4100,,0.18,4012.5,\n20240816,1.5,4000,0.195,0.205,4100.25,7\n",
            "utf-8",
        ),
    ],
)
def test_a_table_as_people_save_it(read, text, encoding):
    assert_allclose(read(text, encoding).to_frame(), read(VOLS).to_frame(), rtol=1e-15)


@pytest.mark.parametrize(
    ("header", "row", "options"),
    [
        (
            "maturity,strike,kind,bid,ask,forward,discount",
            "{t},{k},{kind},{bid},{ask},{f},{df}",
            {},
        ),
        (
            "days,strike,type,bid,ask,spot,rate,dividend",
            "{days},{k},{kind[0]},{bid},{ask},100,4%,0.015",
            {},
        ),
        ("maturity,strike,kind,bid,ask", "{t},{k},{kind},{bid},{ask}", {"market": MARKET}),
    ],
)
@pytest.mark.parametrize("kinds", [("call", "put"), ("call",)])
def test_a_table_of_prices(read, header, row, options, kinds):
    quotes = read(price_table(header, row, kinds), **options)
    assert len(quotes) == 10
    assert not quotes.dropped
    assert_allclose(quotes.forward, MARKET.forward(quotes.maturity), rtol=1e-13)
    assert_allclose(
        [quotes.bid_vol, quotes.ask_vol], np.repeat([[0.19], [0.21]], 10, 1), rtol=1e-11
    )


def test_forwards_come_from_parity_despite_a_stale_quote(read):
    text = price_table("maturity,strike,kind,price", "{t},{k},{kind},{bid}").split("\n")
    text[1] = "0.2,90,call,11.9"
    quotes = read("\n".join(text))
    assert_allclose(quotes.forward, MARKET.forward(quotes.maturity), rtol=1e-12)
    assert_allclose(quotes.mid_vol, 0.19, rtol=1e-10)


def test_maturities_from_dates(read):
    quotes = read("date,expiry,strike,forward,vol\n2024-01-02,2024-03-15,100,101,0.2\n")
    assert quotes.maturity == pytest.approx([73 / 365])


def test_bad_quotes_are_dropped_and_counted(read):
    t = 133 / 252
    rows = [
        f"{t},2600,call,1529.75,1529.75",
        f"{t},4100,call,250,252",
        f"{t},4200,call,200,190",
        "0,4100,call,30,31",
        f"{t},4300,call,5000,5001",
        f"{t},9000,call,0,0",
    ]
    text = "maturity,strike,kind,bid,ask,spot,rate\n" + "".join(
        f"{row},4127.83,0.01\n" for row in rows
    )
    with pytest.warns(jv.JaxvarWarning, match="1 below intrinsic value"):
        quotes = read(text)
    assert quotes.strike.tolist() == [4100]
    reasons = (
        "below intrinsic value",
        "crossed",
        "expired",
        "above the arbitrage bound",
        "unquoted",
    )
    assert quotes.dropped == dict.fromkeys(reasons, 1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "found no header"),
        ("\0\1\2", "not a text file"),
        (VOLS.split("\n")[0], "no rows"),
        (VOLS[:-20], "line 4: 3 cells, but the header has 5"),
        (VOLS.replace("4100,", "41OO,"), "line 3: strike = '41OO' is not a number"),
        (VOLS.replace("1.5,", "#DIV/0!,"), "line 4: maturity = '#DIV/0!' is not a number"),
        (VOLS.replace("3900", "-3900"), "line 2: strike = '-3900' is not a positive number"),
        (VOLS.replace("3900", "3,900"), "line 2: 6 cells"),
        (VOLS.replace("forward", "k"), "both 'strike' and 'k'"),
        (VOLS.replace("forward", "other"), "need a forward"),
        (VOLS.replace("_vol", ""), "prices need a kind column"),
        (VOLS.replace("1.5,", "547,"), "a time in years"),
        ("days;strike;forward;vol\n30;4,100;4000;20%\n", "decimals or thousands"),
        (
            "date,expiry,strike,forward,vol\n01/02/2024,03/04/2024,100,101,0.2\n",
            "the day or the month first; set dayfirst",
        ),
        ("maturity,strike,kind,price\n1,100,call,8\n", "put-call parity needs"),
        ("maturity,strike,kind,price,spot,rate\n1,100,call,8,100,3\n", "a decimal rate"),
        ("maturity,strike,kind,price,forward,rate\n1,100,straddle,8,100,0\n", "not call or put"),
        ("maturity,strike,forward,vol\n0,100,100,0.2\n", "no usable quote: 1 expired"),
    ],
)
def test_a_file_that_could_be_misread_is_refused(read, text, message):
    with pytest.raises(jv.JaxvarError, match=message):
        read(text)


def test_quotes_check_their_columns():
    with pytest.raises(jv.JaxvarError, match=r"bid_vol\[1\] = 0.3 is above"):
        jv.Quotes(maturity=1, strike=100, forward=100, bid_vol=[0.1, 0.3], ask_vol=0.2)
    with pytest.raises(jv.JaxvarError, match=r"forward\[0\] = nan"):
        jv.Quotes(maturity=1, strike=100, forward=np.nan, bid_vol=0.2)


def test_the_default_selection():
    quotes = jv.Quotes(
        maturity=[6 / 365, 7 / 365, 1, 1.01, 1, 1, 1, 1, 1],
        strike=[100, 100, 100, 100, 73, 74, 141, 142, 101],
        forward=100,
        bid_vol=[0.2] * 8 + [np.nan],
        ask_vol=0.2,
    )
    assert jv.Selection().apply(quotes).strike.tolist() == [100, 100, 74, 141]


@pytest.mark.parametrize(
    ("name", "rows", "expiries"),
    [
        ("20230215/spx", 7423, 48),
        ("20230215/vix", 637, 12),
        ("20191220/spx", 6456, 39),
        ("20191220/vix", 366, 10),
    ],
)
def test_real_tables_load_whole(name, rows, expiries):
    quotes = jv.read_quotes(outside_file(f"market/joint-{name}_implied_vol_{name[:8]}.csv"))
    assert (len(quotes), len(np.unique(quotes.maturity))) == (rows, expiries)

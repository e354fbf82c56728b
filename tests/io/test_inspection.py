"""`inspect_file`, its command, and real files that are hard to read."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxvar as jv
from jaxvar.cli.main import main
from jaxvar.io.inspection import inspect_file
from tests import vendors
from tests.common import outside_file
from tests.vendors import LINES


def test_a_chain_is_described(save):
    lines = [LINES[0]._replace(quotes=(*LINES[0].quotes[:2], 0, 1)), *LINES[1:]]
    found = inspect_file(save(vendors.barchart(lines)))
    assert (found.kind, found.dropped, found.problem) == ("an option chain", {"zero bid": 1}, None)
    assert (found.columns["kind"], found.ignored[0]) == ("Type", "Moneyness")
    assert f"{found.asof:%Y-%m-%d %H:%M}" == "2024-03-08 16:00"
    assert (found.data.underlying, found.calendar_arbitrage) == ("SPX", [])
    rows = {name: np.array([row[name] for row in found.rows]) for name in found.rows[0]}
    assert_allclose(rows["forward"], vendors.forward(rows["maturity"]))
    assert_allclose([rows["rate"], rows["atm_vol"]], np.tile([[0.05], [0.2]], 5), atol=1e-5)
    assert "Downloaded from" in found.notes[0]
    assert "<td>2024-04-19 09:30</td>" in found._repr_html_()


def test_calendar_arbitrage_is_found(save):
    text = "t,k,fwd,vol\n1,100,100,.3\n1,110,100,.2\n2,99,110,.2\n2,132,110,.2\n3,100,120,.2"
    (found,) = inspect_file(save(text)).calendar_arbitrage
    assert found == pytest.approx((1, 2, 1, 100, 0.3 - 0.2 * np.sqrt(2)))


@pytest.mark.parametrize(
    ("text", "flags", "status", "shown"),
    [
        (vendors.cboe(LINES), [], 0, "2024-12-20 09:30    0.7856  286.73       21"),
        (vendors.cboe_edited(LINES), [], 2, "Refused: the date of the quotes is missing"),
        (vendors.cboe_edited(LINES), ["--asof", "2024-03-08"], 0, "5.000%   20.00%"),
        ("K,3M\n90,.2\n", [], 2, "Nor is it a table of rates"),
        ("K,3M,1Y\n90,.2,.2\n", ["--spot", "99", "--rate", "0", "--dividend", "0"], 0, "a matrix"),
        ("tenor,yield\n3M,5.52\n", [], 0, "Warning: the yields are taken as par"),
        ("tenor,yield\n3M,5.52\n", ["--compounding", "continuous"], 0, "5.520%"),
        ("days,settle\n30,15.5\n", [], 0, "VIX futures"),
        ("date,a,b\n2024-01-02,5,6\n", ["--column", "close=b"], 0, "1 closing prices"),
    ],
    ids=range(9),
)
def test_the_command(save, capsys, text, flags, status, shown):
    assert main(["inspect", str(save(text)), "--no-cache", *flags]) == status
    assert shown in "".join(capsys.readouterr())


def real(name):
    return outside_file(f"market/more/{name}")


@pytest.mark.parametrize(
    ("name", "options", "days", "forward", "vol"),
    [
        ("eurex_oesx.csv", {"asof": "2020-10-28"}, 23, 2948.8, None),
        ("deribit_btc.json.gz", {}, 27, 62864, 33.0),
        ("yahoo_spx.json.gz", {}, 28, 7491.0, 13.2),
        ("barchart_spx_20210621.csv", {}, 31, 4156.88, 15.11),
        ("bloomberg_omon_spx.csv", {"maturity": 1.05}, 383, 7086.8, 17.87),
    ],
)
def test_real_chains(name, options, days, forward, vol):
    (row,) = (x for x in inspect_file(real(name), **options).rows if round(x["days"]) == days)
    assert row["forward"] == pytest.approx(forward, rel=5e-4 if "btc" in name else 1e-4)
    assert vol is None or 100 * row["atm_vol"] == pytest.approx(vol, abs=0.35)


def test_real_days_are_not_blended():
    with pytest.raises(jv.JaxvarError, match=r"20 dates.* 'Pricing day'"):
        jv.vix_index(real("eurex_oesx.csv"))
    index = jv.vix_index(real("eurex_oesx.csv"), asof="2020-10-28")
    assert index.value == pytest.approx(38.11, abs=0.005)


def test_real_american_options_give_the_rate_of_bills():
    found, given = (inspect_file(real("cboe_spy_20230914.csv"), rate=x) for x in (None, 0.053))
    assert "American" in found.warnings[0]
    assert_allclose([row["rate"] for row in found.rows], 0.053, atol=0.005)
    assert found.rows[-1]["atm_vol"] == pytest.approx(given.rows[-1]["atm_vol"], abs=0.002)


def test_a_real_matrix():
    with warnings.catch_warnings(action="ignore", category=jv.JaxvarWarning):
        quotes = jv.read_quotes(real("lseg_aapl_surface.csv"))
    assert (len(np.unique(quotes.maturity)), quotes.spot) == (24, 273.08)


def test_real_futures_rates_and_closes():
    futures = jv.read_futures(real("CFE_VX_K2007.csv"), asof="2006-06-01")
    assert [*futures.values()] == pytest.approx([16.29])
    curve = jv.read_curve(real("daily-treasury-rates.csv"), asof="2022-05-12")
    assert curve.zero_rate(1.0) == pytest.approx(0.0195, abs=1e-5)
    assert len(jv.read_history(real("yfinance_download.csv"))) == 60
    dates = {"first": "2024-01-02", "last": "2024-06-21", "today": "2024-03-15"}
    swap = jv.traded(jv.VarianceSwap, closes=real("fred_SP500.csv"), **dates)
    assert swap.accrued == pytest.approx(0.01340969, abs=1e-8)

"""The VIX of a chain, replication, local volatility, and hedges along a path."""

import datetime

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import jaxvar as jv
from jaxvar.cli.main import main
from tests import vendors
from tests.common import DRIMUS, UNIT, build, on_strikes, outside_file, prices, slope


def index_of(tmp_path, lines, layout=vendors.cboe, **options):
    (tmp_path / "chain.csv").write_text(layout(lines))
    return jv.vix_index(tmp_path / "chain.csv", **options)


def test_the_vix_of_a_flat_smile(tmp_path, capsys):
    """The sum's error is of second order in the gap between strikes, so that extrapolates away."""
    coarse, index = (index_of(tmp_path, vendors.chain(strikes=n, width=6.0)) for n in (101, 201))
    assert (4 * index.value - coarse.value) / 3 == pytest.approx(20, rel=2e-4)
    assert [str(term.settlement.date()) for term in index.terms] == ["2024-04-05", "2024-04-12"]
    assert_allclose(index.weights, [5 / 7, 2 / 7])
    assert_allclose([term.rate for term in index.terms], vendors.RATE, rtol=1e-6)
    assert main(["vix", str(tmp_path / "chain.csv"), "--strikes", "--no-cache"]) == 0
    assert f"VIX = {index.value:.7f} as of 2024-03-08 16:00" in capsys.readouterr().out


def test_a_chain_on_the_vix_gives_the_vvix(tmp_path):
    series = [("VIX", datetime.date(2024, *day), vendors.MORNING) for day in ((3, 20), (4, 17))]
    index = index_of(tmp_path, vendors.chain(strikes=200, series=series, width=4.5))
    assert (index.name, index.value) == ("VVIX", pytest.approx(20, rel=1e-3))


@pytest.mark.parametrize(("zeros", "lost"), [((10, 12), 2), ((10, 11), 12)])
def test_only_two_zero_bids_in_a_row_end_the_strip(tmp_path, zeros, lost):
    lines = vendors.chain(strikes=40)
    for row in zeros:
        lines[row] = lines[row]._replace(quotes=(*lines[row].quotes[:2], 0, 1))
    assert len(index_of(tmp_path, lines).terms[0].strikes) == 40 - lost


def test_a_variance_that_is_extrapolated(tmp_path):
    series = [("SPXW", datetime.date(2024, 3, day), 0) for day in (11, 12)]
    lines = vendors.chain(series=series)
    with pytest.warns(jv.JaxvarWarning, match="one side of 30 days"):
        index_of(tmp_path, lines)
    swapped = [x._replace(expiry=datetime.date(2024, 3, 23 - x.expiry.day)) for x in lines]
    with pytest.raises(jv.JaxvarError, match=r"one side of 30 days.* below zero"):
        index_of(tmp_path, swapped)


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--minutes 35924 46394 --rates 0.000305 0.000286", "13.6858205"),
        ("--minutes 34484 44954 --rates 0.00031664 0.00028797", "13.9278424"),
    ],
)
def test_cboes_worked_examples(flags, expected, capsys):
    files = [str(outside_file(f"market/vix-whitepaper/vix{k}term.dat")) for k in ("near", "next")]
    assert main(["vix", *files, *flags.split(), "--no-cache"]) == 0
    assert f"VIX = {expected}\n" in capsys.readouterr().out


@pytest.mark.filterwarnings("ignore:.*one side of 30 days")
@pytest.mark.parametrize(
    ("name", "close"),
    [
        ("cboe-2011/SPX-Options-24jan2011.csv", 17.65),
        ("cboe-2020/quotedata.dat", 66.04),
        ("cboe-2022/spx_quotedata_20220611.csv", 27.75),
        ("cboe-datashop/UnderlyingOptionsEODQuotes_2019-05-14.csv", 18.06),
        ("optionmetrics/spx_20110915.csv", 31.97),
    ],
)
def test_real_chains_give_the_days_close(name, close):
    assert jv.vix_index(outside_file(f"market/{name}")).value == pytest.approx(close, rel=0.01)


def test_the_portfolio_of_demeterfi_and_others():
    """Demeterfi, Derman, Kamal and Zou (1999), whose weights are in squared vol points."""
    strikes, t = np.arange(50.0, 140, 5), 90 / 365
    quotes = jv.Quotes(
        maturity=t, strike=strikes, forward=100 * np.exp(0.05 * t), bid_vol=0.4 - strikes / 500
    )
    fair, *_, portfolio = jv.replicate(quotes, jv.VarianceSwap(maturity=t), "linear")
    assert fair == pytest.approx(0.04189, abs=1e-5)
    assert_allclose(
        1e4 * portfolio.weight.iloc[[0, 9, 10, 11, 18]] * t / 0.25,
        [160.8, 44.38, 20.69, 19.36, 21.96],
        rtol=1e-3,
    )


@pytest.fixture(scope="module")
def heston_smile():
    model, strikes = build(DRIMUS), np.geomspace(0.2, 1.7, 160)
    vols = on_strikes(jv.implied_vol, model, jv.EuropeanOption, strikes, maturity=0.25)
    return model, jv.Quotes(maturity=0.25, strike=strikes, forward=1.0, bid_vol=vols)


@pytest.mark.parametrize(
    ("method", "rtol"), [("quadrature", 1e-5), ("linear", 2e-3), ("implied_variance", 1e-4)]
)
@pytest.mark.parametrize("kind", [jv.VarianceSwap, jv.GammaSwap])
def test_replication_finds_hestons_fair_strikes(heston_smile, kind, method, rtol):
    model, quotes = heston_smile
    swap = kind(maturity=0.25)
    assert_allclose(
        jv.replicate(quotes, swap, method).fair_strike, jv.fair_strike(model, swap, UNIT), rtol=rtol
    )


@pytest.mark.parametrize(("method", "rtol"), [("quadrature", 1e-7), ("linear", 3e-3)])
def test_a_replicated_corridor_is_the_time_inside_it(method, rtol):
    def inside(t):
        return np.diff(stats.norm.cdf(np.log([0.9, 1.05]), -0.02 * t, 0.2 * np.sqrt(t)))[0]

    quotes = jv.Quotes(maturity=1.0, strike=np.arange(50.0, 200), forward=100.0, bid_vol=0.2)
    found = jv.replicate(quotes, jv.CorridorSwap(maturity=1.0, low=90, high=105), method)
    assert found.fair_strike == pytest.approx(0.04 * integrate.quad(inside, 0, 1)[0], rel=rtol)
    assert (found.portfolio.strike.min(), found.portfolio.strike.max()) == (90, 105)


@pytest.mark.ci
def test_local_vol_against_differences_of_prices():
    model, market, strikes = build(DRIMUS), jv.Market(1.0, 0.05, 0.01), np.linspace(0.7, 1.3, 8)

    def calls(t=0.5, shift=0.0):
        return prices(model, jv.EuropeanOption, strikes + shift, market, maturity=t)

    def delta(h):
        return slope(lambda x: calls(shift=x), h, 1e-3)

    above = slope(calls, 0.5, 1e-3) + 0.01 * calls() + 0.04 * strikes * delta(0.0)
    expected = np.sqrt(2 * above / slope(delta, 0.0, 1e-3)) / strikes
    assert_allclose(jv.local_vol(model, strikes, 0.5, market), expected, rtol=1e-6)


def lognormal_paths(steps, vol):
    z = np.random.default_rng(0).normal(size=(200, steps)) * vol / np.sqrt(steps)
    return 100 * np.exp(np.cumsum(np.pad(z + 0.1 / steps, ((0, 0), (1, 0))), 1))


def test_a_delta_hedge_earns_its_premium_and_its_gamma():
    option, market = (
        jv.EuropeanOption(strike=105.0, maturity=1.0, kind="put"),
        jv.Market(100.0, 0.05, 0.02),
    )
    profit, premium, gamma = jv.delta_hedge(option, lognormal_paths(2000, 0.2), market, 0.3, 0.25)
    sold, held = (
        jv.black_price(market.forward(1.0), 105.0, 1.0, vol, "put") for vol in (0.3, 0.25)
    )
    assert_allclose(premium, sold - held, rtol=1e-12)
    assert np.all(gamma > 0)
    assert np.std(profit - premium - gamma) < 0.03 * np.std(gamma)
    # Hedged at the true vol, the profit is the premium alone, whatever the path.
    profit, premium, _ = jv.delta_hedge(option, lognormal_paths(2000, 0.2), market, 0.3, 0.2)
    assert_allclose(profit, premium, atol=0.7)


def test_replication_misses_by_the_cubes_of_the_returns():
    spots = lognormal_paths(252, 0.2)
    found = jv.replication_error(spots)
    strip = spots[:, -1] / 100 - 1 - np.log(spots[:, -1] / 100)
    hedge = ((1 / spots[:, :-1] - 1 / 100) * np.diff(spots)).sum(1)
    assert_allclose(found.replicated, 2 * (strip + hedge), rtol=1e-11)
    assert np.all(abs(found.error - found.cubic) < 0.5 * (np.diff(np.log(spots)) ** 4).sum(1))


FLAT = jv.Quotes(maturity=0.5, strike=[90, 100, 110], forward=101.0, bid_vol=0.2)


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: jv.replicate(FLAT, jv.VarianceSwap(maturity=0.4)), "the nearest is 0.5"),
        (lambda: jv.replicate(FLAT, jv.VarianceSwap(maturity=0.5, cap=0.1)), "no cap"),
        (lambda: jv.replicate(FLAT[:2], jv.VarianceSwap(maturity=0.5)), "around the forward"),
        (lambda: jv.replicate(FLAT, jv.ConditionalSwap(maturity=0.5, low=90)), "takes one"),
        (lambda: jv.local_vol(build(DRIMUS), 1.0, 0.0, UNIT), "maturity = 0"),
        (lambda: jv.replication_error([100.0, -1.0]), r"spots\[1\] = -1"),
    ],
)
def test_refusals(action, message):
    with pytest.raises(jv.JaxvarError, match=message):
        action()

"""The market that a fit takes from its quotes."""

import datetime

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxvar as jv
from jaxvar.fitting.day import day_of

TIMES = np.array([1 / 365, 0.1, 0.3, 1.0, 2.5])
MARKET = jv.Market(5000.0, jv.Curve([0.1, 2.0], [0.05, 0.035]), 0.015)
FORWARDS, DISCOUNTS = np.asarray(MARKET.forward(TIMES)), np.asarray(MARKET.discount(TIMES))


def quotes(rows=slice(None), **known):
    terms = {"maturity": TIMES, "strike": 5000.0, "forward": FORWARDS, "bid_vol": 0.2}
    return jv.Quotes(**terms, **known)[rows]


@pytest.mark.parametrize("rows", [slice(None), slice(2, 3), slice(3, None)], ids=str)
def test_the_market_has_each_forward_and_discount_factor(rows):
    asof = datetime.datetime(2024, 3, 4, 16)
    known = {"discount": DISCOUNTS, "spot": 5000.0, "underlying": "SPX", "asof": asof}
    day = day_of({"vanilla": quotes(rows, **known)})
    assert (day.asof, day.underlying, day.market.spot, day.notes) == (asof, "SPX", 5000, [])
    assert_allclose(day.market.forward(TIMES[rows]), FORWARDS[rows], rtol=1e-13)
    assert_allclose(day.market.discount(TIMES[rows]), DISCOUNTS[rows], rtol=1e-13)


def test_without_discount_factors_nothing_is_discounted_and_a_note_says_so():
    day = day_of({"vanilla": quotes()})
    assert_allclose(day.market.forward(TIMES), FORWARDS, rtol=1e-13)
    assert day.market.discount(1.0) == 1
    assert day.market.spot == pytest.approx(5000, rel=1e-5)
    assert "does not discount" in day.notes[0]


def test_a_stale_spot_gives_way_to_the_forwards():
    day = day_of({"vanilla": quotes(discount=DISCOUNTS, spot=5050.0)})
    assert day.market.spot == pytest.approx(5000, rel=1e-5)
    assert "5050, does not agree" in day.notes[0]


def test_vix_options_alone_give_the_discount_factors():
    vix = jv.Quotes(maturity=TIMES, strike=20, forward=20, bid_vol=0.8, discount=DISCOUNTS)
    day = day_of({"vix": vix, "futures": {0.5: 20.0}})
    assert_allclose(day.market.discount(TIMES), DISCOUNTS, rtol=1e-13)
    assert "no index options" in day.notes[0]

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxvar as jv
from tests import reference
from tests.common import (
    BATES,
    BOOK_SVSJ,
    DRIMUS,
    SVSJ,
    UNIT,
    assert_within_sampling_error,
    build,
    on_strikes,
    prices,
)

Option = jv.VixOption
STRIKES = np.array([0, 10, 13, 18, 25, 32, 45, 70.0])


def future(model, t):
    return float(jv.fair_strike(model, jv.VixFuture(maturity=t), UNIT))


@pytest.mark.parametrize(
    ("params", "price", "vvix"),
    [
        ((0.0236, 0.2575, 0.0849, 0.315, -0.7513), 15.4, 105.4),
        ((0.0313, 0.75, 0.0678, 0.7593, -0.7663), 16.0, 218.5),
        ((0.0371, 3.449, 0.0497, 1.7522, -0.7558), 15.9, 231.8),
        ((0.0538, 0.6431, 0.088, 0.6159, -0.701), 22.2, 143.7),
        ((0.0397, 4.6705, 0.0696, 2.064, -0.7149), 18.9, 196.7),
    ],
)
def test_healy_futures_and_vvix(params, price, vvix):
    """Healy (2025), Table 1. The VVIX is replicated from a strip of options."""
    model, t = jv.heston(*params), 30 / 365
    level, floor = future(model, t), 100 * np.sqrt(reference.vix_line(model.params)[0])
    assert level == pytest.approx(price, abs=0.1)
    strip = 0
    for kind, edges in (
        ("put", np.linspace(floor, level, 4)),
        ("call", level * np.geomspace(1, 12, 4)),
    ):
        strikes, weights = reference.panels(edges, order=8)
        strip += weights @ (prices(model, Option, strikes, maturity=t, kind=kind) / strikes**2)
    assert 100 * np.sqrt(2 * strip / t) == pytest.approx(vvix, abs=0.1)


@pytest.mark.parametrize(
    ("params", "t"),
    [
        (DRIMUS, 1 / 365),
        (DRIMUS, 0.25),
        (DRIMUS, 30.0),
        (BATES, 0.25),
        pytest.param(DRIMUS | {"kappa": 0.5, "theta": 0.02, "eps": 2.0}, 0.5, id="far from Feller"),
        pytest.param(DRIMUS | {"v0": 1e-5, "kappa": 0.05, "eps": 0.1}, 10.0, id="far from today"),
    ],
)
def test_against_the_chi_square_law(params, t):
    expected = reference.vix_call_by_chi_square(params, t, STRIKES)
    assert_allclose(
        prices(build(params), Option, STRIKES, maturity=t), expected, rtol=1e-8, atol=1e-20
    )
    puts = prices(build(params), Option, STRIKES, maturity=t, kind="put")
    assert_allclose(puts, expected - expected[0] + STRIKES, rtol=1e-8, atol=1e-9)
    assert future(build(params), t) == pytest.approx(expected[0], rel=1e-10)


@pytest.mark.parametrize(("params", "t"), [(SVSJ, 0.02), (SVSJ, 1.0), (BOOK_SVSJ, 0.25)])
def test_variance_jumps_against_the_bent_contour(params, t):
    expected = reference.vix_call_by_bent_contour(params, t, STRIKES)
    assert_allclose(prices(build(params), Option, STRIKES, maturity=t), expected, rtol=1e-8)


def test_variance_jumps_against_simulation():
    a0, a1 = reference.vix_line(SVSJ)
    vix = 100 * np.sqrt(a0 + a1 * reference.simulate(SVSJ, 0.25, 20, 200_000, seed=2)[2])
    value = prices(build(SVSJ), Option, STRIKES, jv.Market(1.0, 0.04), maturity=0.25)
    assert_within_sampling_error(value * np.exp(0.01), np.maximum(vix - STRIKES[:, None], 0))


def test_the_vix_today_is_the_log_contract_of_the_index_options():
    model, t = build(SVSJ), 30 / 365
    strip = 0
    for kind, edges in (("put", -np.geomspace(4, 0.02, 6)), ("call", np.geomspace(0.02, 2, 6))):
        k, weights = reference.panels(np.sort(np.r_[0, edges]), order=16)
        strip += weights @ (
            prices(model, jv.EuropeanOption, np.exp(k), maturity=t, kind=kind) / np.exp(k)
        )
    assert future(model, 0.0) == pytest.approx(100 * np.sqrt(2 * strip / t), rel=1e-8)


@pytest.mark.parametrize(
    ("change", "t"),
    [({"eps": 0}, 0.5), ({"eps": 0, "kappa": 0}, 0.5), ({}, 0.0)],
)
def test_a_known_vix_gives_the_payoff(change, t):
    p = DRIMUS | change
    decay = np.exp(-p["kappa"] * t) * (reference.vix_line(p)[1] if p["kappa"] else 1)
    vix = 100 * np.sqrt(p["theta"] + (p["v0"] - p["theta"]) * decay)
    assert_allclose(
        prices(build(p), Option, STRIKES, maturity=t), np.maximum(vix - STRIKES, 0), atol=1e-9
    )


def test_a_vix_that_is_always_zero():
    model = build(DRIMUS | {"v0": 0, "theta": 0})
    assert future(model, 0.5) == 0
    assert_allclose(prices(model, Option, STRIKES, maturity=0.5), 0, atol=1e-11)


def test_variance_jumps_with_no_vol_of_vol_long_after_today_is_forgotten():
    """V - theta is then shot noise, whose law is gamma with shape lam / kappa and scale eta."""
    p = SVSJ | {"eps": 0.0, "kappa": 12.0}
    a0, a1 = reference.vix_line(p)
    jump, weights = reference.panels(np.append(0, np.geomspace(1e-14, 12, 60)))
    slope = a1 / (2 * np.sqrt(a0 + a1 * (p["theta"] + jump)))
    tail = stats.gamma.sf(jump, p["lam"] / p["kappa"], scale=p["eta"])
    expected = 100 * (np.sqrt(a0 + a1 * p["theta"]) + weights @ (slope * tail))
    assert prices(build(p), Option, STRIKES, maturity=6.0)[0] == pytest.approx(expected, rel=1e-10)


def test_a_step_in_the_mean_level_inside_the_window():
    t, step, window = 0.5, 0.52, 30 / 365
    model = jv.heston(0.04, 3.0, jv.Piecewise([step], [0.04, 0.2]), 0.0, 0.0)
    late = t + window - step
    variance = 0.04 + 0.16 * (late + np.expm1(-3 * late) / 3) / window
    assert future(model, t) == pytest.approx(100 * np.sqrt(variance), rel=1e-10)


def test_implied_vols_are_against_the_models_future():
    model, strikes = build(DRIMUS), STRIKES[1:]
    vols = on_strikes(jv.implied_vol, model, Option, strikes, jv.Market(1.0, 0.05), maturity=0.25)
    assert vols[0] == 0  # the VIX cannot end below 11.6
    assert_allclose(
        jv.black_price(future(model, 0.25), strikes, 0.25, vols),
        prices(model, Option, strikes, maturity=0.25),
        rtol=1e-10,
    )

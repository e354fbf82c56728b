"""Each method once, with XLA's optimiser on as users have it, against a method of another kind."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxvar as jv
from jaxvar import methods as m
from tests.common import DRIMUS, build

MODEL, MARKET = build(DRIMUS), jv.Market(100.0, 0.03, 0.01)
CONTRACTS = {
    "call": jv.EuropeanOption(strike=100.0, maturity=1.0),
    "swap": jv.VarianceSwap(maturity=1.0, n_obs=12),
    "continuous": jv.VarianceOption(strike=0.09, maturity=1.0),
    "daily": jv.VarianceOption(strike=0.09, maturity=1.0, n_obs=252),
    "instant": jv.VarianceOption(strike=0.06, maturity=1e-4, n_obs=4),
    "timer": jv.TimerOption(strike=100.0, budget=0.04),
}
SIMULATED = m.MonteCarlo(0)
# The tolerance of an approximation is its own distance from the truth.
CASES = [
    ("call", m.Fourier(), m.Spectral(), 1e-6),
    ("swap", m.Moments(), SIMULATED, 5e-3),
    ("continuous", m.Drimus(), m.Fourier(), 1e-5),
    ("daily", m.Galerkin(), m.Exact(), 1e-4),
    ("daily", m.Conditional(0, paths=20_000, scheme="normal"), m.Exact(), 0.02),
    *(("daily", x(), m.Exact(), 0.03) for x in (m.PEB, m.Saddlepoint)),
    *(("daily", x(), m.Exact(), 0.03) for x in (m.Sepp, m.DrimusFarkas, m.Lian)),
    ("instant", m.SmallTime(), m.Exact(), 0.01),
    ("timer", m.Timerlets(), m.VarianceClock(), 2e-4),
    ("timer", m.LiMercurio(), m.VarianceClock(), 0.02),
    ("timer", m.BernardCui(0, paths=5_000), m.VarianceClock(), 5e-3),
]


@pytest.mark.ci
@pytest.mark.parametrize(
    ("name", "method", "other", "tolerance"), CASES, ids=lambda x: getattr(x, "label", None)
)
def test_against_another_method(name, method, other, tolerance, optimised):
    found, expected = (jv.price(MODEL, CONTRACTS[name], MARKET, x) for x in (method, other))
    assert_allclose(found, expected, rtol=tolerance)


@pytest.mark.ci
def test_keller_ressel_adds_the_small_time_gap(optimised):
    daily, continuous = CONTRACTS["daily"], CONTRACTS["continuous"]
    sampled, limit = (jv.price(MODEL, x, MARKET, m.SmallTime()) for x in (daily, continuous))
    expected = jv.price(MODEL, continuous, MARKET) + sampled - limit
    assert_allclose(jv.price(MODEL, daily, MARKET, m.KellerRessel()), expected, rtol=1e-8)


def test_no_method_is_left_out():
    """`test_vix_contracts.py` runs `FiniteDifferences` with the optimiser on."""
    used = {type(method).__name__ for case in CASES for method in case[1:3]}
    assert set(m.__all__) - used == {"FiniteDifferences", "KellerRessel"}


def test_the_main_paths():
    """What CI also runs on the oldest and the newest JAX. The first value is Alan Lewis's."""
    call = jv.EuropeanOption(strike=100.0, maturity=1.0)
    model, market = jv.heston(0.04, 4.0, 0.25, 1.0, -0.5), jv.Market(100.0, 0.01, 0.02)
    assert_allclose(jv.price(model, call, market), 16.070154917028834, rtol=1e-12)
    simulated, error = jv.price_with_error(model, call, market, m.MonteCarlo(0, 5_000, 32))
    assert abs(simulated - 16.070155) < 4 * error
    swap = jv.VarianceSwap(maturity=1.0)
    vega = jv.greeks(model, swap, market, factors=["v0"])["v0"]
    assert_allclose(vega, np.exp(-0.01) * -np.expm1(-4) / 4, rtol=1e-12)

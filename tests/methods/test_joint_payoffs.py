"""Payoffs on the index and its variance together, and on two assets."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxvar as jv
from jaxvar.methods import MonteCarlo
from jaxvar.models.catalogue import factory_named
from tests import reference
from tests.common import (
    DRIMUS,
    assert_greeks_agree,
    assert_simulation_agrees,
    assert_within_sampling_error,
    long,
)
from tests.zoo import MODELS

MARKET, TWO = jv.Market(100.0, 0.05, 0.01), jv.Market(100.0, 0.05, 0.01, 50.0, 0.03)
STRIKES, T = np.array([0.0, 90.0, 100.0, 115.0]), 0.5
HESTON, STEADY = MODELS["heston"], jv.heston(0.09, 1.0, 0.09, 0.0, 0.0)
FORWARD, DISCOUNT = 100 * np.exp(0.04 * T), np.exp(-0.05 * T)


def target(**terms):
    return jv.TargetVolatilityOption(strike=STRIKES, target=0.2, maturity=T, **terms)


def digital(level=0.25, **terms):
    return jv.DoubleDigital(strike=STRIKES, volatility_strike=level, maturity=T, **terms)


@pytest.mark.parametrize("kind", ["call", "put"])
def test_a_known_volatility(kind):
    black = jv.black_price(FORWARD, STRIKES, T, 0.3, kind, DISCOUNT)
    assert_allclose(jv.price(STEADY, target(kind=kind), MARKET), black * 0.2 / 0.3, rtol=1e-9)
    above = stats.norm.cdf(np.log(FORWARD / (STRIKES + 1e-300)) / (0.3 * T**0.5) - 0.15 * T**0.5)
    expected = DISCOUNT * (above if kind == "call" else 1 - above)
    for level, counts in ((0.0, 1), (0.2, 1), (0.4, 0)):
        value = jv.price(STEADY, digital(level, kind=kind), MARKET)
        assert_allclose(value, counts * expected, atol=1e-9)


def test_without_correlation_they_are_means_over_the_variance():
    model = HESTON.replace(rho=0.0)
    v, weights = reference.panels(np.array([0.001, 0.01, 0.03, 0.0625, 0.15, 0.4, 1.0, 2.5]))
    mass = weights * np.asarray(jv.variance_density(model, v, T))
    calls = jv.black_price(FORWARD, STRIKES[:, None], T, np.sqrt(v), discount=DISCOUNT)
    assert_allclose(jv.price(model, target(), MARKET), calls * 0.2 / np.sqrt(v) @ mass, rtol=1e-6)
    s = np.sqrt(v * T)
    above = stats.norm.cdf(np.log(FORWARD / (STRIKES[:, None] + 1e-300)) / s - s / 2)
    assert_allclose(
        jv.price(model, digital(), MARKET), DISCOUNT * above @ (mass * (v > 0.0625)), rtol=1e-6
    )


@pytest.mark.parametrize(
    ("name", "contract"),
    [
        ("heston", target()),
        ("heston", digital()),
        long("heston", target(kind="put", elapsed=0.25, accrued=0.03)),
        long("heston", digital(kind="put", volatility_kind="put", elapsed=0.25, accrued=0.03)),
        *(long(name, make()) for name in ("three_halves", "svsj") for make in (target, digital)),
        long("variance_gamma", target()),
        *(long("hull_white", make()) for make in (target, digital)),
    ],
)
def test_against_simulation(name, contract):
    assert_simulation_agrees(MODELS[name], contract, MARKET, paths=20_000)


def test_a_digital_does_not_depend_on_the_units_of_the_index():
    for unit in (1e-3, 1e3):
        scaled = jv.DoubleDigital(strike=unit * STRIKES, volatility_strike=0.25, maturity=T)
        value = jv.price(HESTON, scaled, jv.Market(unit * 100, 0.05, 0.01))
        assert_allclose(value, jv.price(HESTON, digital(), MARKET), atol=1e-9)


@pytest.mark.long
def test_a_digital_on_a_grid_is_within_its_error_of_the_closed_form():
    value, error = jv.price_with_error(HESTON, digital(), MARKET, jv.methods.Spectral(nodes=48))
    np.testing.assert_array_less(abs(value - jv.price(HESTON, digital(), MARKET)), error)


@pytest.mark.parametrize("contract", [long(target()), long(digital())])
def test_greeks_against_finite_differences(contract):
    assert_greeks_agree(HESTON, contract, MARKET, ["spot", "time", "v0", "rho"])


def two_lognormal_paths(days, correlation):
    z = np.random.default_rng(0).normal(size=(2, 100_000, days)) / 252**0.5
    second = correlation * z[0] + np.sqrt(1 - correlation**2) * z[1]
    return (0.04 - 0.045) / 252 + 0.3 * z[0], (0.02 - 0.02) / 252 + 0.2 * second


LOGNORMAL = jv.pair(jv.black_scholes(0.3), jv.black_scholes(0.2), 0.6)
CORRIDOR = {"maturity": 20 / 252, "n_obs": 20, "low": 49.0, "high": 52.0, "strike": 0.05}


@pytest.mark.parametrize("tested", ["end", "start"])
def test_the_switch_corridor(tested):
    one, two = two_lognormal_paths(20, 0.6)
    spot = 50 * np.exp(np.cumsum(two, 1) - two * (tested == "start"))
    payoff = ((252 * one**2 - 0.05) * ((spot > 49) & (spot <= 52))).mean(1)
    swap = jv.SwitchCorridorSwap(**CORRIDOR, tested=tested)
    value = jv.price(LOGNORMAL, swap, TWO, MonteCarlo(0, paths=100))
    assert_within_sampling_error(value, payoff * np.exp(-1 / 252))
    if tested == "end":
        factors = ["second_spot", "sigma_2", "correlation"]
        assert_greeks_agree(LOGNORMAL, swap, TWO, factors, MonteCarlo(0, paths=100), step=1e-4)


@pytest.mark.long
def test_a_switch_between_twins_is_a_conditional_swap(optimised):
    terms = CORRIDOR | {"low": 97.0, "high": 104.0, "tested": "end"}
    exact = jv.price(HESTON, jv.ConditionalSwap(**terms), MARKET)
    twins, market = jv.pair(HESTON, HESTON, 1.0), jv.Market(100.0, 0.05, 0.01, 100.0, 0.01)
    assert_simulation_agrees(twins, jv.SwitchCorridorSwap(**terms), market, exact)


def test_the_outperformance_timer():
    one, two = two_lognormal_paths(20, 0.6)
    last = np.minimum((np.cumsum((one - two) ** 2, 1) < 0.003).sum(1), 19)
    ends = [np.exp(np.cumsum(x, 1)[np.arange(len(last)), last]) for x in (one, two)]
    payoff = np.exp(-0.05 * (last + 1) / 252) * np.maximum(100 * (ends[0] - ends[1]) - 1, 0)
    option = jv.OutperformanceTimer(
        strike=1.0, ratio=2.0, budget=0.003, maturity=20 / 252, n_obs=20
    )
    value, error = jv.price_with_error(LOGNORMAL, option, TWO, MonteCarlo(0, paths=40_000))
    assert abs(value - payoff.mean()) < 4 * np.hypot(error, payoff.std() / len(payoff) ** 0.5)


def test_other_contracts_are_on_the_first_asset_of_a_pair():
    model = factory_named("pair(heston, black_scholes)")(**DRIMUS, sigma=0.2, correlation=0.5)
    swap = jv.VarianceSwap(maturity=T)
    assert_allclose(jv.price(model, swap, TWO), jv.price(HESTON, swap, MARKET), rtol=1e-14)


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: jv.price(HESTON, target(n_obs=5), MARKET), "with discrete sampling.*MonteCarlo"),
        (lambda: jv.pair(HESTON, MODELS["cgmy"], 0.5), "infinitely many jumps"),
        (lambda: jv.pair(HESTON, HESTON, 1.5), "correlation = 1.5"),
        (lambda: jv.price(LOGNORMAL, jv.SwitchCorridorSwap(**CORRIDOR), TWO), "needs method="),
        (
            lambda: jv.price(HESTON, jv.SwitchCorridorSwap(**CORRIDOR), TWO, MonteCarlo(0)),
            "jv.pair",
        ),
        (
            lambda: jv.price(LOGNORMAL, jv.SwitchCorridorSwap(**CORRIDOR), MARKET, MonteCarlo(0)),
            "second_spot",
        ),
        (lambda: jv.greeks(HESTON, digital(), MARKET, MonteCarlo(0)), "cannot differentiate"),
    ],
)
def test_refusals(action, message):
    with pytest.raises(jv.JaxvarError, match=message):
        action()

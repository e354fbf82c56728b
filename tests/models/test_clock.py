"""A deterministic clock on any model, and a basis on its VIX."""

import dataclasses

import jax
import numpy as np
import pytest

import jaxvar as jv
from jaxvar.models.catalogue import factory_named, settings_of
from tests.common import (
    DRIMUS,
    SVSJ,
    WIDTH,
    assert_greeks_agree,
    assert_simulation_agrees,
    ci,
    long,
)
from tests.zoo import DIRECT, GARCH, MODELS

MARKET = jv.Market(spot=100.0, rate=0.04, dividend=0.01)
DAYS = jv.TradingDays.of("2024-03-15")  # a Friday, two weeks before Good Friday
PACE = jv.Piecewise(times=np.array([3, 5, 31]) / 365, values=[0.7, 2.5, 0.9, 1.2])
FLAT, HESTON = jv.black_scholes(0.2), jv.heston(**DRIMUS)
LINE = np.linspace(0, 1, WIDTH)
# The 29 closes until 2024-04-26, in calendar days, and the pace on each of those days.
CLOSES = np.array([day for day in range(43) if day % 7 not in (1, 2) and day != 14])
PACES = np.array([0.7, *[2.5] * 2, *[0.9] * 17, *[1.2] * 9])
T, N = 42 / 365, 29


def test_weekends_and_holidays_belong_to_the_next_trading_day():
    np.testing.assert_allclose(252 * DAYS.years(CLOSES / 365), np.arange(N + 1), atol=1e-11)
    np.testing.assert_allclose(DAYS.calendar_time(np.arange(N + 1) / 252), CLOSES / 365, atol=1e-15)
    assert DAYS.years(30.0) - DAYS.years(20.0) == pytest.approx(10)
    model = jv.clocked(FLAT, PACE, DAYS)
    np.testing.assert_allclose(252 * model.business_time(CLOSES[1:] / 365), PACES.cumsum())


@pytest.mark.parametrize(
    ("asof", "days"),
    [("2024-03-14 10:00", 0.25), ("2024-03-14T14:00Z", 0.25), ("2024-03-16", 2 / 3)],
)
def test_the_day_in_progress_counts_for_what_is_left_of_it(asof, days):
    found = jv.TradingDays.of(asof)
    assert 252 * found.years(found.times[1]) == pytest.approx(days)
    assert found.times.shape == DAYS.times.shape


def test_a_daily_swap_has_the_returns_of_its_closes():
    variances, carries = 0.04 * PACES / 252, 0.03 * np.diff(CLOSES) / 365
    squares = variances + (carries - variances / 2) ** 2
    model = jv.clocked(FLAT, PACE, DAYS)
    swap = jv.traded(jv.VarianceSwap, first="2024-03-15", last="2024-04-26", today="2024-03-15")
    assert jv.fair_strike(model, swap, MARKET) == pytest.approx(252 * squares.mean(), rel=1e-12)
    later = jv.traded(jv.VarianceSwap, first="2024-03-19", last="2024-04-26", today="2024-03-15")
    assert jv.fair_strike(model, later, MARKET) == pytest.approx(252 * squares[2:].mean())


def test_theta_spends_todays_variance_and_leaves_events_on_their_dates():
    model, option = jv.clocked(FLAT, PACE, DAYS), jv.EuropeanOption(strike=100.0, maturity=T)
    flat, variance = jv.Market(100.0), 0.04 * PACES.sum() / 252
    slope = jax.grad(lambda v: jv.black_price(100.0, 100.0, 1.0, v**0.5))(variance)
    greeks = jv.greeks(model, option, flat, factors=["time", "pace"])
    assert greeks["time"] == pytest.approx(-float(slope) * 0.04 * 0.7 / 252 * 365 / 3)
    np.testing.assert_allclose(greeks["pace"], slope * 0.04 * np.array([1, 2, 17, 9]) / 252)


def hurried(params, pace):
    """The SVSJ model whose own time runs at this pace. Its variance is pace times the other's."""
    scaled = {k: pace * params[k] for k in ("v0", "kappa", "theta", "eps", "lam", "eta")}
    return jv.svsj(**params | scaled | {"rho_j": params["rho_j"] / pace})


@pytest.mark.parametrize(
    "contract",
    [
        jv.VixFuture(maturity=0.25),
        jv.GammaSwap(maturity=0.5, n_obs=26),
        ci(jv.EuropeanOption(strike=80 + 40 * LINE, maturity=0.5)),
        ci(jv.VixOption(strike=25 + 30 * LINE, maturity=0.25)),
        ci(jv.GammaSwap(maturity=0.5)),
        long(jv.VarianceOption(strike=0.1 + 0.2 * LINE, maturity=0.75, start=0.25)),
        long(jv.VolatilityAverageSwap(maturity=0.25, n_obs=4)),
        long(jv.ConditionalSwap(maturity=0.25, n_obs=4, low=95.0, strike=0.1)),
        long(jv.CorridorSwap(maturity=0.5, start=0.25, n_obs=4, high=105.0, tested="end")),
    ],
    ids=lambda contract: contract.label,
)
def test_a_constant_pace_is_a_change_of_parameters(contract):
    models = jv.clocked(jv.svsj(**SVSJ), 1.7), hurried(SVSJ, 1.7)
    np.testing.assert_allclose(*(jv.price(m, contract, MARKET) for m in models), rtol=1e-7)


@pytest.mark.parametrize(
    "contract",
    [
        ci(jv.VixOption(strike=20 + 10 * LINE, maturity=2 / 365)),
        ci(jv.VarianceSwap(maturity=T, n_obs=N - 2, start=4 / 365)),
        long(jv.GammaSwap(maturity=T)),
        long(jv.ConditionalSwap(maturity=T, n_obs=N, low=99.0, strike=0.02)),
        long(jv.VolatilityAverageSwap(maturity=T, n_obs=N)),
    ],
    ids=lambda contract: contract.label,
)
def test_simulation_agrees_on_a_calendar_with_events(contract):
    model = jv.vix_basis(jv.clocked(HESTON, PACE, DAYS), 0.3)
    assert_simulation_agrees(model, contract, MARKET)


@pytest.mark.long
@pytest.mark.parametrize("name", ["three_halves", "hull_white", "cgmy", "heston_nandi", "vix_log"])
def test_it_wraps_any_model(name):
    model = jv.clocked((MODELS | GARCH | DIRECT)[name], 1.0 if name in GARCH else PACE, DAYS)
    assert_simulation_agrees(model, jv.VixFuture(maturity=T), MARKET)
    if name not in DIRECT:
        assert_simulation_agrees(model, jv.VarianceSwap(maturity=T, n_obs=N), MARKET)


@pytest.mark.ci
def test_greeks_and_gradients_agree_with_differences():
    model = jv.vix_basis(jv.clocked(HESTON, 1.3, DAYS), 0.2)
    future = jv.VixFuture(maturity=0.1)
    assert_greeks_agree(model, future, MARKET, ["v0", "pace", "basis"])
    gradient = jax.grad(lambda m: jv.price(m, future, MARKET))(model)
    assert gradient.pace == pytest.approx(
        float(jv.greeks(model, future, MARKET, factors="pace")["pace"])
    )


def test_a_basis_moves_the_vix_alone():
    model, future, swap = (
        jv.vix_basis(HESTON, 0.2),
        jv.VixFuture(maturity=0.5),
        jv.VarianceSwap(maturity=1.0),
    )
    plain = float(jv.price(HESTON, future, MARKET))
    assert jv.price(model, future, MARKET) == pytest.approx(np.exp(0.1) * plain, rel=1e-10)
    assert jv.price(model.replace(basis=0), future, MARKET) == pytest.approx(plain, rel=1e-10)
    assert jv.price(model, swap, MARKET) == jv.price(HESTON, swap, MARKET)
    assert "basis=0.2" in repr(model)


@pytest.mark.ci
def test_a_sweep_and_simulated_paths_follow_the_calendar():
    model, swap = jv.clocked(FLAT, PACE, DAYS), jv.VarianceSwap(maturity=T)
    scenarios = jv.Scenarios.grid(time=[0, 5 / 365], pace_scale=[1, 2])
    rows = jv.sweep(model, swap, jv.Market(100.0), scenarios).to_frame()
    left = np.where(rows["time"] > 0, PACES[3:].sum(), PACES.sum()) / 252 / T  # the life stays
    np.testing.assert_allclose(rows["value"], 0.04 * rows["pace_scale"] * left)
    paths = jv.simulate(model, MARKET, T, N, paths=2, key=0)
    np.testing.assert_allclose(paths.times, CLOSES / 365, atol=1e-14)
    np.testing.assert_allclose(np.diff(paths.variation[0]), 0.04 * PACES / 252)


def test_its_label_builds_it_again():
    model = jv.vix_basis(jv.clocked(jv.combine(HESTON, HESTON), PACE, DAYS), 0.1)
    again = factory_named(model.label, exact=True)(**model.params, **settings_of(model))
    assert repr(again) == repr(model)
    assert model.label == "vix_basis(clocked(combine(heston, heston)))"


@pytest.mark.parametrize("name", ["heston_nandi", ci("inverse_gaussian_garch")])
def test_a_daily_model_takes_a_term_sheets_returns_as_its_days(name):
    model, flat = GARCH[name], jv.Market(100.0)
    swap = jv.traded(jv.VarianceSwap, first="2024-03-15", last="2024-04-26", today="2024-03-15")
    expected = jv.fair_strike(model, jv.VarianceSwap(maturity=N / 252, n_obs=N), flat)
    assert jv.fair_strike(model, swap, flat) == pytest.approx(float(expected), rel=1e-10)


@pytest.mark.ci
def test_and_simulates_them():
    terms = {"first": "2024-03-22", "last": "2024-04-26", "today": "2024-03-15"}
    model, swap = GARCH["heston_nandi"], jv.traded(jv.VarianceSwap, **terms)
    value, error = jv.price_with_error(model, dataclasses.replace(swap, cap=10.0), MARKET)
    assert abs(value - jv.price(model, swap, MARKET)) < 4 * error < 0.01 * value


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: jv.clocked(FLAT, 0), r"pace = 0 is outside"),
        (lambda: jv.clocked(FLAT, days="2024-03-15"), r"days must be such as jv\.TradingDays"),
        (lambda: jv.clocked(jv.clocked(FLAT)), "one clock"),
        (lambda: jv.combine(jv.clocked(FLAT), FLAT), "put the clock on the whole model"),
        (lambda: jv.vix_basis(DIRECT["vix_log"], 0.1), "a model of the index"),
        (lambda: jv.TradingDays.of("2024-03-15", "NYSX"), "unknown calendar"),
        (lambda: jv.TradingDays.of("2060-03-15", "XSHG"), "does not cover 2060-03-15"),
        (
            lambda: jv.price(
                jv.clocked(HESTON),
                jv.VarianceOption(strike=0.1, maturity=T, n_obs=N),
                MARKET,
                jv.methods.Sepp(),
            ),
            "Sepp needs time that passes evenly",
        ),
    ],
)
def test_bad_input(action, message):
    with pytest.raises(jv.JaxvarError, match=message):
        action()

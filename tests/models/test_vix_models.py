"""GARCH, and the direct models of the VIX."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import jaxvar as jv
from jaxvar.methods import MonteCarlo, Spectral
from jaxvar.models.adapters.on_grid import needs_grid
from tests.common import UNIT, assert_greeks_agree, assert_simulation_agrees, long
from tests.zoo import DIRECT, GARCH, HESTON_NANDI, LOG, MEAN, SPIKES, VOL_OF_VOL

STRIKES, T = np.array([0.0, 14.0, 18.0, 30.0]), 0.25
CALLS, MARKET = jv.VixOption(strike=STRIKES, maturity=T), jv.Market(100.0, 0.05)
NANDI, INVERSE = GARCH.values()
QUICK = ("vix_square_root", "vix_three_halves", "vix_log_stochastic_vol", "heston_nandi")
EVERY = [name if name in QUICK else long(name) for name in DIRECT | GARCH]


def calls_from(law, scale=1.0, power=1.0):
    """On scale Y^power, from the strike outwards."""

    def call(k):
        edge = (k / scale) ** (1 / power) if k else 0 if power > 0 else np.inf
        bounds = {"lb" if power > 0 else "ub": edge}
        return law.expect(lambda y: scale * y**power - k, **bounds, epsrel=1e-10, epsabs=0)

    return [call(k) for k in STRIKES]


def square_root_law(y0, kappa, theta, eps):
    scale = eps**2 * -np.expm1(-kappa * T) / (4 * kappa)
    return stats.ncx2(4 * kappa * theta / eps**2, y0 * np.exp(-kappa * T) / scale, scale=scale)


def test_heston_nandi_has_the_values_of_foptions():
    option = jv.EuropeanOption(strike=[100.0, 90.0], maturity=1.0)
    assert_allclose(jv.price(NANDI, option, MARKET), [8.9921, 15.85447], atol=1e-5)
    puts = jv.EuropeanOption(strike=[100.0, 90.0], maturity=1.0, kind="put")
    assert_allclose(jv.price(NANDI, puts, MARKET), [4.115042, 1.465121], atol=1e-5)

    def delta(spot):
        return jax.jvp(lambda s: jv.price(NANDI, option, jv.Market(s, 0.05))[0], (spot,), (1.0,))[1]

    assert_allclose(jax.jvp(delta, (100.0,), (1.0,)), [0.6739534, 0.02211149], atol=1e-7)


def test_the_garch_vix_today():
    """Kwok and Zheng (2022), (3.51)."""
    omega, alpha, beta, gamma = HESTON_NANDI.values()
    persistence = beta + alpha * gamma**2
    weight = (1 - persistence**22) / (22 * (1 - persistence))
    vix = 100 * np.sqrt(252 * (weight * 3e-4 + (1 - weight) * (omega + alpha) / (1 - persistence)))
    today = jv.VixOption(strike=STRIKES, maturity=0.0)
    assert_allclose(
        jv.price(NANDI.replace(h0=3e-4), today, MARKET), np.maximum(vix - STRIKES, 0), atol=1e-9
    )


def test_the_inverse_gaussian_tends_to_heston_nandi():
    omega, alpha, beta, gamma = HESTON_NANDI.values()
    eta = -1e-6
    b = beta + alpha * gamma**2 - 2 * alpha / eta**2 + 2 * alpha * gamma / eta
    model = jv.inverse_gaussian_garch(
        NANDI.h0, omega, alpha / eta**4, b, alpha - 2 * eta * alpha * gamma, eta
    )
    u = np.array([1, 0.5 + 10j])
    assert_allclose(model.transform(T, u), NANDI.transform(T, u), rtol=2e-4)
    assert INVERSE.transform(10.3 / 252, u)[0] == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("name", EVERY)
def test_against_simulation(name):
    model = (DIRECT | GARCH)[name]
    calls = jv.VixOption(strike=[0.0, 14.0, 16.0, 18.0], maturity=T) if name in GARCH else CALLS
    assert_simulation_agrees(model, calls, MARKET, paths=20_000)


@pytest.mark.long
@pytest.mark.parametrize("model", GARCH.values(), ids=GARCH)
def test_garch_index_contracts_against_simulation(model):
    assert_simulation_agrees(model, jv.EuropeanOption(strike=[95.0, 105.0], maturity=T), MARKET)
    assert_simulation_agrees(model, jv.VarianceSwap(maturity=T, n_obs=63), MARKET)
    exact = jv.greeks(model, CALLS, MARKET, factors=["omega"])["omega"][:2]
    simulated = jv.greeks(model, CALLS, MARKET, MonteCarlo(0, paths=400_000), factors=["omega"])
    assert_allclose(simulated["omega"][:2], exact, rtol=0.05)


@pytest.mark.parametrize(
    "name", ["vix_log", *(long(name) for name in DIRECT | GARCH if name != "vix_log")]
)
def test_greeks_against_finite_differences(name):
    model = (DIRECT | GARCH)[name]
    calls = jv.VixOption(strike=STRIKES, maturity=62.5 / 252)
    step = {"inverse_gaussian_garch": 1e-6, "heston_nandi": 1e-4}.get(name, 1e-3)
    assert_greeks_agree(
        model,
        calls,
        MARKET,
        ["time", *model.params],
        rtol=1e-5 if not needs_grid(model) else 1e-3,
        step=step,
    )


def test_the_square_root_model_against_the_chi_square_law():
    for eps in (3.0, 15.0):  # the second violates Feller's condition
        model = jv.vix_square_root(18.0, 4.0, 17.0, eps, lam=0.0, eta=0.0)
        expected = calls_from(square_root_law(18.0, 4.0, 17.0, eps))
        assert_allclose(jv.price(model, CALLS, UNIT), expected, rtol=1e-7)


def test_gruenbichler_and_longstaffs_future():
    """Hilpisch (2017), chapter 6."""
    model = jv.vix_square_root(17.5, 0.1, 20.0, 2.0, lam=0.0, eta=0.0)
    assert jv.fair_strike(model, jv.VixFuture(maturity=1.0), UNIT) == pytest.approx(
        17.7379064549101, abs=1e-12
    )


def test_the_three_halves_models_against_the_chi_square_law():
    law = square_root_law(1 / 18, 0.25 * 22, (0.25 + 0.25**2) / (0.25 * 22), 0.25)
    assert_allclose(
        jv.price(DIRECT["vix_three_halves"], CALLS, UNIT),
        calls_from(law, 1, -1),
        rtol=1e-6,
    )
    for kappa, eps, nu in ((5.0, 1.6, 0.7), (4.0, 2.0, 0.3), (3.5, 2.0, 0.3)):
        law = square_root_law((19 / 18) ** (1 / nu), kappa, 1.0, eps)
        value = jv.price(jv.vix_power(18.0, kappa, 19.0, eps, nu), CALLS, UNIT)
        assert_allclose(value, calls_from(law, 19, -nu), rtol=1e-6)


def test_a_stochastic_mean_is_lognormal():
    def moments(t, y):
        x, m, xx, xm, mm = y
        return [
            5 * (m - x),
            0.8 * (2.9 - m),
            10 * (xm - xx) + 0.81,
            5 * mm - 5.8 * xm,
            0.16 - 1.6 * mm,
        ]

    start = [np.log(18), MEAN["m0"], 0, 0, 0]
    mean, _, variance, *_ = integrate.solve_ivp(moments, (0, T), start, rtol=1e-12, atol=1e-14).y[
        :, -1
    ]
    expected = jv.black_price(np.exp(mean + variance / 2), STRIKES, variance, 1.0)
    assert_allclose(jv.price(DIRECT["vix_log_stochastic_mean"], CALLS, UNIT), expected, rtol=1e-9)


def test_stochastic_vol_of_vol_and_jumps_against_their_equations():
    (v0, kappa, theta, eps, rho), (lam, p, up, down) = VOL_OF_VOL.values(), SPIKES.values()
    xi, weights = np.polynomial.legendre.leggauss(400)
    u = np.append(1, 0.5 + 60j * (xi + 1))

    def field(s, y):
        d, load = y[: len(u)], u * np.exp(-LOG["kappa"] * s)
        jumps = lam * (p * up / (up - load) + (1 - p) * down / (down + load) - 1)
        return np.append(
            load**2 / 2 + d * (rho * eps * load - kappa + eps**2 * d / 2), kappa * theta * d + jumps
        )

    d, c = np.split(
        integrate.solve_ivp(field, (0, T), np.tile(0 * u, 2), "DOP853", rtol=1e-11, atol=1e-13).y[
            :, -1
        ],
        2,
    )
    phi = np.exp(c + d * v0 + u * (2.9 + (np.log(18) - 2.9) * np.exp(-LOG["kappa"] * T)))
    lewis = (STRIKES[:, None] + 1e-300) ** (1 - u[1:]) * phi[1:] / (u * (u - 1))[1:]
    expected = phi[0].real + 60 / np.pi * lewis.real @ weights
    assert_allclose(jv.price(DIRECT["vix_log_stochastic_vol"], CALLS, UNIT), expected, rtol=1e-7)


def test_the_grid_has_the_closed_form_with_jumps(optimised):
    model = DIRECT["vix_log"]
    assert_allclose(
        jv.price(model, CALLS, UNIT, Spectral()), jv.price(model, CALLS, UNIT), rtol=1e-6
    )


@pytest.mark.long
def test_levy_jumps_are_the_same_jumps_with_a_drift():
    lam, p, up, down = SPIKES.values()
    drift = lam * (p / (up - 1) - (1 - p) / (down + 1))
    bare = jv.vix_log(**LOG | {"theta": 2.9 + drift / 5}, eps=0.7, **SPIKES | {"lam": 0.0})
    value = jv.price(jv.combine(bare, jv.kou(0.0, **SPIKES)), CALLS, UNIT)
    assert_allclose(value, jv.price(DIRECT["vix_log"], CALLS, UNIT), rtol=1e-8)


def test_a_direct_model_is_calibrated_and_saved(tmp_path):
    truth = DIRECT["vix_three_halves"]
    times, strikes = np.array([[0.1], [0.4]]), np.array([17.0, 20.0, 24.0, 28.0])
    options = jv.VixOption(strike=strikes, maturity=times)
    futures = jv.fair_strike(truth, jv.VixFuture(maturity=times), UNIT)
    quotes = jv.Quotes(
        maturity=times,
        strike=strikes,
        forward=futures,
        bid_vol=jv.implied_vol(truth, options, UNIT),
    )
    jv.calibrate(jv.vix_three_halves, vix=quotes, starts=1).save(tmp_path / "fit.json")
    assert jv.Fit.load(tmp_path / "fit.json").model.params == pytest.approx(truth.params, rel=1e-4)


SPOT_CALL = jv.EuropeanOption(strike=100.0, maturity=T)
QUOTES = jv.Quotes(maturity=0.5, strike=100.0, forward=100.0, bid_vol=0.2)


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: NANDI.replace(beta=0.95), "keeps the variance stationary, = 1.04"),
        (lambda: INVERSE.replace(b=-16.5), "keeps the variance stationary"),
        (lambda: INVERSE.replace(b=-18.0), "keeps the variance positive"),
        (lambda: jv.price(NANDI, jv.VixFuture(maturity=0.1), UNIT, MonteCarlo(0)), "whole days"),
        (
            lambda: jv.price(NANDI, jv.VarianceSwap(maturity=0.25, n_obs=126), UNIT),
            "whole days of 1/252 years, and each return takes 0.5 of them",
        ),
        (
            lambda: jv.price(NANDI, jv.TimerOption(strike=1, budget=0.1), UNIT),
            "heston_nandi does not offer",
        ),
        (lambda: jv.price(DIRECT["vix_log"], SPOT_CALL, UNIT), "the VIX alone"),
        (lambda: jv.price(DIRECT["vix_log"], SPOT_CALL, UNIT, MonteCarlo(0)), "the VIX alone"),
        (lambda: jv.price(DIRECT["vix_power"], jv.VarianceSwap(maturity=1), UNIT), "the VIX alone"),
        (lambda: DIRECT["vix_log"].transform(1.0, 0.5), "the VIX alone"),
        (lambda: jv.calibrate(jv.vix_log, vanilla=QUOTES), "the VIX alone"),
        (lambda: jv.combine(DIRECT["vix_power"], jv.black_scholes(0.2)), "do not combine"),
        (lambda: jv.vix_power(18.0, 1.0, 19.0, 1.6, 0.7), "keeps the VIX and its drift finite"),
    ],
)
def test_refusals(action, message):
    with pytest.raises(jv.JaxvarError, match=message):
        action()

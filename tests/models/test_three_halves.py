"""The 3/2 model's closed forms, and the spectral engine against them and against Heston's."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import jaxvar as jv
from tests.common import DRIMUS, UNIT, WIDTH, on_strikes, prices, slope
from tests.zoo import MODELS, THREE_HALVES

MODEL, HESTON, SPECTRAL = MODELS["three_halves"], MODELS["heston"], jv.methods.Spectral()
STEPS = MODEL.replace(theta=jv.Piecewise([0.1, 0.55], [0.1, 0.3, 0.2]))
RATIOS = np.linspace(0.6, 2.0, WIDTH)


def mean_variation(v0, kappa, eps, y):
    """Drimus (2012), Proposition 3.4, with the Poisson distribution function at n - 1."""
    alpha, beta, n = 2 / eps**2, -2 * kappa / eps**2, np.arange(1, 200_000)
    x = alpha / (v0 * y)
    terms = stats.poisson.cdf(n - 1, x) / (n * (n - beta + 1))
    rest = (special.digamma(n[-1] + 2 - beta) - special.digamma(n[-1] + 1)) / (1 - beta)
    return alpha * (special.exp1(x) / (1 - beta) + terms.sum() + rest)


def test_fair_variance_from_one_day_to_ten_years():
    v0, kappa, theta, eps, _ = THREE_HALVES.values()
    t = np.array([1 / 365, 0.25, 2, 10])
    value = jv.fair_strike(MODEL, jv.VarianceSwap(maturity=t), UNIT)
    clock = np.expm1(kappa * theta * t) / (kappa * theta)
    assert_allclose(value * t, [mean_variation(v0, kappa, eps, y) for y in clock], rtol=1e-11)
    assert value[1] == pytest.approx(0.078014, abs=5e-7)


def test_a_piecewise_level_only_changes_the_clock():
    v0, kappa, _, eps, _ = THREE_HALVES.values()

    def growth(s):
        return np.exp(kappa * np.interp(s, [0, 0.1, 0.55, 1.55], np.cumsum([0, 0.01, 0.135, 0.2])))

    clock = integrate.quad(growth, 0, 1, points=[0.1, 0.55], epsrel=1e-13)[0]
    value = jv.fair_strike(STEPS, jv.VarianceSwap(maturity=1.0), UNIT)
    assert value == pytest.approx(mean_variation(v0, kappa, eps, clock), rel=1e-11)


def test_the_smile_of_variance_rises_under_three_halves():
    vols = on_strikes(jv.implied_vol, MODEL, jv.VarianceOption, 0.078 * RATIOS, maturity=0.25)
    assert np.all(np.diff(vols) > 0)


def agree(model, contract, strikes, scale, maturity):
    terms = contract(strike=strikes, maturity=maturity)
    value, error = jv.price_with_error(model, terms, UNIT, SPECTRAL)
    miss = abs(value - jv.price(model, terms, UNIT))
    assert miss.max() < 1e-7 * scale
    assert miss.max() < error.max()


@pytest.mark.parametrize(
    ("model", "t"), [(HESTON, 1 / 365), (HESTON, 1.0), (HESTON.replace(v0=0), 5.0)]
)
def test_the_grid_has_hestons_prices(model, t):
    agree(model, jv.EuropeanOption, RATIOS ** np.sqrt(t / 2), 1, t)
    agree(model, jv.VixOption, 25 * RATIOS, 25, t)


@pytest.mark.ci
def test_the_grid_has_the_three_halves_prices():
    agree(MODEL, jv.EuropeanOption, RATIOS**0.5, 1, 0.5)
    agree(STEPS, jv.VixOption, 25 * RATIOS, 25, 0.5)
    value = prices(MODEL, jv.VarianceOption, 0.078 * RATIOS, method=SPECTRAL, maturity=0.25)
    vols = on_strikes(jv.implied_vol, MODEL, jv.VarianceOption, 0.078 * RATIOS, maturity=0.25)
    forward = jv.fair_strike(MODEL, jv.VarianceSwap(maturity=np.full(4, 0.25)), UNIT)[0]
    assert_allclose(value, jv.black_price(forward, 0.078 * RATIOS, 0.25, vols), atol=1e-8)


def test_the_grid_has_the_same_discrete_gamma_swap():
    swap, market = jv.GammaSwap(maturity=0.7, n_obs=5), jv.Market(1.0, 0.04)
    value = jv.fair_strike(STEPS, swap, market, SPECTRAL)
    assert value == pytest.approx(float(jv.fair_strike(STEPS, swap, market)), rel=1e-7)


def test_vix_greeks_against_finite_differences():
    calls = jv.VixOption(strike=25 * RATIOS, maturity=0.5)
    found = jv.greeks(STEPS, calls, UNIT, factors=["v0", "eps"])
    for name, value in found.items():
        x = STEPS.params[name]
        expected = slope(
            lambda y, k=name: jv.price(STEPS.replace(**{k: y}), calls, UNIT), x, 1e-3 * x
        )
        assert_allclose(value, expected, rtol=1e-7, atol=1e-9)


def test_a_grid_that_is_too_coarse_refuses():
    model = HESTON.replace(kappa=0.5, theta=0.04, eps=1.0, rho=-0.9)
    with pytest.raises(jv.JaxvarError, match=r"cannot reach its accuracy .* Spectral\(nodes=128\)"):
        prices(model, jv.EuropeanOption, RATIOS, method=SPECTRAL, maturity=5.0)


@pytest.mark.parametrize(
    ("model", "method", "message"),
    [
        (MODELS["svsj"], SPECTRAL, "a variance that has one factor and no jumps"),
        (MODELS["hull_white"], jv.methods.Moments(), "joint transform.*use jv.methods.Spectral"),
    ],
)
def test_a_missing_capability_is_named(model, method, message):
    with pytest.raises(jv.JaxvarError, match=message):
        jv.price(model, jv.VarianceSwap(maturity=1.0), UNIT, method)


def test_the_grid_lowers_for_accelerators():
    """Its only calls out of XLA are the factorisations of each platform's own library."""
    model, call = jv.hull_white(**DRIMUS), jv.VixOption(strike=20.0, maturity=1.0)
    exported = jax.export.export(jax.jit(jv.price), platforms=("cuda", "tpu"))(model, call, UNIT)
    assert "callback" not in exported.mlir_module()
    assert "lapack" not in exported.mlir_module()

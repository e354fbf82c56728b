"""The examples of the page on adding a model, as they stand there."""

import re

import numpy as np
import pytest
import scipy.special
from numpy.testing import assert_allclose

import jaxvar as jv
from tests.common import ROOT, assert_within_sampling_error, slope

pytestmark = pytest.mark.ci


@pytest.fixture(scope="module")
def page():
    text, scope = (ROOT / "docs/extending.md").read_text(encoding="utf-8"), {"__name__": __name__}
    for example in re.findall(r"```python\n(.*?)```", text, re.S):
        exec(example, scope)
    return scope


def test_the_diffusion_is_heston_at_a_power_of_one_half(page):
    model = page["model"].replace(eps=0.6, power=0.5)
    heston = jv.heston(0.04, 3.0, 0.05, 0.6, -0.7)
    for contract in (page["calls"], page["vix_calls"]):
        value = jv.price(model, contract, page["market"])
        assert_allclose(value, jv.price(heston, contract, page["market"]), atol=1e-7)


def test_its_prices_agree_with_its_simulation(page):
    spot = jv.simulate(page["model"], page["market"], 0.25, 1, paths=20_000, key=0, steps=24).spot
    payoffs = np.maximum(spot[:, 1] - page["calls"].strike[:, None], 0)
    assert_within_sampling_error(page["prices"], np.asarray(payoffs))


def test_its_greeks_against_finite_differences(page):
    model = page["model"]
    for name, value in page["greeks"].items():

        def moved(x, name=name):
            return jv.price(model.replace(**{name: x}), page["vix_calls"], page["market"])

        assert_allclose(value, slope(moved, model.params[name], 1e-3), rtol=1e-5, atol=1e-6)


def test_its_calibration_finds_it_and_can_be_saved(page, tmp_path):
    fit = page["fit"]
    assert fit.converged
    assert fit.params == pytest.approx(page["model"].params, rel=1e-4)
    fit.save(tmp_path / "fit.json")
    assert jv.Fit.load(tmp_path / "fit.json", model=page["CevVariance"]).params == fit.params


def test_the_levy_process_has_its_variance_and_a_volatility_swap_below_that(page):
    model, market = page["Meixner"](a=0.3, b=-1.0, d=0.6), page["market"]
    variance = jv.fair_strike(model, jv.VarianceSwap(maturity=1.0), market)
    assert variance == pytest.approx(0.3**2 * 0.6 / (2 * np.cos(0.5) ** 2), rel=1e-12)
    paths = jv.simulate(model, market, 1.0, 1, paths=5000, key=0, steps=24)
    assert_within_sampling_error(page["swap"], np.sqrt(np.asarray(paths.variation[:, 1])))


def test_the_asian_call_is_near_its_lognormal_approximation(page):
    t = np.arange(1, 13) / 12
    vol = np.sqrt(np.log(np.exp(0.04 * np.minimum.outer(t, t)).mean()))
    assert page["value"] == pytest.approx(float(jv.black_price(100.0, 100.0, 1.0, vol)), abs=0.15)


def test_mistakes_in_a_class_are_named():
    class NoCorrelation(jv.Diffusion):
        v0: float = jv.parameter(low=0, typical=(0.01, 0.09))

    class NoDrift(NoCorrelation):
        rho: float = jv.parameter(-1, 1, typical=(-0.9, 0))

    with pytest.raises(jv.JaxvarError, match="a correlation called rho"):
        NoCorrelation(0.04)
    with pytest.raises(jv.JaxvarError, match=r"a method drift\(y\)"):
        jv.price(NoDrift(0.04, 0), jv.VarianceSwap(maturity=1), jv.Market(1))
    with pytest.raises(jv.JaxvarError, match="typical"):
        jv.parameter(low=0, typical=(-1, 1))


def test_rough_heston_is_heston_when_it_is_smooth(page):
    model = page["rough_model"].replace(H=0.5)
    heston = jv.heston(0.04, 1.5, 0.05, 0.4, -0.7)
    for function, contract in ((jv.implied_vol, "smile"), (jv.price, "variance_calls")):
        found, expected = (function(m, page[contract], page["market"]) for m in (model, heston))
        assert_allclose(found, expected, rtol=0, atol=1e-4 * expected.max())  # as the page states


def test_rough_heston_has_its_mittag_leffler_variance_and_a_steeper_smile(page):
    """E[V_t] = theta + (v0 - theta) E_α(-kappa t^α), whose integral is a power series too."""
    n, alpha, t = np.arange(60), 0.6, 0.25
    fair = 0.05 - 0.01 * ((-1.5 * t**alpha) ** n / scipy.special.gamma(alpha * n + 2)).sum()
    model, market = page["rough_model"], page["market"]
    assert_allclose(jv.fair_strike(model, jv.VarianceSwap(maturity=t), market), fair, rtol=1e-5)
    smooth = model.replace(H=0.5)
    assert np.ptp(page["rough_vols"]) > 1.2 * np.ptp(jv.implied_vol(smooth, page["smile"], market))
    assert (page["rough_calls"] > jv.price(smooth, page["variance_calls"], market)).all()

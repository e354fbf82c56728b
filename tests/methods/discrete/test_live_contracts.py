"""`Exact` and `Galerkin` when the first return has begun, and with a traced number of returns."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_less
from scipy import stats

import jaxvar as jv
from jaxvar.methods import Exact, Galerkin, MonteCarlo
from tests.common import WIDTH, ci, long, slope
from tests.methods.discrete.test_several_factors import CURVED, FITTED, halves, on_clock
from tests.zoo import MODELS

VARIANCE, DAY, RATE, CLOSE = 0.04, 1 / 252, 0.03, 100.0
PAST = {"elapsed": 3 * DAY, "accrued": 0.03, "last_close": CLOSE}
CONSTANT_VARIANCE = {
    "levy": jv.black_scholes(VARIANCE**0.5),
    "grid": jv.heston(VARIANCE, 2.0, VARIANCE, 0.0, -0.5),
    "galerkin": jv.double_heston(0.01, 2.0, 0.01, 0.0, -0.5, 0.03, 1.0, 0.03, 0.0, 0.0),
}
TOLERANCES = {"levy": 1e-8, "grid": 1e-6, "galerkin": 1e-4}


def live_puts(n_obs, spot):
    """Puts about the forward, and their price at any spot by the noncentral chi-squared law."""
    drift, life = (RATE - VARIANCE / 2) * DAY, (n_obs + 3) * DAY
    floor, unit = PAST["elapsed"] * PAST["accrued"] / life, VARIANCE * DAY / life

    def shift(spot):
        return ((n_obs - 1) * drift**2 + (drift + np.log(spot / CLOSE)) ** 2) / (VARIANCE * DAY)

    levels = stats.ncx2.ppf(np.linspace(0.03, 0.97, WIDTH), n_obs, shift(spot))

    def value(spot):
        below = [stats.ncx2.cdf(levels, n_obs + extra, shift(spot)) for extra in (0, 2, 4)]
        put = levels * below[0] - n_obs * below[1] - shift(spot) * below[2]
        return np.exp(-RATE * n_obs * DAY) * unit * put

    terms = {"maturity": n_obs * DAY, "n_obs": n_obs, "strike": floor + unit * levels}
    return jv.VarianceOption(**terms, **PAST, kind="put"), value


@pytest.mark.usefixtures("optimised")
@pytest.mark.parametrize("name", ["levy", ci("grid"), ci("galerkin")])
def test_a_move_shifts_the_noncentral_chi_square_law(name):
    for n_obs in (1, 2, 5, 19):
        for spot in (CLOSE, 97.0, 110.0, 80.0):
            puts, value = live_puts(n_obs, spot)
            found, error = jv.price_with_error(CONSTANT_VARIANCE[name], puts, jv.Market(spot, RATE))
            gap = abs(found - value(spot))
            assert_array_less(gap, TOLERANCES[name] * (value(spot) + puts.strike))
            assert_array_less(gap, 3 * error + 1e-12)


@pytest.mark.usefixtures("optimised")
@pytest.mark.parametrize("name", [ci("levy"), long("grid"), long("galerkin")])
def test_delta_and_gamma_at_the_close_and_away_from_it(name):
    for spot in (CLOSE, 97.0):
        puts, value = live_puts(5, spot)
        market = jv.Market(spot, RATE)
        gamma = jv.greeks(CONSTANT_VARIANCE[name], puts, market, order=2, factors=["spot"])
        delta = jv.greeks(CONSTANT_VARIANCE[name], puts, market, factors=["spot"])
        for found, expected in (
            (delta["spot"], slope(value, spot, 0.01)),
            (gamma["spot"]["spot"], slope(lambda x, f=value: slope(f, x, 0.01), spot, 0.01)),
        ):
            assert_allclose(found, expected, atol=10 * TOLERANCES[name] * abs(expected).max())


@pytest.mark.long
@pytest.mark.usefixtures("optimised")
@pytest.mark.parametrize(
    ("model", "method"),
    [
        (MODELS["kou"], Exact()),
        (on_clock(MODELS["merton"]), Exact()),
        (on_clock(MODELS["heston"]), Exact()),
        (on_clock(halves(lam=0.2)[1]), Galerkin()),
        (jv.vix_basis(on_clock(FITTED), 0.1), Galerkin()),
    ],
    ids=["kou", "merton", "heston", "svsj", "two_factor"],
)
def test_a_move_on_a_clock_and_a_curve_against_simulation(model, method):
    swap = jv.VolatilitySwap(maturity=0.04, n_obs=10, cap=np.array([0.25, 0.6]), **PAST)
    for spot in (94.0, 103.0):
        market = jv.Market(spot, CURVED.rate)
        value, error = jv.price_with_error(model, swap, market, method)
        simulation = MonteCarlo(3, 2**18, 40, control=False)
        simulated, noise = jv.price_with_error(model, swap, market, simulation)
        assert_array_less(abs(value - simulated), 4 * noise + error)
        assert_array_less(noise + error, 2e-3 * value)


@pytest.mark.long
@pytest.mark.usefixtures("optimised")
def test_the_two_methods_agree_on_a_move_with_jumps_in_variance():
    two, one = halves(lam=0.2)
    for n_obs in (20, 29):
        swap = jv.VarianceSwap(maturity=n_obs * DAY, n_obs=n_obs, cap=np.array([0.05, 0.6]), **PAST)
        for spot in (80.0, 96.0, 104.0):
            exact, other = (jv.price_with_error(m, swap, jv.Market(spot, RATE)) for m in (one, two))
            assert_array_less(abs(exact.value - other.value), 3 * (exact.error + other.error))
            assert_array_less(other.error, 2e-3 * other.value)


@pytest.mark.usefixtures("optimised")
@pytest.mark.parametrize(
    ("model", "method"),
    [
        long(on_clock(MODELS["black_scholes"]), Exact),
        long(MODELS["heston"], Exact),
        long(on_clock(halves()[0]), Galerkin),
    ],
    ids=["levy", "grid", "galerkin"],
)
def test_tomorrows_number_of_returns_compiles_nothing(model, method, monkeypatch):
    def swap(n):
        return jv.VolatilitySwap(maturity=n * DAY, n_obs=n, annualisation=252, **PAST)

    market = jv.Market(98.0, RATE)
    jv.price(model, swap(600), market)
    unpadded = jax.jit(jv.price)(model, swap(70), market)
    monkeypatch.delattr(method, "mean")  # so tracing would fail
    assert jv.price(model, swap(70), market) == pytest.approx(unpadded, rel=1e-7)

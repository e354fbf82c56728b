"""The two-factor model against its equations, the models that it nests, and simulation."""

import jax
import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import jaxvar as jv
from jaxvar.models.affine.two_factor import _cascade, two_factor
from tests.common import UNIT, assert_greeks_agree, assert_simulation_agrees, prices

# As fitted to SPX and VIX options, with the crash that lifts the variance by 10.
FITTED = {
    "v0": 0.0155, "kappa": 6.23, "gain": 0.82, "eps": 0.911, "rho": -0.99,
    "m0": 0.0174, "kappa_m": 2.25, "theta": 0.0077, "eps_m": 0.089,
    "lam": 35.7, "nu": -0.114, "eta": 0.105, "eta_m": 0.02,
    "lam_c": 0.636, "nu_c": -0.52, "eta_c": 10.0,
}  # fmt: skip
MODEL = two_factor(**FITTED)
MILD = MODEL.replace(rho=-0.7, eps_m=0.2, lam_c=8.0, nu_c=-0.25, eta_c=0.3)
U = np.array([0.5 + 3j, 0.5 + 40j, -0.2 + 1j, 1, 0, 0, 0.3 + 7j, 0])
W = np.array([0, 0, 0, 0, -20 + 300j, 0, -2 + 9j, -5])
B = np.array([0, 0, 0, 0, 0, -30 + 200j, -1 + 4j, 0.01])


def by_its_equations(t, u, w, b):
    v0, kappa, gain, eps, rho, m0, kappa_m, theta, eps_m, *jumps = FITTED.values()
    lam, nu, eta, eta_m, lam_c, nu_c, eta_c = jumps
    q = (u * u - u) / 2 + w

    def jump(size, x):
        return np.exp(u * size + w * size**2) / (1 - x) - 1 - u * np.expm1(size)

    def field(_, y):
        _, b, c = y
        slow = q + (rho * eps_m * u - kappa_m) * c + eps_m**2 * c * c / 2 + kappa * gain * b
        slow += lam * jump(nu, eta * b + eta_m * c) + lam_c * jump(nu_c, eta_c * b)
        return kappa_m * theta * c, q + (rho * eps * u - kappa) * b + eps**2 * b * b / 2, slow

    end = solve_ivp(field, (0, t), [0j, b, b], "DOP853", rtol=1e-13, atol=1e-14).y[:, -1]
    return np.exp(end @ [1, v0, m0])


@pytest.mark.parametrize("t", [1 / 365, 0.25, 5.0])
def test_the_transform_is_within_its_stated_error_of_an_adaptive_solver(t):
    expected = [by_its_equations(t, *arguments) for arguments in zip(U, W, B, strict=True)]
    exponent = jax.jit(type(MODEL).exponent)(MODEL, t, U, W, B)
    miss, stated = abs(np.exp(exponent.value) - expected), exponent.error * np.abs(expected)
    np.testing.assert_array_less(miss, stated + 1e-11)  # extrapolation amplifies rounding
    np.testing.assert_array_less(miss, 1e-9)


def test_it_nests_double_heston():
    plain = MILD.replace(gain=0.0, lam=0.0, lam_c=0.0)
    double = jv.double_heston(0.0155, 6.23, 0.0, 0.911, -0.7, 0.0174, 2.25, 0.0077, 0.2, -0.7)
    assert_allclose(plain.transform(0.7, U, W, B), double.transform(0.7, U, W, B), atol=1e-11)


def test_with_a_level_slow_factor_it_is_svsj_plus_black_scholes():
    m = FITTED["m0"]
    level = MODEL.replace(theta=m, eps_m=0.0, eta_m=0.0, lam_c=0.0)
    fast = jv.svsj(0.0155, 6.23, 0.82 * m, 0.911, -0.99, 35.7 * m, -0.114, 0.0, 0.105, 0.0)
    brownian = np.exp(0.7 * m * ((U * U - U) / 2 + W) + B * m)
    expected = fast.transform(0.7, U, W, B) * brownian
    assert_allclose(level.transform(0.7, U, W, B), expected, atol=1e-11)


def test_there_is_no_number_where_the_crash_makes_the_transform_infinite():
    values = MODEL.transform(1.0, np.array([-0.5, -1, 1.5, 3, 0, 0, 0, 0]), 0 * W, 0 * B).real
    assert list(np.isfinite(values[:4])) == [True, False, True, False]


@pytest.mark.parametrize("t", [0.01, 2.0])
@pytest.mark.parametrize("tilt", [0, 1])
def test_the_mean_variation_against_the_transform(t, tilt):
    h = 1e-7
    slope = MODEL.transform(t, tilt + 0 * U, 1j * h + 0 * W, 0 * B)[0].imag / h
    assert_allclose(MODEL.mean_quadratic_variation(t, tilt), slope, rtol=1e-9)


def test_first_moments_where_the_two_speeds_meet_or_vanish():
    one = np.array([3, 3, 0, 0, 0.2, 0.499, 0.501, 400, -2, 1e-9])
    two = np.array([3, 3 + 1e-9, 0, 5, -0.3, 0.499, 0.2, 1, 2, 1e-9])

    def chain(a, b):
        rows = [[0, 0, 0, 0], [1, -a, 0, 0], [0, 1, -b, 0], [0, 0, 1, 0]]
        column = mpmath.expm(mpmath.matrix(rows))[:, 0]
        return float(column[2]), float(column[3])

    expected = [chain(float(a), float(b)) for a, b in zip(one, two, strict=True)]
    assert_allclose(np.transpose(jax.jit(_cascade)(one, two, 1.0)), expected, rtol=1e-13)


@pytest.mark.ci
@pytest.mark.parametrize("t", [1 / 365, 7 / 365, 0.25, 1.0, 5.0])
def test_the_fitted_model_prices_from_a_day_to_years(t):
    strikes = np.exp(0.2 * np.sqrt(t) * np.array([-8, -4, -2, -1, 0, 1, 2, 4]))
    calls = prices(MODEL, jv.EuropeanOption, strikes, maturity=t)
    assert (np.diff(np.diff(calls) / np.diff(strikes)) > 0).all()
    strikes = np.array([5.0, 12, 16, 20, 25, 40, 80, 150])
    calls = prices(MODEL, jv.VixOption, strikes, maturity=t)
    assert (np.diff(np.diff(calls) / np.diff(strikes)) > -1e-9).all()
    strikes = np.array([0.005, 0.01, 0.02, 0.03, 0.04, 0.06, 0.1, 0.5])
    calls = prices(MODEL, jv.VarianceOption, strikes, maturity=t)
    assert (np.diff(np.diff(calls) / np.diff(strikes)) > -1e-7).all()


@pytest.mark.ci
@pytest.mark.parametrize(
    "contract",
    [
        jv.EuropeanOption(maturity=0.5, strike=np.array([0.8, 1.0, 1.1])),
        jv.VixOption(maturity=0.25, strike=np.array([15.0, 20.0, 30.0])),
        jv.VarianceSwap(maturity=0.5, n_obs=6),
        jv.VolatilitySwap(maturity=0.5),
    ],
    ids=lambda contract: contract.label,
)
def test_prices_against_simulation(contract):
    assert_simulation_agrees(MILD, contract, UNIT, paths=100_000)


@pytest.mark.long
@pytest.mark.parametrize(
    "contract",
    [jv.EuropeanOption(maturity=0.5, strike=0.9), jv.VixOption(maturity=0.25, strike=25.0)],
    ids=lambda contract: contract.label,
)
def test_greeks_against_finite_differences(contract):
    assert_greeks_agree(MODEL, contract, UNIT, list(FITTED), rtol=1e-5)

"""Lévy models against their Lévy measures."""

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import jaxvar as jv
from tests.common import UNIT, prices
from tests.zoo import CGMY, KOU, MODELS

U, W = np.array([0.5 + 3j, -1, 0, 0.4 - 2j]), np.array([0, 0, -30 + 200j, -3 + 1j])


def cgmy_density(C, G, M, Y):
    return lambda x: C * mp.exp(-M * x if x > 0 else G * x) / abs(x) ** (1 + Y)


def exponent(density, u, w):
    """The Lévy-Khintchine integral, with the drift of a martingale."""

    def term(x):
        return (mp.expm1(u * x + w * x * x) - u * mp.expm1(x)) * density(x)

    with mp.workdps(25):
        return complex(mp.quad(term, [-20, -2, -0.6, -0.3, -0.1, 0, 0.1, 0.3, 0.6, 2, 20]))


@pytest.mark.parametrize("y", [-1.5, -1e-9, 0.0, 1e-5, 0.5, 1 - 1e-9, 1.0, 1 + 1e-5])
def test_cgmy_at_and_near_its_special_indices(y):
    params = CGMY | {"Y": y}
    expected = [exponent(cgmy_density(**params), u, w) for u, w in zip(U, W, strict=True)]
    assert_allclose(jv.cgmy(**params).transform(1.0, U, W), np.exp(expected), rtol=1e-9)


@pytest.mark.parametrize("y", [0.0, 1.0])
def test_cgmy_has_the_right_slope_in_its_index_there(y):
    def swap(y):
        return special.gamma(2 - y) * 0.3251 * (3.7103 ** (y - 2) + 18.446 ** (y - 2))

    model, contract = jv.cgmy(**CGMY | {"Y": y}), jv.VarianceSwap(maturity=1.0)
    slope = jv.greeks(model, contract, UNIT, factors=["Y"])["Y"]
    assert slope == pytest.approx((swap(y + 1e-5) - swap(y - 1e-5)) / 2e-5, rel=1e-8)


def test_generalized_hyperbolic_has_its_density():
    alpha, beta, delta, lam = MODELS["generalized_hyperbolic"].params.values()
    law = stats.genhyperbolic(lam, alpha * delta, beta * delta, scale=delta)
    x = np.linspace(-6, 6, 6001)
    moments = [integrate.trapezoid(law.pdf(x) * np.exp(u * x), x) for u in (1, *U)]
    expected = np.array(moments[1:]) / moments[0] ** U
    assert_allclose(MODELS["generalized_hyperbolic"].transform(1.0, U), expected, rtol=1e-10)


def test_log_contract_multipliers():
    """Kwok and Zheng (2022), Table 4.3, with the intensity in Kou's row and any Y in CGMY's."""
    sigma, lam, p, up, down = KOU.values()
    kou = (sigma**2 + 2 * lam * (p / up**2 + (1 - p) / down**2)) / (
        sigma**2 / 2 + lam * (p / (up * (up - 1)) + (1 - p) / (down * (down + 1)))
    )
    _, g, m, y = CGMY.values()
    sides = (m - 1) ** y - m**y + y * m ** (y - 1) + (g + 1) ** y - g**y - y * g ** (y - 1)
    cgmy = y * (y - 1) * (g ** (y - 2) + m ** (y - 2)) / sides
    a, b = 15, -5
    nig = a**2 / (a**2 - b**2) / (a**2 - b**2 - b - np.sqrt((a**2 - b**2) * (a**2 - (b + 1) ** 2)))
    expected = {"kou": kou, "cgmy": cgmy, "nig": nig, "time_changed(kou, heston)": kou}
    for name, value in expected.items():
        assert MODELS[name].log_contract_multiplier() == pytest.approx(value, rel=1e-11)


def test_the_multiplier_links_the_vix_to_the_variance_swap_on_a_clock():
    model = MODELS["time_changed(kou, heston)"]
    vix = jv.fair_strike(model, jv.VixFuture(maturity=0.0), UNIT) / 100
    swap = jv.fair_strike(model, jv.VarianceSwap(maturity=30 / 365), UNIT)
    assert swap == pytest.approx(float(model.log_contract_multiplier() * vix**2 / 2), rel=1e-10)


def test_variance_and_volatility_under_equal_jumps_are_poisson_sums():
    """With delta near 0, n jumps give a variance of sigma² + n nu² / T."""
    model, t, n = jv.merton(0.15, 2.0, -0.1, 1e-4), 0.5, np.arange(40)
    mass, variance = stats.poisson.pmf(n, 2 * t), 0.15**2 + n * (0.01 + 1e-8) / t
    strikes = np.array([0.02, 0.03, 0.05, 0.11])
    calls = prices(model, jv.VarianceOption, strikes, maturity=t)
    assert_allclose(calls, np.maximum(variance - strikes[:, None], 0) @ mass, rtol=1e-8)
    swap = jv.fair_strike(model, jv.VolatilitySwap(maturity=t), UNIT)
    assert swap == pytest.approx(np.sqrt(variance) @ mass, rel=1e-7)

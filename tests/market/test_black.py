import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxvar as jv
from tests.common import slope

VOL, SIGMAS = (
    x.ravel()
    for x in np.meshgrid(np.geomspace(1e-5, 6, 24), [0, 1e-3, 0.1, 0.5, 1, 2, 4, 8, 16, 30])
)
STRIKE = np.exp(VOL * SIGMAS)


@pytest.fixture(scope="module")
def exact():
    def call(k, s):
        d = -mpmath.log(k) / s + s / 2
        return float(mpmath.ncdf(d) - k * mpmath.ncdf(d - s))

    with mpmath.workdps(60):
        return np.array(
            [call(mpmath.mpf(k), mpmath.mpf(s)) for k, s in zip(STRIKE, VOL, strict=True)]
        )


def test_price_against_mpmath_far_into_the_wings(exact):
    # Rounding the strike's logarithm alone moves the price by SIGMAS / VOL roundings.
    error = abs(jv.black_price(1.0, STRIKE, 1.0, VOL) / exact - 1)
    np.testing.assert_array_less(error, 1e-11 + 4e-16 * SIGMAS / VOL)
    assert_allclose(
        jv.black_price(STRIKE, 1.0, 1.0, VOL, "put"),
        jv.black_price(1.0, STRIKE, 1.0, VOL),
        rtol=1e-9,
    )


def test_implied_vol_is_good_to_1e_12(exact):
    assert_allclose(jv.black_vol(exact, 1.0, STRIKE, 1.0), VOL, atol=1e-12, rtol=0)


@pytest.mark.parametrize("kind", ["call", "put"])
@pytest.mark.parametrize(
    ("strike", "maturity"), [(100, 1.0), (90, 0.5), (115, 30.0), (100.5, 1 / 365)]
)
def test_round_trip(kind, strike, maturity):
    price = jv.black_price(100.0, strike, maturity, 0.2, kind, discount=0.9)
    assert jv.black_vol(price, 100.0, strike, maturity, kind, 0.9) == pytest.approx(0.2, abs=1e-12)


def test_far_wing_with_a_rate():
    forward, discount = 100 * np.exp(0.005), np.exp(-0.005)
    price = jv.black_price(forward, 130, 0.1, 0.2, discount=discount)
    assert jv.black_vol(price, forward, 130, 0.1, discount=discount) == pytest.approx(
        0.2, abs=1e-12
    )


def test_first_and_second_derivatives():
    for function, points in (
        (jax.jit(lambda p: jv.black_price(*p)), [(100, 100, 1, 0.2), (100, 80, 2, 0.9)]),
        (jax.jit(lambda p: jv.black_vol(*p, "put")), [(8, 100, 100, 1), (31, 100, 130, 2)]),
    ):
        gradient, hessian = jax.jit(jax.grad(function)), jax.jit(jax.hessian(function))
        for p in np.array(points, float):
            for f, derivative in ((function, gradient), (gradient, hessian)):
                expected = [
                    slope(lambda h, e=e, f=f, p=p: f(p + h * e), 0, 1e-4 * (p @ e))
                    for e in np.eye(4)
                ]
                assert_allclose(derivative(p), expected, rtol=1e-6, atol=1e-10)


def test_no_variance_gives_the_intrinsic_value_and_finite_derivatives():
    both = jax.jit(
        lambda p: (
            jax.value_and_grad(lambda p: jv.black_price(*p))(p),
            jax.hessian(lambda p: jv.black_price(*p))(p),
        )
    )
    for maturity, vol in ((1, 0), (0, 0.2), (0, 0)):
        (value, gradient), hessian = both(jnp.array([110.0, 100, maturity, vol]))
        assert value == 10
        assert_allclose(gradient, [1, -1, 0, 0])
        assert_allclose(hessian, 0)


def test_prices_outside_the_bounds():
    with pytest.raises(jv.JaxvarError, match="price less intrinsic value = -1"):
        jv.black_vol(9.0, 110.0, 100.0, 1.0)
    with pytest.raises(jv.JaxvarError, match="upper bound"):
        jv.black_vol(111.0, 110.0, 100.0, 1.0)
    with pytest.raises(jv.JaxvarError, match=r"vol = -0.2 .* \[0, inf\)"):
        jv.black_price(110.0, 100.0, 1.0, -0.2)
    traced = jax.jit(jv.black_vol)(jnp.array([9.0, 10.0, 15.0, 111.0]), 110.0, 100.0, 1.0)
    assert np.isnan(traced).tolist() == [True, False, False, True]
    assert traced[1] == 0


def test_calls_and_puts_in_one_array():
    kinds, strikes = ["call", "put", "put"], np.array([90.0, 90.0, 120.0])
    prices = jv.black_price(100.0, strikes, 1.0, 0.2, kinds)
    calls = jv.black_price(100.0, strikes, 1.0, 0.2)
    assert_allclose(prices, calls - np.array([0, 10, -20]), rtol=1e-13)
    assert_allclose(jv.black_vol(prices, 100.0, strikes, 1.0, np.array(kinds)), 0.2, rtol=1e-12)
    with pytest.raises(jv.JaxvarError, match="unknown kind 'cal'"):
        jv.black_price(100.0, strikes, 1.0, 0.2, ["put", "cal", "put"])

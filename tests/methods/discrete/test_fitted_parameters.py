"""`Exact` at the parameters that fits give: a high vol of vol, a steep rho, jumps in variance."""

import numpy as np
import pytest

import jaxvar as jv
from tests.common import ci, long

pytestmark = pytest.mark.usefixtures("optimised")
MARKET = jv.Market(100.0, 0.04, 0.015)


@pytest.mark.ci
def test_a_volatility_swap_is_within_its_error():
    model = jv.heston(0.01, 14.4, 0.061, 2.42, -0.72)
    value, error = jv.price_with_error(model, jv.VolatilitySwap(maturity=0.25, n_obs=63), MARKET)
    assert abs(value - 0.18974671) < 3 * error < 1e-5


@pytest.mark.ci
def test_a_capped_swap_under_large_jumps_in_variance():
    """A simulation gives 0.04666 ± 0.00019."""
    model = jv.svsj(0.02, 3, 0.03, 0.55, -0.75, 0.13, -0.09, 0.1, 0.7, -0.2)
    swap = jv.VarianceSwap(maturity=1.0, n_obs=252, cap=0.6**2)
    assert jv.price(model, swap, MARKET) == pytest.approx(0.046353, abs=1e-6)


@pytest.mark.parametrize(
    ("seed", "n_obs"), [ci(0, 63), *(long(n, n) for n in (1, 5, 21, 252, 504))]
)
def test_drawn_parameters(seed, n_obs):
    random, terms = np.random.default_rng(seed), {"maturity": n_obs / 252, "n_obs": n_obs}
    discount = MARKET.discount(terms["maturity"])
    for _ in range(3):
        model = jv.heston(*random.uniform([0.01, 1, 0.03, 0.6, -0.95], [0.3, 15, 0.07, 2.4, -0.6]))
        fair = float(jv.fair_strike(model, jv.VarianceSwap(**terms), MARKET))
        strikes = fair * np.linspace(0.5, 2.5, 5)
        call, put = (jv.VarianceOption(strike=strikes, kind=x, **terms) for x in ("call", "put"))
        calls, errors = jv.price_with_error(model, call, MARKET)
        finer = jv.price(model, call, MARKET, jv.methods.Exact(nodes=80))
        assert (abs(calls - finer) <= 3 * errors).all()
        parity = calls - jv.price(model, put, MARKET) - discount * (fair - strikes)
        np.testing.assert_allclose(parity, 0, atol=1e-5 * fair)
        assert (np.diff(calls, 2) > 0).all()
        # √x lies below its tangent at the mean, and above min(x, K) / √K.
        root = jv.fair_strike(model, jv.VolatilitySwap(**terms), MARKET)
        assert ((fair - calls / discount) / np.sqrt(strikes) < root).all()
        assert root < np.sqrt(fair)

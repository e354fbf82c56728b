import chex
import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxvar as jv
from tests import reference
from tests.common import BATES, BOOK_SVSJ, DRIMUS, SVSJ, UNIT, assert_within_sampling_error, build
from tests.tables import BOOK, SAMPLINGS

RHO = np.array([-1, -0.82, -0.3])


@pytest.mark.parametrize(("name", "swap"), [("variance", jv.VarianceSwap), ("gamma", jv.GammaSwap)])
@pytest.mark.parametrize("column", range(6))
def test_table_4_2(name, swap, column):
    contract = swap(maturity=1.0, n_obs=SAMPLINGS[column])
    strikes = jv.fair_strike(build(BOOK_SVSJ | {"rho": RHO}), contract, jv.Market(1.0, 0.0319))
    assert_allclose(1e4 * strikes, [BOOK[name, rho][column] for rho in RHO], atol=5.1e-5, rtol=0)


@pytest.mark.parametrize(
    ("n_obs", "points"),
    [(4, 263.2), (12, 242.7), (26, 238.6), (52, 237.1), (252, 236.1), (None, 235.9)],
)
def test_simple_returns(n_obs, points):
    """Zhu and Lian (2011), Table 3.1, with Bernard and Cui's (2014) correction at four returns."""
    swap = jv.VarianceSwap(maturity=1.0, n_obs=n_obs, returns="simple")
    strike = jv.fair_strike(jv.heston(0.04, 11.35, 0.022, 0.618, -0.64), swap, jv.Market(1.0, 0.1))
    assert 1e4 * strike == pytest.approx(points, abs=0.05)


def test_simple_returns_with_no_second_moment_are_refused():
    swap = jv.VarianceSwap(maturity=20.0, n_obs=4, returns="simple")
    with pytest.raises(jv.JaxvarError, match="no finite value"):
        jv.fair_strike(jv.heston(0.04, 0.5, 0.04, 1.5, 0.9), swap, UNIT)


def test_against_simulation():
    returns = (
        reference.simulate(SVSJ, 1.0, 48, 200_000, seed=0, carry=0.05)[0].reshape(4, 12, -1).sum(1)
    )
    model, market = build(SVSJ | {"rho": np.full(3, SVSJ["rho"])}), jv.Market(1.0, 0.07, 0.02)
    for swap, weights in ((jv.VarianceSwap, 1), (jv.GammaSwap, np.exp(returns.cumsum(0)))):
        strike = jv.fair_strike(model, swap(maturity=1.0, n_obs=4), market)[0]
        assert_within_sampling_error(strike, (weights * returns**2).sum(0))


@pytest.mark.parametrize(
    ("kappa", "eps"), [(0, 0), (0, 0.9), (1e-7, 0.9), (0.09, 2), (0.11, 2), (0.45, 0.9), (60, 0.9)]
)
def test_one_squared_return_where_the_closed_form_cancels(kappa, eps):
    """At kappa = 0.45 the variance has no mean reversion under the gamma swap's measure."""
    params, circle = (
        DRIMUS | {"kappa": kappa, "eps": eps, "rho": 0.5},
        0.05 * np.exp(2j * np.pi * np.arange(12) / 12),
    )
    for swap, u in ((jv.VarianceSwap, 0), (jv.GammaSwap, 1)):
        cauchy = (
            2
            * np.mean([reference.transform_by_ode(params, 1.0, u + z) / z**2 for z in circle]).real
        )
        assert jv.fair_strike(build(params), swap(maturity=1.0, n_obs=1), UNIT) == pytest.approx(
            cauchy, rel=1e-8
        )


@pytest.mark.parametrize(
    "terms", [(jv.VarianceSwap, {}), (jv.GammaSwap, {}), (jv.VarianceSwap, {"returns": "simple"})]
)
def test_dense_sampling_tends_to_continuous_with_curves(terms):
    """The gap falls like 1 / n_obs, so two samplings extrapolate to the limit."""
    swap, extra = terms
    model = build(BATES | {"theta": jv.Piecewise([0.25, 1.0], [0.03, 0.12, 0.06])})
    market = jv.Market(1.0, jv.Curve([0.5, 1.5], [0.02, 0.1]), 0.01)
    coarse, fine, limit = (
        jv.fair_strike(model, swap(maturity=2.0, n_obs=n, **extra), market)
        for n in (8000, 16000, None)
    )
    assert 2 * fine - coarse == pytest.approx(float(limit), rel=2e-7)


def test_price_is_the_discounted_gap_and_a_seasoned_swap_counts_its_past():
    model, market = build(DRIMUS), jv.Market(110.0, 0.04)
    for swap, extra, weight in (
        (jv.VarianceSwap, {}, 1),
        (jv.GammaSwap, {"initial_spot": 100.0}, 1.1),
    ):
        rest = jv.fair_strike(model, swap(maturity=0.5, strike=7.0), market)
        seasoned = swap(maturity=0.5, strike=0.05, elapsed=1.5, accrued=0.02, **extra)
        expected = np.exp(-0.02) * (0.75 * 0.02 + 0.25 * weight * rest - 0.05)
        assert jv.price(model, seasoned, market) == pytest.approx(float(expected), rel=1e-13)


def test_forward():
    value = jv.price(
        build(DRIMUS), jv.Forward(maturity=2.0, strike=90.0), jv.Market(100.0, 0.05, 0.02)
    )
    assert value == pytest.approx(100 * np.exp(-0.04) - 90 * np.exp(-0.1), rel=1e-14)


def test_new_parameter_values_are_traced_once():
    chex.clear_trace_counter()

    @jax.jit
    @chex.assert_max_traces(n=1)
    def strike(model):
        return jv.fair_strike(model, jv.VarianceSwap(maturity=1.0), UNIT)

    for level in (0.04, 1, np.float32(0.25)):
        assert strike(jv.heston(level, 2, level, 0.5, -0.7)) == pytest.approx(level)

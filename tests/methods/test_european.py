import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxvar as jv
from tests import reference
from tests.common import (
    BATES,
    BOOK_SVSJ,
    DRIMUS,
    SVSJ,
    UNIT,
    WIDTH,
    build,
    on_strikes,
    outside_json,
    prices,
)
from tests.zoo import MODELS

Option = jv.EuropeanOption
STRIKES = np.array([0.6, 0.8, 0.9, 0.98, 1.0, 1.05, 1.2, 1.5])


def test_lewis_reference_prices():
    """Alan Lewis's 15-digit values, as in QuantLib's test suite."""
    model, market = jv.heston(0.04, 4, 0.25, 1, -0.5), jv.Market(100.0, 0.01, 0.02)
    puts = prices(model, Option, [80, 100, 120], market, maturity=1.0, kind="put")
    calls = prices(model, Option, [80, 100, 120], market, maturity=1.0, kind="call")
    assert_allclose(
        puts, [7.958878113256768, 17.05527096127011, 29.811026202682473], atol=1e-12, rtol=0
    )
    assert_allclose(
        calls, [26.774758743998856, 16.070154917028834, 9.024913483457835], atol=1e-12, rtol=0
    )


def test_far_wings_keep_their_relative_accuracy():
    """Spanderen's multi-precision prices, 10 and 20 deviations out, from QuantLib's test suite."""
    model, market = jv.heston(0.04, 2.5, 0.06, 0.75, -0.6), jv.Market(1.0, 0.0507, 0.0469)
    calls = prices(model, Option, [134.66355540074755, 11.62653217493739], market, maturity=1.0)
    assert_allclose(calls, [4.1850671986540164e-29, 2.466377868975599e-15], rtol=1e-8)


def test_broadie_and_kaya_jump_models():
    market = jv.Market(100.0, 0.0319)
    bates = jv.bates(0.008836, 3.99, 0.014, 0.27, -0.79, 0.11, np.log(0.88) - 0.15**2 / 2, 0.15)
    svsj = build(BOOK_SVSJ | {"theta": 0.008, "nu": np.log(0.9 * 1.019) - 1e-8 / 2})
    assert prices(bates, Option, 100, market, maturity=5.0) == pytest.approx(20.1642, abs=5e-5)
    assert prices(svsj, Option, 100, market, maturity=1.0) == pytest.approx(6.8619, abs=5e-5)


@pytest.mark.parametrize(
    ("model", "strike", "t", "market", "expected", "tolerance"),
    [
        # Fang and Oosterlee (2008)
        (jv.variance_gamma(0.12, -0.14, 0.2), 90, 0.1, (100, 0.1), 10.993703187, 1e-9),
        (jv.cgmy(1, 5, 5, 1.5), 100, 1, (100, 0.1), 49.790905469, 1e-9),
        # Li and Wu (2019)
        (jv.schobel_zhu(0.2, 4, 0.2, 0.1, -0.7), 100, 5, (100, 0.09531), 40.797689, 1e-6),
        # Baldeaux (2012)
        (jv.three_halves(1, 2, 1.5, 0.2, -0.5), 1, 1, (1, 0.05), 0.443059, 1e-6),
    ],
    ids=["variance_gamma", "cgmy", "schobel_zhu", "three_halves"],
)
def test_published_calls(model, strike, t, market, expected, tolerance):
    value = prices(model, Option, strike, jv.Market(*market), maturity=t)
    assert value == pytest.approx(expected, abs=tolerance)


def published_model(case):
    names = {"mu_j": "nu", "sig_j": "delta", "mu_v": "eta", "p_up": "p"}
    params = {names.get(k, k): v for k, v in case["params"].items()}
    if case["model"] == "double_heston":
        return jv.double_heston(*np.transpose(list(params.values())).ravel())
    return getattr(jv, case["model"])(**params)


def published_cases():
    """One case for each maturity, where a case has several."""
    for case in outside_json("reference/published.json"):
        if case["model"] in MODELS and case["product"] in ("european", "european_implied_vol"):
            times = case["contract"]["maturity"]
            for t in np.unique(times):
                kept = np.broadcast_to(t == times, len(case["values"])).copy()
                kept[case.get("skip", [])] = False
                yield case, case["contract"] | {"maturity": t}, kept


def test_every_published_case():
    cases = list(published_cases())
    assert len({case["id"] for case, *_ in cases}) >= 75
    for case, terms, kept in cases:
        model = published_model(case)
        arguments = (model, Option, terms["strikes"], jv.Market(**case["market"]))
        if "cp" in terms:
            call, put = (
                prices(*arguments, maturity=terms["maturity"], kind=k) for k in ("call", "put")
            )
            value = np.where(np.array(terms["cp"]) == "call", call, put)
        else:
            value = on_strikes(jv.implied_vol, *arguments, maturity=terms["maturity"])
        error = (value - case["values"])[kept]
        assert abs(error).max() <= case["abs_tol"], case["id"]


def heston(*values):
    return dict(zip(DRIMUS, values, strict=True))


@pytest.mark.parametrize(
    ("params", "t"),
    [
        (DRIMUS, 1 / 365),
        (DRIMUS, 30.0),
        (BATES, 1 / 365),
        (BATES, 2.0),
        (SVSJ, 0.02),
        (SVSJ, 30.0),
        (BOOK_SVSJ, 0.1),
        pytest.param(heston(0.04, 1.5, 0.04, 1, -0.999), 91 / 365, id="correlation near -1"),
        pytest.param(heston(0.04, 0.5, 0.04, 1.5, 0.9), 10.0, id="moment explosion"),
        pytest.param(heston(0.04, 0.0, 0.04, 0.5, -0.5), 3.0, id="no mean reversion"),
        pytest.param(heston(0.0, 2.0, 0.04, 0.5, -0.5), 0.5, id="no variance today"),
        pytest.param(
            heston(1e-3, 1, 1e-3, 0.02, 0) | {"lam": 6, "nu": -0.2, "delta": 0},
            4.0,
            id="the transform dies and revives",
        ),
    ],
)
def test_against_brute_force(params, t):
    value, error = on_strikes(
        lambda *a: np.array(jv.price_with_error(*a)),
        build(params),
        Option,
        STRIKES,
        maturity=t,
        kind="put",
    )
    assert_allclose(value, reference.european_put(params, t, STRIKES), rtol=1e-9, atol=1e-13)
    assert np.all((error >= 0) & (error < 1e-10))


@pytest.mark.parametrize("rho", [-1.0, 1.0])
def test_perfect_correlation_is_the_limit(rho):
    at, near = (
        prices(build(DRIMUS | {"rho": r}), Option, STRIKES, maturity=0.5)
        for r in (rho, rho * (1 - 1e-9))
    )
    assert_allclose(at, near, atol=1e-9)


def test_short_maturities():
    model = jv.heston(0.04, 1.5, 0.04, 0.3, -0.7)
    assert prices(model, Option, 100, jv.Market(100.0, 0.05), maturity=0.02) == pytest.approx(
        1.1775, abs=5e-5
    )
    model, market = jv.heston(0.007, 0.8, 0.007, 0.1, -0.2), jv.Market(100.0)
    assert 0 <= prices(model, Option, 200, market, maturity=1 / 365) < 1e-14
    assert prices(model, Option, 200, market, maturity=1 / 365, kind="put") == pytest.approx(
        100, abs=1e-13
    )


@pytest.mark.parametrize(("eps", "kappa"), [(1e-8, 1.5), (0, 1.5), (0, 0)])
def test_no_vol_of_vol_is_black(eps, kappa):
    value = prices(jv.heston(0.04, kappa, 0.04, eps, -0.7), Option, STRIKES, maturity=1.0)
    assert_allclose(value, jv.black_price(1.0, STRIKES, 1.0, 0.2), rtol=1e-10 + 100 * eps)


def test_jumps_alone_are_mertons_series():
    lam, nu, delta, t = 2.0, -0.1, 0.15, 0.7
    n = np.arange(40)[:, None]
    forward = np.exp(n * (nu + delta**2 / 2) - lam * t * np.expm1(nu + delta**2 / 2))
    expected = stats.poisson.pmf(n, lam * t) * jv.black_price(
        forward, STRIKES, t, np.sqrt(n / t) * delta
    )
    value = prices(jv.bates(0, 0, 0, 0, 0, lam, nu, delta), Option, STRIKES, maturity=t)
    assert_allclose(value, expected.sum(0), rtol=1e-9)


@pytest.mark.parametrize(("params", "t"), [(DRIMUS, 0.0), (heston(0, 1, 0, 0.5, 0), 1.0)])
def test_no_time_or_no_variance_gives_the_payoff(params, t):
    strikes = np.r_[0, STRIKES[1:]]
    assert_allclose(
        prices(build(params), Option, strikes, maturity=t), np.maximum(1 - strikes, 0), atol=1e-14
    )


def test_curves_and_a_piecewise_mean_level():
    """With no vol of vol the price is Black's, at the integral of the variance."""
    theta = jv.Piecewise([0.5], [0.04, 0.09])
    market = jv.Market(1.0, jv.Curve([1.0, 3.0], [0.02, 0.04]), jv.Curve([0.0, 2.0], [0.0, 0.04]))
    value = prices(jv.heston(0.04, 2.0, theta, 0.0, 0.0), Option, STRIKES, market, maturity=1.5)
    variance = 0.02 + 0.09 - 0.05 * (1 - np.exp(-2)) / 2
    expected = jv.black_price(
        np.exp(-0.005 * 1.5), STRIKES, 1.0, np.sqrt(variance), discount=np.exp(-0.025 * 1.5)
    )
    assert_allclose(value, expected, rtol=1e-10)


def test_implied_vol_inverts_the_price_and_refuses_an_underflow():
    model = build(DRIMUS)
    vols = on_strikes(jv.implied_vol, model, Option, STRIKES, maturity=0.05)
    assert_allclose(
        jv.black_price(1.0, STRIKES, 0.05, vols),
        prices(model, Option, STRIKES, maturity=0.05),
        rtol=1e-8,
    )
    with pytest.raises(jv.JaxvarError, match=r"cannot reach its accuracy for .*strike=1e\+30"):
        on_strikes(jv.implied_vol, model, Option, [1, 1e30], maturity=0.05)


def test_a_surface_as_a_shuffled_list():
    model, times = build(DRIMUS), np.linspace(0.1, 2, 12)
    expected = np.array([prices(model, Option, STRIKES, maturity=t) for t in times])
    order = np.random.default_rng(0).permutation(expected.size)
    t, k = (x.ravel()[order] for x in np.broadcast_arrays(times[:, None], STRIKES))
    assert_allclose(
        jv.price(model, Option(strike=k, maturity=t), UNIT), expected.ravel()[order], rtol=1e-8
    )


def test_jit_and_vmap_with_bad_elements():
    @jax.jit
    @jax.vmap
    def surface(rho, maturity, spot, strike):
        return jv.price(
            build(DRIMUS | {"rho": rho}), Option(strike=strike, maturity=maturity), jv.Market(spot)
        )

    strikes = np.tile(STRIKES, (4, 1))
    strikes[0, 2:4] = -1, np.nan
    value = surface(
        jnp.array([-0.7829, 1.3, 0, 0]),
        jnp.array([1.0, 1, -1, 1]),
        jnp.array([1.0, 1, 1, -1]),
        strikes,
    )
    expected = np.full((4, WIDTH), np.nan)
    expected[0] = np.where(
        strikes[0] > 0, prices(build(DRIMUS), Option, STRIKES, maturity=1.0), np.nan
    )
    assert_allclose(value, expected, rtol=1e-10)


def test_a_rebuilt_model_with_a_bad_value_raises():
    bad = jax.tree.map(lambda x: 2 * x, build(DRIMUS))
    with pytest.raises(jv.JaxvarError, match=r"rho = -1\.5658"):
        prices(bad, Option, STRIKES, maturity=1.0)


def test_new_values_do_not_recompile(caplog):
    prices(build(DRIMUS), Option, STRIKES, maturity=1.0)
    model = jv.heston(jnp.float32(0.25), 1, jnp.array(0.1), np.float64(0.3), 0)
    option = Option(strike=list(range(1, 9)), maturity=2, kind="put")
    with jax.log_compiles(), caplog.at_level("WARNING"):
        jv.price(model, option, jv.Market(3, 0.01), jv.methods.Fourier(tolerance=1e-9))
        assert not caplog.records
        jax.jit(lambda x: x + 1)(1.0)
    assert "Compiling" in caplog.text

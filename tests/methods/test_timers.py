import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import lambertw

import jaxvar as jv
from jaxvar.methods import BernardCui, LiMercurio, MonteCarlo, Timerlets, VarianceClock
from jaxvar.numerics.equations.grid import Resolution
from tests.common import (
    assert_greeks_agree,
    assert_simulation_agrees,
    ci,
    long,
    outside_json,
    slope,
)
from tests.zoo import MODELS

MARKET, NO_RATES = jv.Market(100.0, 0.05, 0.01), jv.Market(100.0)
STRIKES = np.array([90.0, 100.0, 110.0])
HESTON, THREE_HALVES = MODELS["heston"], MODELS["three_halves"]
MILD = jv.heston(0.087, 2.0, 0.09, 0.375, -0.5)
FAR_FROM_FELLER = jv.heston(0.04, 0.5, 0.04, 1.1, -0.9)
OTHERS = ["hull_white", "schobel_zhu", "four_halves", "inverse_gamma", "alpha_hypergeometric"]


def timer(budget=0.06, **terms):
    return jv.TimerOption(strike=STRIKES, budget=budget, **terms)


def test_li_and_mercurio_simulated_values():
    """Li and Mercurio (2015), for rho = -0.5 and eps = 0.375 at one year."""
    value = jv.price(MILD, timer(0.087, maturity=1.0), jv.Market(100.0, 0.015))
    assert_allclose(value, [16.9877, 11.4771, 7.3645], atol=0.005)


def test_every_published_case():
    cases = [c for c in outside_json("reference/published.json") if c["product"] == "timer_option"]
    assert len(cases) > 10
    for case in cases:
        terms, model = case["contract"], jv.heston(**case["params"])
        for t, expected in zip(
            terms["maturity"][::3], np.reshape(case["values"], (-1, 3)), strict=True
        ):
            option = timer(terms["variance_budget"], maturity=t, kind=terms["type"][6:])
            value = jv.price(model, option, jv.Market(**case["market"]))
            assert_allclose(value, expected, atol=case["abs_tol"], err_msg=case["id"])


@pytest.mark.parametrize("name", ["heston", "three_halves", *map(long, OTHERS)])
@pytest.mark.parametrize("rho", [-1.0, -0.3, 0.0])
def test_without_rates_a_perpetual_timer_is_black_at_the_budget(name, rho):
    for kind in ("call", "put"):
        value = jv.price(MODELS[name].replace(rho=rho), timer(kind=kind), NO_RATES)
        assert_allclose(value, jv.black_price(100.0, STRIKES, 0.06, 1.0, kind), rtol=1e-12)


@pytest.mark.parametrize("model", [MILD, HESTON, FAR_FROM_FELLER, long(THREE_HALVES)])
@pytest.mark.parametrize("budget", [0.01, 0.3])
def test_a_long_maturity_is_perpetual(model, budget):
    """The two methods share only the last inversion."""
    for kind in ("call", "put"):
        finite = jv.price(model, timer(budget, maturity=290.0, kind=kind), MARKET)
        assert_allclose(
            finite, jv.price(model, timer(budget, kind=kind), MARKET), rtol=1e-5, atol=1e-5
        )


def test_a_large_budget_is_european():
    european = jv.price(HESTON, jv.EuropeanOption(strike=STRIKES, maturity=1.0), MARKET)
    assert_allclose(jv.price(HESTON, timer(5.0, maturity=1.0), MARKET), european, rtol=1e-7)


@pytest.mark.parametrize(
    ("name", "terms"),
    [
        ("heston", {}),
        ("heston", {"maturity": 0.75}),
        ci("heston", {"maturity": 1.0, "n_obs": 4}),
        long("heston", {"maturity": 1.0, "n_obs": 252, "spent": 0.03, "kind": "put"}),
        long("three_halves", {"maturity": 1.0, "n_obs": 12}),
        long("three_halves", {"maturity": 0.75}),
        long("hull_white", {"maturity": 1.0}),
        long("double_heston", {}),
        *(long(name, {}) for name in ["three_halves", *OTHERS]),
    ],
    ids=str,
)
def test_against_simulation(name, terms, optimised):
    assert_simulation_agrees(MODELS[name], timer(**terms), MARKET)


@pytest.mark.long
@pytest.mark.parametrize(("budget", "maturity"), [(0.006, 1 / 12), (0.02, 0.25)])
def test_a_short_timer_with_dates_and_a_correlation_near_minus_one(budget, maturity, optimised):
    """The grid must spend its nodes where budget is left, and its ends must not amplify."""
    option, method = timer(budget, maturity=maturity, n_obs=21), MonteCarlo(1, 400_000, steps=420)
    assert_simulation_agrees(THREE_HALVES, option, MARKET, method=method)


def test_no_mode_of_a_grid_grows():
    grid = THREE_HALVES.factor_grid(0.25, Resolution(28, budget=0.02))
    for u, w in ((0.5 + 20j, -400 - 1500j), (0.5 + 56j, -400 + 1500j), (0.5 + 56j, -400 - 1500j)):
        assert np.linalg.eigvals(THREE_HALVES.generator(grid, 28, u, w)).real.max() < 0


@pytest.mark.long
@pytest.mark.parametrize("terms", [{}, {"maturity": 1.0, "n_obs": 4}], ids=str)
def test_term_structures_against_simulation(terms, optimised):
    model = HESTON.replace(theta=jv.Piecewise([0.3], [0.05, 0.12]))
    market = jv.Market(100.0, jv.Curve([0.2, 1.0], [0.02, 0.09]), 0.01)
    assert_simulation_agrees(model, timer(**terms), market, paths=200_000)


@pytest.mark.parametrize("terms", [{}, long({"maturity": 0.75})], ids=str)
def test_bernard_and_cui(terms, optimised):
    assert_simulation_agrees(HESTON, timer(**terms), MARKET, method=BernardCui(1))


def test_bernard_and_cui_leave_less_noise_than_plain_simulation():
    errors = [
        jv.price_with_error(HESTON, timer(), MARKET, method(1, paths=10_000)).error
        for method in (BernardCui, MonteCarlo)
    ]
    np.testing.assert_array_less(errors[0], errors[1] / 2)


def heston_expansion(v, kappa, theta, budget, rate):
    """T₀, T₂ and G: Kwok and Zheng (2022), (6.57), (6.59) and (6.63)."""
    z0 = v / theta - 1
    z = lambertw(z0 * np.exp(z0 - kappa * budget / theta)).real
    y = z0 / z
    brace = kappa * (2 * y * y * z * z + y * (2 - 5 * z - 2 * z * z) - 2 - z)
    brace -= rate * (1 + z) * (1 + 2 * y * y * z + y * (2 * z - 3))
    second = (y - 1) * brace / (2 * y * y) + (3 * kappa * z + rate * (2 * z * z + z - 1)) * np.log(
        y
    )
    g = (y * (z - 1) * np.log(y) - (y - 1) * (y * z - 1)) / (kappa**2 * y * (1 + z))
    return np.log(y) / kappa, second / (2 * kappa**3 * (1 + z) ** 3 * theta), g


def three_halves_expansion(v, kappa, theta, budget, rate):
    """(6.67), (6.69) and (6.72), with an exponent and a bracket mended."""
    log, r = kappa * budget, np.exp(kappa * budget)
    level = v + theta * (r - 1)
    second = (1 - 4 * r + (3 - 2 * log) * r * r) * rate / (4 * kappa) + v * (1 + (log - 1) * r)
    second += theta * (4 * (1 - log) * r + (2 * log - 1) * r * r - 3) / 4
    g = -(1 + r * (log - 1)) / (kappa**2 * level)
    return np.log(level / v) / (kappa * theta), second / (kappa * level) ** 2, g


@pytest.mark.parametrize(
    ("model", "expansion"),
    [(MILD, heston_expansion), (THREE_HALVES.replace(eps=3.0, rho=-0.5), three_halves_expansion)],
)
def test_li_and_mercurio_have_their_closed_forms(model, expansion):
    v, kappa, theta, eps, rho = model.params.values()
    first, second, g = expansion(v, kappa, theta, 0.06, 0.05)
    tilted = kappa - rho * eps
    shares = expansion(v, tilted, kappa * theta / tilted, 0.06, 0.01)
    cash, asset = (
        np.exp(-0.05 * (first + eps**2 * second)),
        np.exp(-0.01 * (shares[0] + eps**2 * shares[1])),
    )
    expected = jv.black_price(100 * asset, STRIKES * cash, 0.06 + 2 * eps * rho * 0.04 * g, 1.0)
    assert_allclose(jv.price(model, timer(), MARKET, LiMercurio()), expected, rtol=1e-9)
    assert_allclose(expected, jv.price(model, timer(), MARKET), rtol=5e-3)  # the expansion's error


def test_what_is_spent_comes_off_the_budget():
    fresh = jv.price(HESTON, timer(), MARKET)
    assert_allclose(jv.price(HESTON, timer(0.1, spent=0.04), MARKET), fresh, rtol=1e-12)
    for spent in (0.1, 0.2):
        assert_allclose(jv.price(HESTON, timer(0.1, spent=spent), MARKET), [10, 0, 0], atol=0)
        assert_allclose(jv.price(HESTON, timer(0.1, spent=spent, kind="put"), MARKET), [0, 0, 10])
    assert_allclose(jv.price(HESTON, timer(maturity=0.0), MARKET), [10, 0, 0], atol=0)


@pytest.mark.parametrize(
    ("terms", "t"), [({}, 1.5), ({"maturity": 1.0}, 1.0), ({"maturity": 2.0, "n_obs": 5}, 1.6)]
)
def test_a_constant_volatility_ends_the_timer_at_a_known_time(terms, t):
    expected = jv.black_price(MARKET.forward(t), STRIKES, t, 0.2, discount=MARKET.discount(t))
    assert_allclose(jv.price(jv.black_scholes(0.2), timer(**terms), MARKET), expected, rtol=1e-12)
    if not terms:
        assert_allclose(
            jv.price(jv.heston(0.04, 1, 0.04, 0, 0), timer(), MARKET), expected, rtol=1e-7
        )


def test_the_swap(optimised):
    swap = jv.TimerSwap(budget=0.06, strike=np.array([0.0, 1.0]))
    assert_simulation_agrees(HESTON, swap, MARKET, paths=20_000)
    steady = jv.heston(0.04, 1.0, 0.04, 0.0, 0.0)
    assert_allclose(
        jv.price(steady, swap, MARKET), np.exp(-0.075) * np.array([1.5, 0.5]), rtol=1e-9
    )
    assert jv.fair_strike(steady, jv.TimerSwap(budget=0.06), MARKET) == pytest.approx(1.5, rel=1e-9)


def traded_by_numpy(budget, days):
    """Under Black-Scholes at 30%, with daily closes."""
    returns = (0.04 - 0.045) / 252 + 0.3 / 252**0.5 * np.random.default_rng(0).normal(
        size=(100_000, days)
    )
    last = np.minimum((np.cumsum(returns**2, 1) < budget).sum(1), days - 1)
    spot = 100 * np.exp(np.cumsum(returns, 1)[np.arange(len(last)), last])
    return np.exp(-0.05 * (last + 1) / 252) * np.maximum(spot - STRIKES[:, None], 0)


@pytest.mark.parametrize(
    "terms", [{"maturity": 10 / 252, "n_obs": 10}, {"frequency": 252}], ids=str
)
def test_the_contract_as_traded(terms, optimised):
    option, samples = (
        timer(0.003, trigger="realized", **terms),
        traded_by_numpy(0.003, terms.get("n_obs", 60)),
    )
    value, error = jv.price_with_error(jv.black_scholes(0.3), option, MARKET, MonteCarlo(1))
    assert np.all(abs(value - samples.mean(1)) < 4 * np.hypot(error, samples.std(1) / 100_000**0.5))


def test_a_simulated_greek_sees_the_date_move(optimised):
    """With a few long periods, the budget acts only through the date on which it is spent."""

    def value(budget, method=None):
        return jv.price(HESTON, timer(budget, maturity=1.0, n_obs=4), MARKET, method)

    found = jax.jacfwd(value)(0.06, MonteCarlo(1, paths=200_000, steps=48))
    assert_allclose(found, slope(value, 0.06, 1e-3), rtol=0.1)


@pytest.mark.parametrize(
    ("contract", "method", "rtol"),
    [
        (timer(), None, 1e-5),
        long(timer(maturity=0.75), None, 1e-5),
        long(timer(maturity=1.0, n_obs=4), None, 1e-5),
        long(timer(), LiMercurio(), 1e-7),
        # Differences would also see the noise in the slope on a control, which autodiff holds.
        long(timer(), BernardCui(1, paths=2000, control=False), 1e-4),
        long(jv.TimerSwap(budget=0.06, strike=1.0), None, 1e-5),
    ],
)
def test_greeks_against_finite_differences(contract, method, rtol):
    factors = ["rate", "v0", "eps"] + ["spot"] * isinstance(contract, jv.TimerOption)
    factors += ["time"] * (contract.maturity is not None)
    model, step = (MILD, 1e-7) if isinstance(method, BernardCui) else (HESTON, 1e-3)
    assert_greeks_agree(model, contract, MARKET, factors, method, rtol, step)


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: timer(n_obs=5), "n_obs with a maturity"),
        (lambda: timer(maturity=1, frequency=252), "n_obs with a maturity"),
        (lambda: timer(trigger="realized"), "needs dates"),
        (lambda: timer(-0.1), "budget = -0.1"),
        (lambda: jv.price(HESTON, timer(frequency=252, trigger="realized"), MARKET), "MonteCarlo"),
        (lambda: jv.price(MODELS["bates"], timer(), MARKET), "bates does not offer.*MonteCarlo"),
        (
            lambda: jv.price(HESTON, timer(maturity=1), MARKET, VarianceClock()),
            "use jv.methods.Timerlets",
        ),
        (lambda: jv.price(HESTON, timer(frequency=12), MARKET, Timerlets()), "MonteCarlo"),
        (
            lambda: jv.price(HESTON, timer(frequency=12), MARKET, BernardCui(0)),
            "TimerOption with dates",
        ),
        (lambda: jv.price(HESTON.replace(theta=0.0), timer(), NO_RATES), "variance can die out"),
        (lambda: jv.implied_vol(HESTON, timer(), MARKET), "no implied vol"),
    ],
)
def test_refusals(action, message):
    with pytest.raises(jv.JaxvarError, match=message):
        action()

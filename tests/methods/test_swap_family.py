"""Weighted, corridor, moment and average swaps."""

import functools
import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxvar as jv
from tests.common import assert_greeks_agree, assert_within_sampling_error, long, slope
from tests.zoo import MODELS

MARKET, T, N = jv.Market(100.0, 0.06, 0.01), 0.5, 4
FLAT, MERTON = MODELS["black_scholes"], MODELS["merton"]


def inside(spot):
    return (spot > 92) & (spot <= 108)


def alive(spot):
    return np.cumprod(np.c_[np.ones(len(spot)), spot[:, 1:-1] > 90], 1)


# Each swap's payoff, from the spots s and the log returns r of the paths.
SWAPS = {
    "self-quantoed": (jv.SelfQuantoSwap, {}, lambda s, r: s[:, -1:] / 100 * r**2 / T),
    "skewness": (jv.SkewnessSwap, {}, lambda s, r: r**3 / T),
    "corridor": (
        jv.CorridorSwap,
        {"low": 92, "high": 108, "tested": "end"},
        lambda s, r: inside(s[:, 1:]) * r**2 / T,
    ),
    "conditional": (
        jv.ConditionalSwap,
        {"low": 92, "high": 108, "strike": 0.05},
        lambda s, r: inside(s[:, :-1]) * (r**2 / T - 0.05 / N),
    ),
    "average": (
        jv.VolatilityAverageSwap,
        {},
        lambda s, r: np.sqrt(np.pi / (2 * N * T)) * abs(np.expm1(r)),
    ),
}
SLOW = ("svsj", "three_halves", "time_changed(kou, heston)", "variance_gamma", "hull_white")


@functools.cache
def paths(name):
    steps = 512 if name == "three_halves" else 32  # its third moment has a bias of order 1 / steps
    spot = np.asarray(
        jv.simulate(MODELS[name], MARKET, T, N, paths=40_000, key=3, steps=steps).spot
    )
    return spot, np.diff(np.log(spot))


@pytest.mark.parametrize(
    ("name", "swap"),
    [
        (name, swap) if name == "merton" else long(name, swap)
        for name in ("merton", *SLOW)
        for swap in SWAPS
    ],
)
def test_against_simulated_paths(name, swap):
    kind, terms, payoff = SWAPS[swap]
    value = jv.price(MODELS[name], kind(maturity=T, n_obs=N, **terms), MARKET) / MARKET.discount(T)
    assert_within_sampling_error(value, payoff(*paths(name)).sum(1))


KNOCK_OUT = (
    jv.KnockOutCorridorSwap,
    {"high": 108, "knock_low": 90, "strike": 0.05},
    lambda s, r: alive(s) * ((s[:, :-1] <= 108) * r**2 / T - 0.05 / N),
)


@pytest.mark.parametrize(("kind", "terms", "payoff"), [*SWAPS.values(), KNOCK_OUT])
def test_each_payoff_on_a_path(kind, terms, payoff):
    method = jv.methods.MonteCarlo(5, paths=40_000, steps=N, control=False)
    value, error = jv.price_with_error(FLAT, kind(maturity=T, n_obs=N, **terms), MARKET, method)
    samples = MARKET.discount(T) * payoff(*paths("black_scholes")).sum(1)
    assert abs(value - samples.mean()) < 4 * np.hypot(error, samples.std() / 200)


@pytest.mark.parametrize(
    ("name", "swap"),
    [long(name, swap) for name in ("merton", "heston", "three_halves") for swap in SWAPS],
)
def test_continuous_sampling_against_simulation(name, swap):
    kind, terms, _ = SWAPS[swap]
    contract, method = kind(maturity=T, **terms), jv.methods.MonteCarlo(1, paths=10_000, steps=500)
    value, error = jv.price_with_error(MODELS[name], contract, MARKET, method)
    # The simulation samples 500 times, which moves a mean by up to a five-hundredth of a variance.
    assert abs(jv.price(MODELS[name], contract, MARKET) - value) < 4 * error + 0.1 / 500


def test_only_jumps_give_a_continuous_skewness_swap_a_value():
    swap, (_, lam, nu, delta) = jv.SkewnessSwap(maturity=T), MERTON.params.values()
    assert jv.fair_strike(MODELS["three_halves"], swap, MARKET) == 0
    assert_allclose(jv.fair_strike(MERTON, swap, MARKET), lam * nu * (nu**2 + 3 * delta**2))


def black_scholes_downside(spot, barrier=105.0):
    t, h = T / N * np.arange(1, N), T / N
    below = stats.norm.cdf((np.log(barrier / spot) - 0.03 * t) / (0.2 * np.sqrt(t)))
    return (0.04 * h + (0.03 * h) ** 2) * (below.sum() + (spot <= barrier)) / T


def test_a_corridor_and_its_delta_under_black_scholes():
    swap = jv.CorridorSwap(maturity=T, n_obs=N, high=105.0)
    assert_allclose(jv.fair_strike(FLAT, swap, MARKET), black_scholes_downside(100), rtol=1e-9)
    delta = jv.greeks(FLAT, swap, MARKET, factors=["spot"])["spot"] / MARKET.discount(T)
    assert_allclose(delta, slope(black_scholes_downside, 100.0, 0.1), rtol=1e-7)


@pytest.mark.parametrize("tested", ["end", long("start")])
def test_the_corridors_of_a_partition_add_up_to_the_whole(tested):
    rng = np.random.default_rng(0)
    for _ in range(3):
        model = jv.merton(*rng.uniform([0.1, 0.1, -0.2, 0.02], [0.4, 3, 0.1, 0.2]))
        edges = [1e-3, *np.sort(rng.uniform(70, 130, 2)), 1e6]
        parts = [
            jv.fair_strike(
                model, jv.CorridorSwap(maturity=T, n_obs=N, low=a, high=b, tested=tested), MARKET
            )
            for a, b in itertools.pairwise(edges)
        ]
        whole = jv.fair_strike(model, jv.VarianceSwap(maturity=T, n_obs=N), MARKET)
        assert_allclose(sum(parts), whole, rtol=1e-9)


@pytest.mark.long
def test_up_plus_down_is_the_whole_and_a_conditional_strike_is_the_variance_where_it_is_flat():
    model, terms = MODELS["bates"], {"maturity": T, "n_obs": N}
    up, down = (
        jv.fair_strike(model, jv.CorridorSwap(**terms, **{k: 100}), MARKET) for k in ("low", "high")
    )
    assert_allclose(up + down, jv.fair_strike(model, jv.VarianceSwap(**terms), MARKET), rtol=1e-10)
    strike = jv.fair_strike(FLAT, jv.ConditionalSwap(maturity=T, low=103.0), MARKET)
    assert_allclose(strike, 0.04, rtol=1e-7)


@pytest.mark.ci
def test_a_continuous_corridor_on_a_grid_is_a_strip_of_options(optimised):
    """Carr and Lewis (2004): without jumps or carry, it is 2 ∫ option dK / K² over the corridor."""
    model, market = MODELS["three_halves"], jv.Market(100.0)
    nodes, weights = np.polynomial.legendre.leggauss(16)
    strikes = 110 + 8 * nodes
    calls = jv.price(model, jv.EuropeanOption(strike=strikes, maturity=T), market)
    found = jv.fair_strike(model, jv.CorridorSwap(maturity=T, low=102.0, high=118.0), market)
    assert_allclose(found, 2 / T * (8 * weights * calls / strikes**2).sum(), rtol=1e-6)


@pytest.mark.long
def test_a_continuous_corridor_that_counts_a_jump_where_it_lands_against_simulation():
    model, terms = MODELS["three_halves_jumps"], {"maturity": T, "high": 104.0, "tested": "end"}
    market, method = jv.Market(100.0, 0.03, 0.01), jv.methods.MonteCarlo(0, 20_000)
    found = jv.price(model, jv.CorridorSwap(**terms), market)
    sampled = jv.CorridorSwap(**terms, n_obs=500)
    simulated, error = jv.price_with_error(model, sampled, market, method)
    assert abs(found - simulated) < 4 * error < 0.01 * found


@pytest.mark.long
def test_a_continuous_corridor_with_jumps_on_a_grid_against_the_closed_form():
    model, swap = (
        MODELS["bates"],
        jv.ConditionalSwap(maturity=T, high=104.0, strike=0.05, start=0.1),
    )
    found = jv.price(model, swap, MARKET, jv.methods.Spectral())
    assert_allclose(found, jv.price(model, swap, MARKET), rtol=1e-6)


@pytest.mark.long
@pytest.mark.parametrize(("name", "n_obs"), [("heston", N), ("three_halves", None)])
def test_a_corridors_greeks(name, n_obs):
    swap = jv.CorridorSwap(maturity=T, n_obs=n_obs, low=92.0)
    assert_greeks_agree(MODELS[name], swap, MARKET, ["spot", "v0"], rtol=1e-4, step=1e-2)


@pytest.mark.parametrize("n_obs", [3, None])
def test_a_later_start_is_a_difference_of_two_swaps(n_obs):
    def total(maturity, count, **terms):
        swap = jv.VarianceSwap(maturity=maturity, n_obs=n_obs and count, **terms)
        return jv.fair_strike(MODELS["heston"], swap, MARKET) * (maturity - terms.get("start", 0))

    assert_allclose(total(1.0, 3, start=0.5), total(1.0, 6) - total(0.5, 3), rtol=1e-12)


@pytest.mark.parametrize("name", ["heston", long("three_halves")])
def test_an_option_that_starts_later_against_simulation(name):
    options = jv.VarianceOption(strike=np.array([0.05, 0.1]), start=0.2, maturity=0.3)
    method = jv.methods.MonteCarlo(2, paths=16_000)
    value, error = jv.price_with_error(MODELS[name], options, MARKET, method)
    np.testing.assert_array_less(abs(jv.price(MODELS[name], options, MARKET) - value), 4 * error)


@pytest.mark.parametrize(
    ("kind", "terms", "message"),
    [
        (jv.CorridorSwap, {}, "needs low, high or both"),
        (jv.CorridorSwap, {"low": 2, "high": 1}, "high - low = -1"),
        (jv.CorridorSwap, {"low": 2, "tested": "close"}, "time of the corridor's test"),
        (jv.ConditionalSwap, {"low": 2, "elapsed": 1, "accrued": 0.1}, "elapsed_inside"),
        (jv.KnockOutCorridorSwap, {"low": 2}, "needs knock_low"),
        (jv.MomentSwap, {"order": 1}, "order = 1"),
        (jv.VarianceSwap, {"start": 1}, "maturity - start = 0"),
        (jv.VarianceSwap, {"annualisation": 252}, "needs n_obs"),
        (jv.GammaSwap, {"start": 0.5}, "forward-starting swap needs initial_spot"),
    ],
)
def test_bad_terms_are_named(kind, terms, message):
    with pytest.raises(jv.JaxvarError, match=message):
        kind(maturity=1.0, **terms)

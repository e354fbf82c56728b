"""American options, the figures that are read from futures, and Sepp's hedge."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxvar as jv
from jaxvar.cli.book_file import Instrument
from jaxvar.cli.main import main
from jaxvar.contracts import CATALOGUE
from jaxvar.core.records import fields
from jaxvar.models.adapters.on_grid import needs_grid
from tests import reference
from tests.common import (
    BATES,
    UNIT,
    assert_greeks_agree,
    assert_simulation_agrees,
    ci,
    long,
    outside_json,
)
from tests.zoo import DIRECT, LOG, MODELS, SPIKES

STRIKES, MARKET = np.array([14.0, 18.0, 22.0, 35.0]), jv.Market(100.0, 0.05)
SPIKY = DIRECT["vix_log"]
ONE_FACTOR = [
    "svsj",
    "three_halves",
    "hull_white",
    "bates",
    "vix_square_root",
    "vix_three_halves_jumps",
]


def american(kind="call", t=0.25):
    return jv.AmericanVixOption(strike=STRIKES, maturity=t, kind=kind)


def bermudan(dates, sign, t=0.25):
    """Under a lognormal VIX, by the exact transitions on a fine grid."""
    y, h = np.log(18) + np.linspace(-1.8, 1.8, 1801), t / dates
    mean, deviation = 2.9 + (y - 2.9) * np.exp(-5 * h), 0.7 * np.sqrt(-np.expm1(-10 * h) / 10)
    moves = stats.norm.pdf(y, mean[:, None], deviation)
    moves *= np.exp(-0.05 * h) / moves.sum(1, keepdims=True)
    value = payoff = np.maximum(sign * (np.exp(y)[:, None] - STRIKES), 0)
    for _ in range(dates):
        value = np.maximum(moves @ value, payoff)
    return value[900]


@pytest.mark.parametrize(("kind", "sign"), [("call", 1), ("put", -1)])
@pytest.mark.ci
def test_american_is_the_limit_of_bermudan(kind, sign, optimised):
    dates = np.array([64, 128, 256])
    powers = np.column_stack([np.ones(3), 1 / dates, dates**-1.5])
    limit = np.linalg.solve(powers, [bermudan(n, sign) for n in dates])[0]
    assert_allclose(
        jv.price(SPIKY.replace(lam=0.0), american(kind), MARKET), limit, rtol=1e-4, atol=2e-5
    )


def test_american_with_jumps_against_least_squares_simulation(optimised):
    """Longstaff and Schwartz's (2001) rule, on 100 dates, is a little below the best."""
    vix = np.asarray(jv.simulate(SPIKY, MARKET, 0.25, 100, paths=40_000, key=0).vix)
    cash = np.maximum(vix[:, -1] - 18, 0)
    for level in vix.T[-2:0:-1]:
        cash, inside = cash * np.exp(-0.05 / 400), level > 18
        x = np.log(level[inside])
        stops = level[inside] - 18 > np.polynomial.Polynomial.fit(x, cash[inside], 4)(x)
        cash[np.flatnonzero(inside)[stops]] = level[inside][stops] - 18
    value, error = jv.price(SPIKY, american(), MARKET)[1], cash.std() / 200
    assert -3 * error < value - cash.mean() < 3 * error + 0.02 * value


@pytest.mark.parametrize("name", ["vix_log", long("heston"), *map(long, ONE_FACTOR)])
def test_american_is_never_below_european_or_intrinsic(name, optimised):
    model = (MODELS | DIRECT)[name]
    vix = jv.fair_strike(model, jv.VixFuture(maturity=0.0), MARKET)
    for kind, today in (("call", vix - STRIKES), ("put", STRIKES - vix)):
        for t in (1e-4, 0.01, 0.25, 1.0)[needs_grid(model) :]:  # an hour is too fine for a grid
            european = jv.price(model, jv.VixOption(strike=STRIKES, maturity=t, kind=kind), MARKET)
            slack = 1e-12 if not needs_grid(model) else 1e-5
            assert np.all(
                jv.price(model, american(kind, t), MARKET) >= np.maximum(european, today) - slack
            )


def test_a_call_on_a_vix_that_drifts_up_is_never_exercised(optimised):
    model = jv.vix_log(**LOG | {"kappa": 0.0}, eps=0.7, **SPIKES)
    european = jv.price(model, jv.VixOption(strike=STRIKES, maturity=0.25), MARKET)
    assert_allclose(jv.price(model, american(), MARKET), european, rtol=1e-5)


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "factors"), [("vix_log", ["vix0", "lam"]), ("heston", ["v0", "eps"])]
)
def test_american_greeks(name, factors, optimised):
    model = (MODELS | DIRECT)[name]
    assert_greeks_agree(model, american(), MARKET, ["time", "rate", *factors], rtol=5e-4, step=5e-3)


def test_vvix():
    """Healy (2025), Table 1, and a lognormal VIX."""
    assert jv.price(
        jv.heston(0.0371, 3.449, 0.0497, 1.7522, -0.7558), jv.Vvix(), MARKET
    ) == pytest.approx(231.8, abs=0.1)
    t = 30 / 365
    expected = 70 * np.sqrt(-np.expm1(-10 * t) / (10 * t))
    assert jv.price(SPIKY.replace(lam=0.0), jv.Vvix(), MARKET) == pytest.approx(expected, rel=1e-10)


def test_every_published_vvix():
    cases = [c for c in outside_json("reference/published.json") if c["id"].startswith("healy_vix")]
    values = [jv.price(jv.heston(**case["params"]), jv.Vvix(), MARKET) for case in cases]
    assert_allclose(values, [case["values"][1] for case in cases], atol=0.1)


@pytest.mark.long
@pytest.mark.parametrize("name", ["svsj", "three_halves", "vix_square_root", "vix_log"])
def test_vvix_against_simulation_and_finite_differences(name, optimised):
    model = (MODELS | DIRECT)[name]
    assert_simulation_agrees(model, jv.Vvix(), MARKET, paths=400_000)
    assert_greeks_agree(model, jv.Vvix(), MARKET, ["kappa", "eps"])


def test_the_constant_maturity_future_and_its_roll_yield():
    model, dates = DIRECT["vix_square_root"], {"near": 10 / 365, "far": 38 / 365}
    near, far = (20 - 2 * np.exp(-4 * t) for t in dates.values())
    mix = (8 * near + 20 * far) / 28
    assert jv.price(model, jv.ConstantMaturityFuture(**dates), MARKET) == pytest.approx(
        mix, rel=1e-13
    )
    roll = jv.RollYield(**dates)
    assert jv.price(model, roll, MARKET) == pytest.approx((near - far) * 365 / 28 / mix, rel=1e-11)
    assert_greeks_agree(model, roll, MARKET, ["time", "vix0"])


def test_the_gap_between_the_swap_and_the_vix():
    """Kwok and Zheng (2022), (3.5)."""
    lam, nu, delta = (BATES[name] for name in ("lam", "nu", "delta"))
    expected = 2 * lam * ((nu**2 + delta**2) / 2 + nu + 1 - np.exp(nu + delta**2 / 2))
    assert jv.price(MODELS["bates"], jv.VarianceGap(), MARKET) == pytest.approx(expected, rel=1e-9)
    assert jv.price(MODELS["bates"].replace(lam=0.0), jv.VarianceGap(), MARKET) == pytest.approx(
        0, abs=1e-15
    )


@pytest.mark.parametrize(("name", "state"), [ci("vix_square_root", "vix0"), long("svsj", "v0")])
def test_the_mean_effect_of_a_jump(name, state):
    model, call = (MODELS | DIRECT)[name], jv.VixOption(strike=35.0, maturity=0.1)
    x, weights = reference.panels(np.array([0, 0.5, 2, 6, 30]), order=12)
    after = [
        jv.price(model.replace(**{state: model.params[state] + model.eta * size}), call, UNIT)
        for size in (0, *x)
    ]
    expected = float(np.dot(weights * np.exp(-x), after[1:]) - after[0])
    assert jv.greeks(model, call, UNIT, factors=["jump"])["jump"] == pytest.approx(
        expected, rel=1e-4
    )


@pytest.mark.long
def test_sepps_hedge():
    model, factors = MODELS["svsj"], ["v0", "jump"]
    call, futures = jv.VixOption(strike=40.0, maturity=0.1), jv.VixFuture(maturity=[0.1, 0.4])
    units = jv.hedge_ratios(model, call, [futures], UNIT, factors)
    held, hedge = (
        jv.greeks(model, contract, UNIT, factors=factors) for contract in (call, futures)
    )
    assert_allclose([units @ hedge[k] for k in factors], [held[k] for k in factors], rtol=1e-9)


BOOK = """
[model]
name = "pair(black_scholes, black_scholes)"
sigma = 0.2
sigma_2 = 0.3
correlation = 0.5

[market]
spot = 100
second_spot = 100

[[contract]]
type = "timer_option"
strike = 100
budget = 0.05
spent = 0.01

[[contract]]
type = "TimerSwap"
budget = 0.04
strike = 0.75

[[contract]]
type = "VarianceGap"

[[contract]]
type = "SwitchCorridorSwap"
maturity = 0.1
n_obs = 5
low = 1
method = { name = "MonteCarlo", key = 0, paths = 100 }
"""


def test_a_book(tmp_path, capsys):
    (tmp_path / "book.toml").write_text(BOOK)
    assert main(["price", str(tmp_path / "book.toml"), "--json", "--no-cache"]) == 0
    timer, swap, gap, switch = json.loads(capsys.readouterr().out)["positions"]
    assert timer["maturity"] is None
    assert timer["price"] == pytest.approx(7.9655674554)
    assert (swap["price"], swap["fair_strike"]) == pytest.approx((0.25, 1))
    assert gap["price"] == pytest.approx(0, abs=1e-15)
    assert switch["fair_strike"] == pytest.approx(0.04 + 0.02**2 * 0.02)


def test_every_field_of_every_contract_is_a_key_of_a_book():
    for contract in CATALOGUE.values():
        assert {f.name for f in fields(contract) if f.init} <= Instrument.model_fields.keys()


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: jv.price(MODELS["double_heston"], american(), MARKET), "a single factor"),
        (
            lambda: jv.price(SPIKY, american(), MARKET, jv.methods.MonteCarlo(0)),
            "cannot price an AmericanVixOption; use .*FiniteDifferences",
        ),
        (lambda: jv.price(SPIKY, american(), MARKET, jv.methods.Fourier()), "cannot price"),
        (lambda: jv.RollYield(near=0.1, far=0.2), "maturity - near"),
        (lambda: jv.greeks(SPIKY, jv.Forward(maturity=1), UNIT, factors=["jump"]), "VIX"),
        (
            lambda: jv.greeks(MODELS["svsj"], jv.Forward(maturity=1), UNIT, factors=["jump"]),
            "on the VIX",
        ),
    ],
)
def test_refusals(action, message):
    with pytest.raises(jv.JaxvarError, match=message):
        action()

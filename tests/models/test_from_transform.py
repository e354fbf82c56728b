"""A plain function as a model, and the capabilities that methods ask for."""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxvar as jv
from jaxvar.capabilities import Exponent, JointTransform, Move, Simulation, Transform, offers
from tests.common import DRIMUS, UNIT, WIDTH, ci, long, prices

MARKET = jv.Market(spot=1.0, rate=0.03, dividend=0.01)


def coefficients(t, u, w, b, *, v0, kappa, theta, eps, rho):
    beta = kappa - rho * eps * u
    d = jnp.sqrt(beta**2 - eps**2 * (u * u - u + 2 * w))
    low, high = (beta - d) / eps**2, (beta + d) / eps**2
    g, decay = (low - b) / (high - b), jnp.exp(-d * t)
    constant = kappa * theta * (low * t - 2 / eps**2 * jnp.log((1 - g * decay) / (1 - g)))
    return constant, (low - high * g * decay) / (1 - g * decay)


def textbook(t, u, w, *, v0, kappa, theta, eps, rho):
    beta = kappa - rho * eps * u
    d = jnp.sqrt(beta**2 - eps**2 * (u * u - u + 2 * w))
    g, decay = (beta - d) / (beta + d), jnp.exp(-d * t)
    level = (beta - d) * t - 2 * jnp.log((1 - g * decay) / (1 - g))
    loading = (beta - d) * (1 - decay) / (1 - g * decay)
    return (kappa * theta * level + v0 * loading) / eps**2


def of_price_alone(t, u, *, v0, kappa, theta, eps, rho):
    return textbook(t, u, 0, v0=v0, kappa=kappa, theta=theta, eps=eps, rho=rho)


def lognormal(t, u, w, *, sigma=0.2):
    return sigma**2 * t * (u * (u - 1) / 2 + w)


mine = jv.from_transform(textbook, factors=["v0"])
affine = jv.from_transform(textbook, coefficients=coefficients, factors=["v0"])
HESTON = jv.heston(**DRIMUS)
LINE = np.linspace(0, 1, WIDTH)
CONTINUOUS = {
    "european": jv.EuropeanOption(strike=0.7 + 0.6 * LINE, maturity=0.5),
    "variance swap": jv.VarianceSwap(maturity=0.5),
    "volatility swap": jv.VolatilitySwap(maturity=0.5),
    "variance option": jv.VarianceOption(strike=0.03 + 0.15 * LINE, maturity=0.5),
    "volatility option": jv.VolatilityOption(strike=0.18 + 0.2 * LINE, maturity=0.5, kind="put"),
    "capped swap": jv.VarianceSwap(maturity=0.5, cap=0.2),
    "gamma swap": jv.GammaSwap(maturity=0.5),
}
QUICK = ["european", "variance swap", "volatility swap"]


@pytest.mark.parametrize("name", [k if k in QUICK else ci(k) for k in CONTINUOUS])
def test_a_textbook_transform_gives_hestons_prices(name):
    found, expected = (jv.price(m, CONTINUOUS[name], MARKET) for m in (mine(**DRIMUS), HESTON))
    np.testing.assert_allclose(found, expected, rtol=1e-7)


@pytest.mark.parametrize("name", [ci(k) if i < 4 else long(k) for i, k in enumerate(CONTINUOUS)])
def test_and_its_greeks(name):
    found, expected = (jv.greeks(m, CONTINUOUS[name], MARKET) for m in (mine(**DRIMUS), HESTON))
    for factor, slope in expected.items():
        np.testing.assert_allclose(found[factor], slope, rtol=1e-6, atol=1e-9, err_msg=factor)


@pytest.mark.parametrize(
    "contract",
    [
        jv.VarianceSwap(maturity=0.5, n_obs=126),
        jv.VixFuture(maturity=0.25),
        ci(jv.VixOption(strike=18 + 20 * LINE, maturity=0.25)),
        ci(jv.GammaSwap(maturity=0.5, n_obs=26)),
        long(jv.VarianceOption(strike=0.03 + 0.15 * LINE, maturity=0.75, start=0.25)),
    ],
    ids=lambda contract: contract.label,
)
def test_coefficients_bring_the_vix_and_discrete_swaps(contract):
    found, expected = (jv.price(m, contract, MARKET) for m in (affine(**DRIMUS), HESTON))
    np.testing.assert_allclose(found, expected, rtol=1e-6)


@pytest.mark.ci
def test_it_calibrates_and_hedges():
    maturity, strike = np.repeat([0.25, 1.0], WIDTH), np.tile(0.85 + 0.3 * LINE, 2)
    vols = jv.implied_vol(HESTON, jv.EuropeanOption(strike=strike, maturity=maturity), UNIT)
    quotes = jv.Quotes(maturity=maturity, strike=strike, forward=1.0, bid_vol=vols)
    start = {"v0": 0.04, "kappa": 2.0, "theta": 0.05, "eps": 0.5, "rho": -0.5}
    with np.errstate(all="ignore"):
        fit = jv.calibrate(mine, quotes, start=start)
    assert fit.params == pytest.approx(DRIMUS, rel=1e-4)
    swaps = jv.VolatilitySwap(maturity=0.5), [jv.VarianceSwap(maturity=0.5)]
    found, expected = (jv.hedge_ratios(m, *swaps, MARKET) for m in (fit.model, HESTON))
    np.testing.assert_allclose(found, expected, rtol=1e-4)


@pytest.mark.ci
def test_it_sweeps_and_combines():
    model, swap = jv.from_transform(lognormal)(), jv.VarianceSwap(maturity=1.0)
    rows = jv.sweep(model, swap, UNIT, jv.Scenarios.grid(sigma=[0.1, 0.3])).to_frame()
    np.testing.assert_allclose(rows["value"], [0.01, 0.09])
    assert jv.price(jv.combine(model, jv.black_scholes(0.1)), swap, UNIT) == pytest.approx(0.05)


def test_a_wider_strip_keeps_the_digits_of_far_options():
    model = jv.from_transform(lognormal, exists=lambda t, u, w, *, sigma: u == u)(0.2)
    strikes = np.linspace(2, 5, WIDTH)
    found = prices(model, jv.EuropeanOption, strikes, maturity=0.5)
    np.testing.assert_allclose(found, jv.black_price(1.0, strikes, 0.5, 0.2), rtol=1e-9)


def test_parameters_have_domains_and_broadcast():
    flat = jv.from_transform(lognormal, parameters={"sigma": jv.parameter(0, 5, typical=(0.1, 1))})
    with pytest.raises(jv.JaxvarError, match=r"lognormal: sigma = -1 is outside .*\[0, 5\]"):
        flat(sigma=-1)
    swap = jv.VarianceSwap(maturity=1.0)
    np.testing.assert_allclose(jv.price(flat([0.1, 0.2]), swap, UNIT), [0.01, 0.04])
    traced = jax.jit(lambda sigma: jv.price(flat(sigma), swap, UNIT))(jnp.array([-1.0, 0.2]))
    np.testing.assert_allclose(traced, [np.nan, 0.04])


def drifting(t, u, *, sigma):
    return sigma**2 * t * u * u / 2


def test_a_transform_of_no_martingale_is_nan_when_traced():
    model, forward = jv.from_transform(drifting), jv.Forward(maturity=1.0)
    assert np.isnan(jax.jit(lambda sigma: jv.price(model(sigma), forward, UNIT))(0.2))


def price_of(model, contract):
    return lambda: jv.price(model(**DRIMUS), contract, UNIT)


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: jv.from_transform(drifting)(0.2), "not a martingale's transform.* u = 1 is 0.005"),
        (lambda: jv.from_transform(lambda t, u, *, a: jnp.log(-a) * u)(1), "it gives NaN"),
        (lambda: jv.from_transform(lambda t, u, *, a: jnp.exp(u * u - u))(1), "u = 0 is 1"),
        (lambda: jv.from_transform(lambda t, u: 0 * u), r"a function \(t, u, w, \*"),
        (lambda: jv.from_transform(lambda t, u, *, rate: 0 * u), "cannot be called 'rate'"),
        (lambda: jv.from_transform(textbook, factors=["v"]), "did you mean 'v0'"),
        (lambda: jv.from_transform(textbook, coefficients=coefficients), "names of their factors"),
        (lambda: mine(**DRIMUS, sigma=1), "unknown textbook parameter 'sigma'"),
        (
            lambda: jv.from_transform(textbook, coefficients=coefficients, factors="eps")(**DRIMUS),
            "do not give its transform",
        ),
        (price_of(mine, jv.VixFuture(maturity=1.0)), "needs the law of the VIX, as from affine"),
        (price_of(mine, jv.VarianceSwap(maturity=1.0, n_obs=4)), "transform of a future return"),
        (price_of(mine, jv.TimerOption(strike=1.0, budget=0.04)), "does not offer"),
        (
            price_of(jv.from_transform(of_price_alone), jv.VarianceSwap(maturity=1.0)),
            "needs the joint transform of price and variance, which the model of_price_alone",
        ),
    ],
)
def test_refusals_name_their_cause(action, message):
    with pytest.raises(jv.JaxvarError, match=message):
        action()


class DefinesTransform(jv.Model):
    sigma: float = jv.parameter(low=0, typical=(0.1, 0.3))

    def transform(self, t, u, w=0, b=0):
        return jnp.exp(lognormal(t, u, w, sigma=self.sigma))


def test_a_subclass_that_defines_transform_is_priced():
    model, strikes = DefinesTransform(sigma=0.2), 0.8 + 0.4 * LINE
    found = prices(model, jv.EuropeanOption, strikes, maturity=0.5)
    np.testing.assert_allclose(found, jv.black_price(1.0, strikes, 0.5, 0.2), rtol=1e-9)
    vega = jv.greeks(model, jv.VarianceSwap(maturity=1.0), UNIT, factors=["sigma", "time"])
    assert vega["sigma"] == pytest.approx(0.4)


class OfProtocols(JointTransform, Simulation):
    sigma: float = jv.parameter(low=0, typical=(0.1, 0.3))

    def exponent(self, t, u, w, b):
        return Exponent(lognormal(t, u, w, sigma=self.sigma))

    def stepper(self):
        return lambda state, start, h, noise: ((), Move.diffusive(0, 0, self.sigma**2 * h))


def test_a_model_of_protocols_gets_what_they_allow():
    model, swap = OfProtocols(sigma=0.2), jv.VarianceSwap(maturity=1.0)
    assert jv.price(model, swap, UNIT) == pytest.approx(0.04)
    simulated = jv.price(model, swap, UNIT, jv.methods.MonteCarlo(0, 100))
    assert simulated == pytest.approx(0.04)
    both = functools.partial(offers, jv.combine(model, jv.from_transform(lognormal)()))
    assert both(Transform)
    assert not both(Simulation)
    with pytest.raises(jv.JaxvarError, match=r"needs method=jv\.methods\.MonteCarlo"):
        jv.price(model, dataclasses.replace(swap, n_obs=4), UNIT)

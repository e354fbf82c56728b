"""Exact options on discretely sampled variance, and their approximations."""

import functools

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import jaxvar as jv
from jaxvar import methods
from tests import reference
from tests.common import BOOK_SVSJ, UNIT, WIDTH, assert_within_sampling_error, long, slope
from tests.zoo import MODELS

MARKET = jv.Market(1.0, 0.0319)
HESTON = jv.heston(0.2556**2, 3.8, 0.3095**2, 0.9288, -0.7829)
FLAT, KOU = MODELS["black_scholes"], MODELS["kou"]
STRIKES = np.array([0.02, 0.035, 0.05, 0.066, 0.07, 0.088, 0.12, 0.2])


def puts(model, t, n_obs, strikes=STRIKES, method=None, market=MARKET, kind="put", **terms):
    """Undiscounted."""
    options = jv.VarianceOption(strike=strikes, maturity=t, n_obs=n_obs, kind=kind, **terms)
    return np.asarray(jv.price(model, options, market, method) / market.discount(t))


@functools.cache
def realized(name, t, n_obs):
    paths = jv.simulate(MODELS[name], MARKET, t, n_obs, paths=40_000, key=11, steps=2 * n_obs)
    return (np.diff(np.log(paths.spot)) ** 2).sum(1) / t


def chi_square_put(strike, t, n, sigma=0.2):
    shift, unit = (0.0319 - sigma**2 / 2) ** 2 * t / sigma**2, sigma**2 / n
    below = [stats.ncx2.cdf(strike / unit, n + extra, shift) for extra in (0, 2, 4)]
    return strike * below[0] - unit * (n * below[1] + shift * below[2])


@pytest.mark.parametrize("n", [1, long(21), 1260])
def test_black_scholes_has_the_noncentral_chi_square_law(n):
    strikes = 0.04 * np.exp(np.linspace(-3, 3, WIDTH) / np.sqrt(n))
    for t in (n / 252, 5.0):
        assert_allclose(puts(FLAT, t, n, strikes), chi_square_put(strikes, t, n), rtol=1e-9)


def test_one_variance_gamma_return_is_a_mixture_of_normal_ones():
    """A day's return is nearly an atom, so its transform hardly decays."""
    sigma, theta, nu = MODELS["variance_gamma"].params.values()

    def put(strike, t):
        drift = t * (0.0319 + np.log(1 - theta * nu - sigma**2 * nu / 2) / nu)

        def given(p):
            g = stats.gamma.ppf(p, t / nu, scale=nu) + 1e-300
            m, s, root = drift + theta * g, sigma * np.sqrt(g), np.sqrt(strike * t)
            a, b = np.clip([(-root - m) / s, (root - m) / s], -30, 30)
            edges = s * ((root + m) * stats.norm.pdf(b) + (root - m) * stats.norm.pdf(a))
            return (root**2 - m * m - s * s) * np.diff(stats.norm.cdf([a, b]), axis=0)[0] + edges

        ends = np.geomspace(1e-12, 0.5, 400)
        p, weights = reference.panels(np.r_[0, ends, 1 - ends[-2::-1]])
        return weights @ given(p) / t

    for t in (1 / 252, 0.1, 1.0):
        expected = [put(strike, t) for strike in STRIKES]
        assert_allclose(puts(MODELS["variance_gamma"], t, 1), expected, rtol=1e-7)


def test_volatility_options_and_capped_swaps_under_black_scholes():
    law = stats.ncx2(5, 0.0119**2 * 0.5 / 0.04, scale=0.04 / 5)

    def mean(payoff, kink):
        return sum(law.expect(payoff, lb=a, ub=b, epsabs=1e-13) for a, b in ((0, kink), (kink, 2)))

    terms = {"maturity": 0.5, "n_obs": 5}
    swap = jv.fair_strike(FLAT, jv.VolatilitySwap(**terms), MARKET)
    assert_allclose(swap, mean(np.sqrt, 0.04), rtol=1e-6)
    capped = jv.fair_strike(FLAT, jv.VolatilitySwap(**terms, cap=0.25), MARKET)
    assert_allclose(capped, mean(lambda v: min(np.sqrt(v), 0.25), 0.0625), rtol=1e-6)
    capped = jv.fair_strike(FLAT, jv.VarianceSwap(**terms, cap=0.0625), MARKET)
    assert_allclose(capped, mean(lambda v: min(v, 0.0625), 0.0625), rtol=1e-9)


@pytest.mark.parametrize(
    ("model", "n_obs", "strike", "expected"),
    [
        (HESTON, 21, 0.07, 0.01696965),
        long(HESTON, 5, 0.066, 0.01756155),
        long(HESTON, 252, 0.088, 0.02120326),
        long(jv.svsj(**BOOK_SVSJ), 252, 0.0181, 0.00656728),
    ],
)
def test_against_an_independent_operator_method(model, n_obs, strike, expected):
    assert_allclose(puts(model, n_obs / 252, n_obs, np.full(WIDTH, strike)), expected, atol=1e-8)


QUICK = ("merton", "svsj", "double_heston")


@pytest.mark.parametrize("name", [name if name in QUICK else long(name) for name in MODELS])
def test_against_simulation(name):
    samples = realized(name, 0.1, 21)
    strikes = np.quantile(samples, np.linspace(0.05, 0.95, WIDTH))
    options = jv.VarianceOption(strike=strikes, maturity=0.1, n_obs=21, kind="put")
    several = len(MODELS[name].state_names) > 1
    method = methods.Conditional(0, paths=1000) if several else None
    value, error = jv.price_with_error(MODELS[name], options, MARKET, method)
    payoffs = MARKET.discount(0.1) * np.maximum(strikes[:, None] - samples, 0)
    spread = np.hypot(error, payoffs.std(1) / np.sqrt(len(samples)))
    np.testing.assert_array_less(abs(value - payoffs.mean(1)), 4 * spread)


@pytest.mark.long
@pytest.mark.parametrize("name", ["bns_gamma", "bns_inverse_gaussian"])
def test_half_a_year_of_a_variance_that_only_jumps(name):
    options = jv.VarianceOption(strike=STRIKES[1:], maturity=0.5, n_obs=126, kind="put")
    simulated = jv.price_with_error(MODELS[name], options, MARKET, methods.Conditional(0))
    difference = jv.price(MODELS[name], options, MARKET) - simulated.value
    np.testing.assert_array_less(abs(difference), 4 * simulated.error)


def test_parity_and_convexity_at_random_parameters():
    rng = np.random.default_rng(0)
    for _ in range(4):
        model = jv.heston(*rng.uniform([0.01, 0.5, 0.02, 0.1, -0.95], [0.15, 8, 0.15, 1, 0.5]))
        t, strikes = rng.uniform(0.05, 1), np.linspace(0.02, 0.2, WIDTH)
        put, call = (puts(model, t, 21, strikes, kind=kind) for kind in ("put", "call"))
        fair = jv.fair_strike(model, jv.VarianceSwap(maturity=t, n_obs=21), MARKET)
        assert_allclose(call - put, fair - strikes, atol=1e-9)
        assert np.diff(put, 2).min() > -1e-8


@pytest.mark.long
def test_dense_sampling_tends_to_continuous():
    """The gap is a series in 1 / n, whose first two terms are taken out."""
    values = [puts(HESTON, 0.5, n) for n in (315, 630, 1260)]
    assert_allclose(np.array([1, -6, 8]) / 3 @ values, puts(HESTON, 0.5, None), atol=5e-8)


def test_a_seasoned_option_at_inception_is_a_fresh_one_and_later_one_on_the_rest():
    fresh = puts(FLAT, 0.5, 1)
    assert_allclose(puts(FLAT, 0.5, 1, elapsed=0.0, accrued=0.3), fresh, rtol=1e-11)
    later = puts(FLAT, 0.5, 1, (STRIKES + 0.03) / 2, elapsed=0.5, accrued=0.03)
    assert_allclose(later, fresh / 2, rtol=1e-11)


@pytest.mark.long
def test_a_later_start_with_curves_and_a_piecewise_level_against_simulation():
    model = HESTON.replace(theta=jv.Piecewise([0.33], [0.04, 0.2]))
    market = jv.Market(1.0, jv.Curve([0.2, 0.6], [0.0, 0.3]))
    options = jv.VarianceOption(strike=STRIKES, start=0.2, maturity=0.6, n_obs=4, annualisation=12)
    method = methods.MonteCarlo(0, paths=400_000)
    value, error = jv.price_with_error(model, options, market, method)
    np.testing.assert_array_less(abs(jv.price(model, options, market) - value), 4 * error)


@pytest.mark.parametrize(
    ("model", "factor", "method"),
    [
        (HESTON, "eps", None),
        long(KOU, "eta_down", None),
        long(HESTON, "eps", methods.Saddlepoint()),
        long(HESTON, "eps", methods.PEB()),
        long(HESTON, "v0", methods.Sepp()),
        long(HESTON, "v0", methods.Lian()),
        long(HESTON, "v0", methods.KellerRessel()),
        long(HESTON, "v0", methods.DrimusFarkas()),
        long(FLAT, "sigma", methods.Conditional(0, paths=100)),
    ],
)
def test_greeks_against_finite_differences(model, factor, method):
    options = jv.VarianceOption(strike=STRIKES, maturity=1 / 12, n_obs=21, kind="put")
    value = jv.greeks(model, options, MARKET, method, factors=[factor])[factor]

    def moved(x):
        return jv.price(model.replace(**{factor: x}), options, MARKET, method)

    expected = slope(moved, model.params[factor], 5e-3 * model.params[factor])
    assert_allclose(value, expected, atol=1e-4 * abs(expected).max())


def put_by_transform(transform, t):
    """By the trapezoid rule on one line, for a sum of squares whose transform decays quickly."""
    z = -100 + 10j * (np.arange(6000) + 0.5)
    return (transform(z) / z**2 * np.exp(-z * t * STRIKES[:, None])).real.sum(1) * 10 / np.pi / t


def heston_variation(w, t):
    return reference.transform(HESTON.params, t, 0, w)


def mean_variances(t, n):
    v0, kappa, theta, *_ = HESTON.params.values()
    times = np.linspace(0, t, n + 1)
    return np.diff(theta * times - (v0 - theta) * np.exp(-kappa * times) / kappa)


def test_sepps_formula():
    t, n = 1 / 12, 21
    w = mean_variances(t, n)
    mu = 0.0319 * t / n - w / 2

    def transform(z):
        x = 1 - 2 * np.outer(z, w)
        noise = (z[:, None] * mu**2 / x - np.log(x) / 2).sum(1) - z * w.sum()
        return heston_variation(z, t) * np.exp(noise)

    assert_allclose(
        puts(HESTON, t, n, method=methods.Sepp()), put_by_transform(transform, t), atol=1e-9
    )


def test_lians_formula():
    """E[I²] for a day's integrated variance I is taken from the mean and variance of V."""
    t, n, (v0, kappa, theta, eps, _) = 1 / 12, 21, HESTON.params.values()
    h, w = t / n, mean_variances(t, n)
    decay = np.exp(-kappa * h * (np.arange(n) + 1 / 3))
    spread = eps**2 / kappa * (1 - decay) * (v0 * decay + theta * (1 - decay) / 2)
    squares, c = (w**2 + h**2 * np.exp(-2 * kappa * h / 6) * spread).sum(), 0.0319 * h
    mean = t * float(jv.fair_strike(HESTON, jv.VarianceSwap(maturity=t, n_obs=n), MARKET))

    def transform(z):
        exponent = z * (mean + (c - 1) * w.sum()) + squares * z * z * (1 - 2 * c + 4 * z * c * c)
        return np.exp(exponent) * heston_variation(z * (1 - c + 2 * z * c * c), t)

    assert_allclose(
        puts(HESTON, t, n, method=methods.Lian()), put_by_transform(transform, t), atol=1e-6
    )


def test_drimus_and_farkas_formulas():
    t, n = 1 / 12, 21
    density = put_by_transform(lambda z: heston_variation(z, t) * z**2, t) * t**2
    expected = put_by_transform(lambda z: heston_variation(z, t), t) + STRIKES**2 * density / n
    assert_allclose(puts(HESTON, t, n, method=methods.DrimusFarkas()), expected, atol=1e-8)

    daily = np.diff(jv.simulate(HESTON, MARKET, t, n, paths=40_000, key=11, steps=2 * n).variation)
    gap, deviation = STRIKES[:, None] - daily.sum(1) / t, np.sqrt(2 * (daily**2).sum(1)) / t
    samples = gap * stats.norm.cdf(gap / deviation) + deviation * stats.norm.pdf(gap / deviation)
    method = methods.Conditional(0, paths=40_000, scheme="simplified")
    assert_within_sampling_error(puts(HESTON, t, n, method=method), samples)


def test_under_black_scholes_each_scheme_has_its_order_of_accuracy():
    """There Sepp's law is exact, and the conditional law is the law. One strike is the mean."""
    t, n = 0.5, 10
    strikes = (0.04 + 0.0119**2 * t / n) * np.array([0.4, 0.7, 0.99, 1, 1.01, 1.3, 2, 3])
    for method, tolerance in [
        (methods.Conditional(0, paths=100), 1e-7),
        (methods.Conditional(0, paths=100, scheme="classical", order=2), 1e-6),
        (methods.Conditional(0, paths=100, scheme="classical", order=1), 2e-5),
    ]:
        assert_allclose(
            puts(FLAT, t, n, strikes, method), chi_square_put(strikes, t, n), atol=tolerance
        )


def test_volatility_swaps_by_saddlepoint():
    swap, exact = (
        jv.VolatilitySwap(maturity=0.5, n_obs=10),
        0.2 * np.sqrt(0.2) * special.poch(5, 0.5),
    )
    market = jv.Market(1.0, 0.02)  # no drift in the log price
    t = 15 / 13  # the saddlepoint of -5 ln(1 - t / 5) - 1.5 ln t
    first = np.sqrt(2) / 4 * (1 - t / 5) ** -5 / np.sqrt(t**3 * 5 / (5 - t) ** 2 + 1.5 * t)
    assert_allclose(jv.fair_strike(FLAT, swap, market, methods.Saddlepoint(order=1)), 0.2 * first)
    method = methods.Conditional(0, paths=100)
    assert_allclose(jv.fair_strike(FLAT, swap, market, method), exact, rtol=1e-5)


def test_small_time_limits():
    """Keller-Ressel and Muhle-Karbe (2013), (2.7) and (2.10), at the relative strike k."""
    n, k, diffusive = 5, np.linspace(0.3, 1.7, WIDTH), 0.09
    jumps = 2 * 3.97 * (0.15 / 16.6667**2 + 0.85 / 100)
    x, gap = k * (1 + jumps / diffusive), diffusive * (k - 1) + jumps * k
    q = 2 / n / special.gamma(n / 2) * (n / 2 * x * np.exp(-x)) ** (n / 2)
    expected = {
        n: jumps + diffusive * q + gap * (special.gammainc(n / 2, x * n / 2) - 1),
        None: jumps + np.maximum(-gap, 0),
    }
    for n_obs, value in expected.items():
        found = puts(KOU, 1.0, n_obs, k * (diffusive + jumps), methods.SmallTime(), kind="call")
        assert_allclose(found, value, rtol=1e-12)


@pytest.mark.parametrize("power", [0.5, long(1.0), long(1.9)])
def test_the_transform_of_power_variation(power):
    s, law = np.array([0.0, 0.3, 3.0]), stats.norm(0.0119 / 4, 0.1)

    def one(s):
        return sum(
            integrate.quad(lambda r: np.exp(-s * abs(r) ** power) * law.pdf(r), *ends)[0]
            for ends in ((-2, 0), (0, 2))
        )

    value = jv.power_variation_transform(FLAT, s, power, 1.0, 4, MARKET)
    assert_allclose(value, [one(x) ** 4 for x in s], atol=1e-7)


@pytest.mark.long
def test_power_variation_with_jumps_against_simulation():
    spot = jv.simulate(KOU, MARKET, 1.0, 4, paths=100_000, key=0, steps=4).spot
    samples = np.exp(-2 * abs(np.diff(np.log(spot))).sum(1))
    assert_within_sampling_error(jv.power_variation_transform(KOU, 2.0, 1, 1.0, 4, MARKET), samples)


def test_it_lowers_for_accelerators():
    option = jv.VarianceOption(strike=0.1, maturity=1.0, n_obs=21)
    exported = jax.export.export(jax.jit(jv.price), platforms=("cuda", "tpu"))(HESTON, option, UNIT)
    assert "custom_call" not in exported.mlir_module()


@pytest.mark.parametrize(
    ("model", "method", "terms", "message"),
    [
        (HESTON, methods.Exact(), {"n_obs": None}, "continuous sampling"),
        (MODELS["double_heston"], methods.Exact(), {}, "a single factor.*Galerkin"),
        (MODELS["three_halves"], methods.PEB(), {}, "affine coefficients"),
        (MODELS["hull_white"], methods.Sepp(), {}, "joint transform"),
        (KOU, methods.Lian(), {}, "without jumps"),
        (KOU, methods.Conditional(0, scheme="simplest"), {}, "without jumps"),
        (HESTON, methods.PEB(), {"start": 0.5}, "starts later"),
    ],
)
def test_what_a_method_lacks_is_named(model, method, terms, message):
    with pytest.raises(jv.JaxvarError, match=message):
        jv.price(
            model,
            jv.VarianceOption(**{"strike": 0.1, "maturity": 1, "n_obs": 2} | terms),
            UNIT,
            method,
        )

"""Special functions against mpmath, over the range that the models reach."""

import jax
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import jaxvar as jv
from jaxvar.numerics.random.levy_tails import tail_rates
from jaxvar.numerics.random.variates import gamma_quantile
from jaxvar.numerics.smoothing import smoothed
from jaxvar.numerics.special.functions import log_macdonald
from jaxvar.numerics.special.kummer import log_kummer, noncentral_gamma

N = 200


def log_uniform(rng, low, high):
    return np.exp(rng.uniform(np.log(low), np.log(high), N))


def kummer(alpha, beta, z):
    alpha, beta, z = mp.mpc(alpha), mp.mpc(beta), mp.mpmathify(z)
    series = mp.hyp1f1(alpha, alpha + beta, -z, maxterms=10**5, maxprec=20_000)
    return mp.gamma(beta) * mp.rgamma(alpha + beta) * z**alpha * series


@pytest.fixture(autouse=True)
def _digits():
    with mp.workdps(30):
        yield


def three_halves_arguments():
    """From one day to ten years, on lines through log prices, variations, or both."""
    rng = np.random.default_rng(0)
    eps, kappa, t = (log_uniform(rng, *r) for r in ((1, 30), (0.1, 100), (1 / 365, 10)))
    v0, theta = log_uniform(rng, 0.01, 1), log_uniform(rng, 0.02, 0.5)
    rho, kind = rng.choice([-1, -0.99, -0.5, 0], N), rng.integers(3, size=N)
    scale = t * v0
    u = (kind != 1) * (rng.uniform(0, 1, N) + 1j * log_uniform(rng, 0.01, 10) / np.sqrt(scale))
    w = (kind != 0) * (-log_uniform(rng, 0.01, 10) + 1j * log_uniform(rng, 0.01, 100)) / scale
    k = 0.5 + (kappa - rho * eps * u) / eps**2
    c = np.sqrt(k * k - (u * (u - 1) + 2 * w) / eps**2)
    return c - k, 1 + c + k, 2 * kappa * theta / (eps**2 * v0 * np.expm1(kappa * theta * t))


def test_kummer_over_the_range_of_the_three_halves_model():
    arguments = three_halves_arguments()
    expected = np.array([complex(kummer(*x)) for x in zip(*arguments, strict=True)])
    assert arguments[2].min() < 1e-10 < 1e3 < arguments[2].max()
    assert_allclose(np.exp(log_kummer(*arguments)), expected, rtol=2e-12, atol=1e-30)


def test_kummer_is_differentiable_in_every_argument():
    arguments = three_halves_arguments()
    slopes = jax.jit(lambda steps: jax.jvp(log_kummer, arguments, steps)[1])
    for i, x in enumerate(arguments):
        found = slopes(tuple(x if j == i else 0 * y for j, y in enumerate(arguments)))
        for n in range(8):

            def scaled(h, i=i, n=n):
                return kummer(*(y[n] * (1 + h * (j == i)) for j, y in enumerate(arguments)))

            expected = complex((scaled(mp.mpf(1e-10)) - scaled(mp.mpf(-1e-10))) / scaled(0) / 2e-10)
            assert found[n] == pytest.approx(expected, rel=1e-9, abs=1e-12)


def test_the_confluent_function_where_others_fail():
    """1F1(-1/4; 5/4; x) on a circle of radius 50, and far down the real axis."""
    a, b = -0.25, 1.25

    def left(a, x):
        return (
            np.exp(log_kummer(a + 0 * x, b - a, -x))
            * (-x) ** -a
            * special.gamma(b)
            / special.gamma(b - a)
        )

    x = -np.geomspace(1e-3, 1000, N)
    assert_allclose(left(a, x), [float(mp.hyp1f1(a, b, y)) for y in x], rtol=1e-12)
    x = -50 * np.exp(0.5j * np.pi * np.linspace(-1, 1, 21))
    assert_allclose(left(a, x), [complex(mp.hyp1f1(a, b, y)) for y in x], rtol=1e-12)
    # Kummer's transformation gives the right half of the circle.
    right = np.exp(-x) * left(b - a, x)
    assert_allclose(right, [complex(mp.hyp1f1(a, b, -y)) for y in x], rtol=1e-12)


def test_macdonald():
    rng = np.random.default_rng(1)
    order = rng.choice([-1, 1], N) * log_uniform(rng, 1e-3, 50)
    z = log_uniform(rng, 1e-6, 1e6) * np.exp(3j * np.pi / 8 * rng.uniform(-1, 1, N))
    expected = np.array([complex(mp.log(mp.besselk(*x))) for x in zip(order, z, strict=True)])
    error = abs(np.exp(log_macdonald(order, z) - expected) - 1)
    np.testing.assert_array_less(error, 1e-14 * (1 + abs(expected)))
    ray = np.geomspace(20, 80, N) * np.exp(1.1j)
    assert abs(np.diff(log_macdonald(np.full(N, 45.0), ray).imag)).max() < 1  # no branch jumps


@pytest.mark.parametrize(
    ("shape", "z"), [(1.01, 0.01), (2.6, 1e-9), (2.6, 3), (2.6, 1e5), (1e6, 3e5)]
)
def test_noncentral_gamma_has_its_laplace_transform(shape, z):
    x, mass = jax.jit(noncentral_gamma, static_argnums=2)(shape, float(z), 160)
    s = np.array([0.1, 1, 5]) / (shape + z)
    expected = np.exp(-shape * np.log1p(s) - z * s / (1 + s))
    assert_allclose(np.exp(-np.outer(s, x)) @ mass, expected, rtol=1e-11)


def test_smoothing_is_right_or_says_that_it_is_not():
    """For 1 / (p - x) the mean is ∫ exp(-p y + w y²) dy."""
    rng = np.random.default_rng(2)
    p = 7 + 1j * rng.normal(size=N) * log_uniform(rng, 0.1, 100) * (np.arange(N) % 2)
    w = -log_uniform(rng, 1e-6, 1e8) * np.exp(1.57j * rng.uniform(-1, 1, N))
    value, error = jax.jit(lambda p, w: smoothed(lambda x: 1 / (p - x), w, [p], []))(p, w)
    expected = np.sqrt(-np.pi / w) / 2 * special.erfcx(p / (2 * np.sqrt(-w)))
    np.testing.assert_array_less(abs(value - expected), error + 1e-14)
    assert error[::2].max() < 1e-11


def test_tails_of_the_levy_measure_from_the_cumulant():
    x = np.geomspace(1e-6, 25, 9)
    for y in (-0.5, 0.0, 1.0, 1.8):
        model = jv.cgmy(C=0.7, G=3.0, M=9.0, Y=y)
        found = jax.jit(lambda m: tail_rates(m.cumulant, m.M, np.geomspace(1e-6, 25, 9)))(model)
        assert_allclose(found, [0.7 * 9**y * float(mp.gammainc(-y, s)) for s in x], rtol=1e-8)


def test_gamma_quantile():
    z = np.linspace(-4, 4, 17)
    for shape in (0.6, 2.1, 1e6):
        found = jax.jit(lambda a: gamma_quantile(a)(np.linspace(-4, 4, 17)))(shape)
        assert_allclose(found, stats.gamma.ppf(stats.norm.cdf(z), shape), rtol=1e-4)

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxvar as jv
from jaxvar.methods import MonteCarlo
from tests.common import UNIT, WIDTH, assert_within_sampling_error, ci, prices, slope
from tests.zoo import MODELS

HESTON, MERTON, FLAT = MODELS["heston"], MODELS["merton"], MODELS["black_scholes"]
MARKET = jv.Market(1.0, 0.05, 0.01)
METHOD = MonteCarlo(jax.random.key(7), paths=16_000, steps=32)
CALLS = jv.EuropeanOption(strike=np.linspace(0.8, 1.2, WIDTH), maturity=0.5)


class GeometricAsian(jv.PathContract):
    continuous = True

    def observe(self, total, period):
        return total + jnp.log(period.spot) / self.n_obs

    def payoff(self, total, last):
        return jnp.maximum(jnp.exp(total) - self.strike, 0)


class Digital(jv.PathContract):
    barrier: float

    def payoff(self, total, last):
        return last.spot > self.barrier


def assert_covers(estimate, expected):
    np.testing.assert_array_less(abs(estimate.value - expected), 4 * estimate.error)


@pytest.mark.parametrize(
    "contract",
    [
        CALLS,
        jv.VolatilityOption(strike=CALLS.strike / 4, maturity=0.25, elapsed=0.1, accrued=0.03),
        jv.VolatilitySwap(maturity=0.25, strike=0.2, elapsed=0.1, accrued=0.03),
        jv.VixOption(strike=np.linspace(15, 40, WIDTH), maturity=0.5, kind="put"),
        jv.GammaSwap(maturity=0.5),
    ],
    ids=lambda contract: contract.label,
)  # fmt: skip
def test_against_the_transform(contract):
    assert_covers(
        jv.price_with_error(HESTON, contract, MARKET, METHOD), jv.price(HESTON, contract, MARKET)
    )


def test_the_standard_error_is_the_spread_over_keys_and_variance_reduction_lowers_it():
    def run(key, **options):
        method = MonteCarlo(key, paths=10_000, steps=1, **options)
        return jv.price_with_error(FLAT, CALLS, MARKET, method)

    values, errors = np.array([run(key) for key in range(200)]).transpose(1, 0, 2)
    assert_allclose(values.std(0), errors.mean(0), rtol=0.2)
    exact = jv.black_price(
        MARKET.forward(0.5), CALLS.strike, 0.5, 0.2, "call", MARKET.discount(0.5)
    )
    assert_within_sampling_error(exact, values.T)
    assert np.all(errors[0] < 0.6 * run(0, antithetic=False, control=False).error)
    assert np.array_equal(run(3).value, run(jax.random.key(3)).value)


def test_a_users_own_contract_and_its_delta():
    n = np.arange(1, 7) / 6
    mean, variance = (0.04 - 0.02) * n.mean(), 0.04 * np.minimum.outer(n, n).mean()

    def exact(spot):
        forward = spot * np.exp(mean + variance / 2)
        return jv.black_price(forward, 1.02, 1.0, np.sqrt(variance), "call", np.exp(-0.05))

    def estimate(spot):
        asian = GeometricAsian(maturity=1.0, strike=1.02, n_obs=6)
        value, error = jv.price_with_error(FLAT, asian, jv.Market(spot, 0.05, 0.01), METHOD)
        return value, error

    (value, error), delta = jax.value_and_grad(estimate, has_aux=True)(1.0)
    assert abs(value - exact(1.0)) < 4 * error
    assert delta == pytest.approx(slope(exact, 1.0, 1e-3), rel=0.02)


def test_a_discontinuous_payoff_has_a_price_but_no_derivative():
    digital = Digital(maturity=1.0, barrier=1.1)
    exact = np.exp(-0.05) * stats.norm.cdf((0.02 - np.log(1.1)) / 0.2)
    assert_covers(jv.price_with_error(FLAT, digital, MARKET, METHOD), exact)
    with pytest.raises(jv.JaxvarError, match="cannot differentiate a Digital"):
        jv.greeks(FLAT, digital, MARKET, METHOD)
    with pytest.raises(jv.JaxvarError, match="no second derivatives"):
        jv.greeks(FLAT, CALLS, MARKET, METHOD, order=2, factors=["spot"])


@pytest.mark.parametrize(
    ("model", "factors"),
    [(MERTON, ["lam", "nu", "time"]), (HESTON, ["v0", "eps"]), (MODELS["variance_gamma"], ["nu"])],
    ids=["jump counts", "quadratic-exponential", "largest jumps"],
)
def test_greeks_are_not_biased(model, factors):
    def exact(name):
        if name == "time":
            return -slope(
                lambda t: prices(model, jv.EuropeanOption, CALLS.strike, maturity=t), 0.5, 1e-3
            )
        return slope(
            lambda x: jv.price(model.replace(**{name: x}), CALLS, UNIT), model.params[name], 1e-3
        )

    methods = [MonteCarlo(key, paths=2000, steps=24) for key in range(20)]
    samples = [jv.greeks(model, CALLS, UNIT, method, factors=factors) for method in methods]
    for name in factors:
        assert_within_sampling_error(exact(name), np.array([s[name] for s in samples]).T)


def test_a_rate_of_zero_sees_no_jump_so_its_derivative_is_refused():
    method = MonteCarlo(0, paths=2000, steps=24)
    with pytest.raises(jv.JaxvarError, match="no finite derivatives"):
        jv.greeks(MERTON.replace(lam=0), CALLS, UNIT, method, factors=["lam", "nu", "time"])


def test_paths_refuse_a_derivative_in_the_jump_rate():
    def mean(lam):
        return jv.simulate(MERTON.replace(lam=lam), UNIT, 1.0, 2, paths=10, key=0).spot.mean()

    with pytest.raises(jv.JaxvarError, match="number of jumps"):
        jax.grad(mean)(0.5)


def test_the_variance_keeps_its_mean_far_below_fellers_condition():
    def variances(model):
        paths = jv.simulate(model, UNIT, 10.0, 5, paths=4000, key=1, steps=120)
        return paths.variance[:, -1].mean() + jnp.log(paths.spot).mean(), paths

    gradient, paths = jax.grad(variances, has_aux=True)(jv.heston(0.04, 0.5, 0.04, 1.1, 0.1))
    assert np.isfinite([*gradient.params.values(), paths.spot.sum()]).all()
    assert_within_sampling_error(0.04, np.asarray(paths.variance).T[1:])


def test_the_last_step_ends_at_maturity():
    paths = jv.simulate(FLAT, MARKET, 1.0, 4, paths=1000, key=2, steps=4, antithetic=True)
    assert_allclose(paths.times, [0, 0.25, 0.5, 0.75, 1])
    assert_allclose(paths.variation, np.tile(0.04 * paths.times, (1000, 1)))
    assert_allclose(np.log(paths.spot).mean(0), 0.02 * paths.times, atol=1e-12)


def test_memory_grows_with_neither_paths_nor_steps():
    def memory(paths, n_obs):
        swap, method = jv.VarianceSwap(maturity=1.0, n_obs=n_obs), MonteCarlo(0, paths=paths)
        compiled = jax.jit(jv.price).lower(FLAT, swap, UNIT, method).compile()
        return compiled.memory_analysis().temp_size_in_bytes

    assert memory(2**24, 2520) == memory(2**14, 21) < 2**21


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: MonteCarlo(None), "key must be one jax.random.key"),
        (lambda: MonteCarlo(jax.random.split(jax.random.key(0))), "key must be one"),
        (lambda: MonteCarlo(0, paths=1e5), "paths = 100000.0 must be a whole number"),
        (lambda: MonteCarlo(0, steps=0), "steps = 0"),
        (lambda: jv.price(FLAT, Digital(maturity=1, barrier=1), UNIT), "needs method=.*MonteCarlo"),
        (lambda: jv.price(FLAT, jv.PathContract(maturity=1), UNIT, METHOD), "no payoff on a path"),
        (lambda: jv.simulate(FLAT, UNIT, 1, 2, paths=5, key=0, antithetic=True), "must be even"),
        (lambda: jv.simulate(FLAT, UNIT, [1, 2], 2, paths=5, key=0), "use jax.vmap"),
    ],
)
def test_bad_input_is_named(action, message):
    with pytest.raises(jv.JaxvarError, match=message):
        action()


RARE = {"kappa": 3, "eps": 0.55, "rho": -0.75, "nu": -0.09, "delta": 0.1, "eta": 0.7, "rho_j": -0.2}


@pytest.mark.parametrize("method", [MonteCarlo(0, 10_000), ci(jv.methods.Conditional(0))])
def test_jumps_that_a_plain_sample_would_miss_are_priced(method):
    """One path in 8400 jumps. The exact price is 0.02006."""
    model = jv.svsj(v0=0.02, theta=0.03, lam=0.03, **RARE)
    swap = jv.VarianceSwap(maturity=1 / 252, n_obs=1, cap=0.25)
    value, error = jv.price_with_error(model, swap, UNIT, method)
    assert abs(value - 0.02006) < 3 * error + 6e-5
    assert error < 6e-4


@pytest.mark.ci
def test_an_option_that_only_a_rare_jump_reaches():
    model = jv.merton(sigma=0.1, lam=0.002, nu=-0.3, delta=0.1)
    put = jv.EuropeanOption(strike=0.8, maturity=0.02, kind="put")
    value, error = jv.price_with_error(model, put, UNIT, MonteCarlo(0, 100_000))
    assert abs(value - jv.price(model, put, UNIT)) < 3 * error
    assert value == pytest.approx(float(jv.price(model, put, UNIT)), rel=0.2)


def test_an_option_that_no_path_reaches_has_an_error():
    call = jv.EuropeanOption(strike=2.2, maturity=1.0)
    value, error = jv.price_with_error(FLAT, call, UNIT, MonteCarlo(0, 1000))
    assert value == 0
    assert jv.black_price(1.0, 2.2, 1.0, FLAT.sigma) < error < 1e-3


@pytest.mark.ci
def test_simulated_greeks_have_standard_errors():
    call, plain = (
        jv.EuropeanOption(strike=1.0, maturity=1.0),
        {"antithetic": False, "control": False},
    )
    found = jv.greeks_with_error(FLAT, call, UNIT, MonteCarlo(0, 32_000, **plain), factors=["spot"])
    # A path's delta is S 1{S > 1}, whose moments are known.
    first, second = (
        np.exp(n * (n - 1) * FLAT.sigma**2 / 2) * jax.scipy.stats.norm.cdf((n - 0.5) * FLAT.sigma)
        for n in (1, 2)
    )
    value, error = found["spot"]
    assert error == pytest.approx(float(np.sqrt((second - first**2) / 32_000)), rel=0.35)
    assert abs(value - first) < 4 * error
    assert jv.greeks_with_error(FLAT, jv.Forward(maturity=1.0), UNIT)["spot"] == (1, None)

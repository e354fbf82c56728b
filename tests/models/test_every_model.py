"""One suite over every model. Each model's transform is compiled once, with its gradient."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from numpy.testing import assert_allclose

import jaxvar as jv
from jaxvar.models.adapters.on_grid import needs_grid
from jaxvar.models.catalogue import CATALOGUE, factory_named
from jaxvar.models.vix_law import TabulatedVix
from jaxvar.numerics.autodiff import derivative
from tests.common import DRIMUS, SVSJ, UNIT, assert_within_sampling_error, slope
from tests.zoo import CGMY, DIRECT, GARCH, JUMPS, KOU, MODELS, ROOT, THREE_HALVES

EVERY = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
T, BATCH = 0.25, 4
U = np.array([0.5 + 6j, 0.2 - 15j, 0, 0.3 + 2j])
W = np.array([0, 0, -20 + 50j, -5 + 9j])
B = np.array([0, 0, 0, -2 + 3j])


def loading(model, b):
    """Under 3/2 a loading on V takes the grid, which has its own tests."""
    return 0 if "three_halves" in model.label else b


@functools.partial(jax.jit, static_argnums=0)
def _batch(unravel, points, direction, t, u, w, b):
    def one(point, t, u, w, b):
        def transform(x):
            model = unravel(x)
            return model.transform(t, u, w, loading(model, b))

        return jax.jvp(transform, (point,), (direction,))

    return jax.vmap(one)(points, t, u, w, b)


def evaluate(model, t=T, u=U, w=W, b=B, steps=0.0):
    """The transform, and its derivative in one direction, at parameters moved that way."""
    point, unravel = ravel_pytree(model)
    direction = np.asarray(point) * np.random.default_rng(0).uniform(0.3, 1, point.size)
    points = point + np.broadcast_to(steps, BATCH)[:, None] * direction
    arguments = (np.broadcast_to(x, BATCH).astype(complex) for x in (u, w, b))
    times = np.broadcast_to(t, BATCH).astype(float)
    return np.array(_batch(unravel, points, direction, times, *arguments))


def test_every_named_model_is_in_the_suite():
    assert set(CATALOGUE) <= set(MODELS | GARCH | DIRECT)
    assert all(getattr(jv, name) is factory for name, factory in CATALOGUE.items())


@EVERY
def test_the_forward_is_a_martingale(model):
    value = evaluate(model, [1 / 365, 10, 0, 5], [1, 1, 1, 0], 0, 0)[0]
    assert_allclose(value, 1, atol=1e-12)


@EVERY
def test_the_derivative_against_finite_differences(model):
    """The direction moves every parameter, each by its own amount.

    A grid moves with the parameters, so there the differences also see its error change.
    """
    expected = slope(lambda h: evaluate(model, steps=h)[0], 0.0, 1e-3)
    assert_allclose(
        evaluate(model)[1], expected, rtol=1e-7 if not needs_grid(model) else 1e-5, atol=1e-9
    )


@EVERY
def test_the_transform_against_simulation(model):
    paths = jv.simulate(model, UNIT, T, 1, paths=20_000, key=5, steps=24)
    x, variation, v = np.log(paths.spot[:, 1]), paths.variation[:, 1], paths.variance[:, 1]
    samples = np.exp(np.outer(U, x) + np.outer(W, variation) + np.outer(loading(model, B), v))
    for part in (np.real, np.imag):
        noise = 1e-12 * np.resize([1, -1], len(x))  # a Black-Scholes variation has none
        assert_within_sampling_error(part(evaluate(model)[0]), part(samples) + noise)


@pytest.mark.parametrize("model", [m for m in MODELS.values() if not needs_grid(m)], ids=repr)
def test_first_moments_and_the_plain_transform_against_the_joint_one(model):
    """Prices use special forms: the transform without w and b, and its first derivatives."""
    window = 30 / 365

    @jax.jit
    def special(model):
        vix = model.squared_vix(T, window)
        if isinstance(vix, TabulatedVix):
            mean = vix.masses @ vix.values
        else:
            mean = derivative(lambda z: vix.cumulant(z).value.real)(0.0)
        return model.transform(T, U), model.mean_quadratic_variation(T, 1), mean

    def rate(t, u, du, dw):
        """The transform is real on the real axis, so an imaginary step differentiates it."""
        steps = np.array([1, 2, 3, 4]) * 2e-3j
        values = evaluate(model, t, u + du * steps, dw * steps, 0)[0].imag / steps.imag
        return values @ [8 / 5, -4 / 5, 8 / 35, -1 / 35]

    plain, variation, squared_vix = special(model)
    assert_allclose(plain, evaluate(model, w=0, b=0)[0], rtol=1e-9)
    # Under 3/2 the variation has few moments, which limits the extrapolation.
    assert_allclose(variation, rate(T, 1, 0, 1), rtol=1e-7)
    drift = rate(T + window, 0, 1, 0) - rate(T, 0, 1, 0)
    assert_allclose(squared_vix, -2 * drift / window, rtol=1e-7)


def reciprocal_of(v0, kappa, theta, eps, rho):
    """The square-root process that is 1 / V under 3/2."""
    return 1 / v0, kappa * theta, (kappa + eps**2) / (kappa * theta), eps, -rho


def gamma_as_cgmy(sigma, theta, nu):
    root = np.sqrt(theta**2 + 2 * sigma**2 / nu)
    return jv.cgmy(1 / nu, (root + theta) / sigma**2, (root - theta) / sigma**2, 0.0)


FLAT, HESTON = MODELS["black_scholes"], MODELS["heston"]
MILD = THREE_HALVES | {"eps": 4.0, "rho": -0.6}
CLOCK = MODELS["time_changed(kou, heston)"]
NESTED = {
    "merton": (jv.merton(0.2, **JUMPS | {"lam": 0}), FLAT),
    "kou": (jv.kou(**KOU | {"sigma": 0.2, "lam": 0}), FLAT),
    "variance_gamma": (jv.variance_gamma(0.2, 0, 1e-12), FLAT),
    "nig": (jv.nig(1e7, 0, 0.04e7), FLAT),
    "cgmy": (gamma_as_cgmy(**MODELS["variance_gamma"].params), MODELS["variance_gamma"]),
    "generalized_hyperbolic": (jv.generalized_hyperbolic(15, -5, 0.5, -0.5), MODELS["nig"]),
    "heston": (jv.heston(0.04, 2, 0.04, 0, -0.5), FLAT),
    "bates": (jv.bates(0.0225, 0, 0, 0, 0, **JUMPS), MODELS["merton"]),
    "linear_intensity": (jv.svsj_linear_intensity(**SVSJ, lam_v=0), MODELS["svsj"]),
    "stochastic_mean": (
        jv.svsj_stochastic_mean(**SVSJ, m0=SVSJ["theta"], kappa_m=1, eps_m=0),
        MODELS["svsj"],
    ),
    "double_heston": (
        jv.double_heston(0.0053, 3.8, 0.05, 0.9288, -0.7829, 0.06, 3.8, 0.0458, 0.9288, -0.7829),
        HESTON,
    ),
    "schobel_zhu": (jv.schobel_zhu(0.25, 2, 0, 0.4, -0.6), jv.heston(0.0625, 4, 0.04, 0.8, -0.6)),
    "bns_gamma": (MODELS["bns_gamma"], jv.svsj(0.04, 1.7, 0, 0, 0, 1.7 * 1.4, 0, 0, 1 / 25, -2.5)),
    "bns_inverse_gaussian": (
        jv.bns_inverse_gaussian(0.04, 2.5, 5e4, 1e6, -3),
        jv.heston(0.04, 2.5, 0.05, 0, 0),
    ),
    "three_halves": (jv.three_halves(0.04, 2, 0.04, 1e-4, 0), FLAT),
    "three_halves_jumps": (
        jv.three_halves_jumps(**THREE_HALVES, **JUMPS | {"lam": 0}),
        MODELS["three_halves"],
    ),
    "a steady clock": (CLOCK.replace(v0=1, theta=1, eps=0), MODELS["kou"]),
    "a clock with leverage": (
        CLOCK.replace(sigma=0.5, lam=0),
        jv.heston(0.2, 2.0, 0.275, 0.75, -0.7),
    ),
    "a steady 3/2 clock": (
        jv.time_changed(jv.cgmy(**CGMY), jv.three_halves(1, 2, 1, 1e-4, 0)),
        MODELS["cgmy"],
    ),
    "four_halves to heston": (jv.four_halves(**DRIMUS, a=1, b=0), HESTON),
    "four_halves to 3/2": (jv.four_halves(*reciprocal_of(**MILD), 0, 1), jv.three_halves(**MILD)),
    "free_power to heston": (jv.free_power(**DRIMUS, alpha=0.5), HESTON),
    "free_power to 3/2": (jv.free_power(*reciprocal_of(**MILD), -0.5), jv.three_halves(**MILD)),
    "hull_white": (jv.hull_white(**ROOT | {"eps": 0}), jv.heston(**ROOT | {"eps": 0})),
    "inverse_gamma": (jv.inverse_gamma(0.2, 2, 0, 1, -0.7), jv.hull_white(0.04, 3, 0, 2, -0.7)),
    "alpha_hypergeometric": (
        jv.alpha_hypergeometric(0.2, -2.5, 0, 1, 1, -0.7),
        jv.inverse_gamma(0.2, 2, 0, 1, -0.7),
    ),
}  # fmt: skip


@pytest.mark.parametrize(("large", "small"), NESTED.values(), ids=NESTED)
def test_each_model_collapses_to_the_one_it_nests(large, small):
    assert_allclose(evaluate(large, b=0)[0], evaluate(small, b=0)[0], atol=1e-8)


@EVERY
def test_a_model_is_rebuilt_from_its_label_and_from_its_repr(model):
    assert factory_named(model.label, exact=True)(**model.params).params == model.params
    assert eval(repr(model), vars(jv)).params == model.params
    last = list(model.params)[-1]
    assert model.replace(**{last: 0.9 * getattr(model, last)}).params == model.params | {
        last: 0.9 * model.params[last]
    }


@pytest.mark.parametrize("name", ["cgmy", "svsj_linear_intensity", "three_halves", "hull_white"])
def test_reverse_mode_agrees_with_forward_mode(name):
    """One model for each numerical engine."""
    model = MODELS[name]
    gradient = jax.jit(jax.grad(lambda m: m.transform(T, U[0]).real))(model)
    direction = ravel_pytree(model)[0] * np.random.default_rng(0).uniform(0.3, 1, len(model.params))
    assert_allclose(ravel_pytree(gradient)[0] @ direction, evaluate(model)[1, 0].real, rtol=1e-7)


def test_no_number_where_a_transform_is_infinite_or_unknown():
    for name in ("kou", "cgmy", "bns_gamma", "three_halves", "time_changed(kou, heston)"):
        value = evaluate(MODELS[name], 5.0, [-40, -40 + 1j, 0, 0.5], [0, 0, 900, 0], 0)[0]
        assert value[0] == value[2] == np.inf, name
        assert np.isnan(value[1]), name
        assert np.isfinite(value[3]), name
    assert np.isnan(evaluate(MODELS["hull_white"], u=2, w=0, b=0)[0]).all()


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("three_halves", {"kappa": -40}, "kappa . eps²/2, which keeps the variance from exploding"),
        ("three_halves", {"kappa": 0, "eps": 1, "rho": 0.9}, "rho eps . eps²/2, .* martingale"),
        ("kou", {"eta_up": 1}, r"kou: eta_up = 1 is outside its valid range \(1, inf\)"),
        ("cgmy", {"M": 1}, r"M = 1 .* \(1, inf\)"),
        ("cgmy", {"Y": 2}, r"Y = 2 .* \(-inf, 2\)"),
        ("nig", {"beta": 14.5}, "alpha - beta, which keeps the mean price finite"),
        ("variance_gamma", {"theta": 4}, "keeps the mean price finite"),
        ("four_halves", {"eps": 0.6}, "keeps the variance finite"),
        ("four_halves", {"b": 0.9}, "keeps the price a martingale"),
        ("free_power", {"rho": 0.1}, "keeps the price a martingale"),
        ("free_power", {"alpha": -0.45}, "keeps the variance finite"),
        ("hull_white", {"rho": 0.1}, r"rho = 0.1 .* \[-1, 0\]"),
        ("alpha_hypergeometric", {"alpha": 0.5, "rho": 0.1}, "keeps the price a martingale"),
        ("svsj_linear_intensity", {"theta": jv.Piecewise([1.0], [0.1, 0.2])}, "not a Piecewise"),
    ],
)
def test_parameters_outside_the_domain_are_refused(name, change, message):
    with pytest.raises(jv.JaxvarError, match=message):
        MODELS[name].replace(**change)


def test_a_traced_model_that_breaks_a_condition_gives_nan():
    broken = jax.tree.map(lambda x: x, MODELS["three_halves"])._with(kappa=jnp.array(-40.0))
    assert np.isnan(evaluate(broken)[0]).all()


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: jv.combine(jv.heston, FLAT), "each part of combine must be a model"),
        (lambda: jv.time_changed(HESTON, HESTON), "a Lévy model first"),
        (lambda: jv.time_changed(FLAT, MODELS["bates"]), "a clock is a heston or"),
        (lambda: jv.time_changed(jv.black_scholes(9), jv.three_halves(1, 1, 1, 1, 0.9)), "sigma"),
        (lambda: jv.double_heston(*DRIMUS.values(), 1, 1, 1, 1, 2), "second factor: .*rho = 2"),
        (lambda: HESTON.log_contract_multiplier(), "a Lévy process"),
        (lambda: factory_named("combine(heston)"), r"pair of \(model, model\)"),
        (lambda: factory_named("combine(heston, kuo)"), "did you mean 'kou'"),
    ],
)
def test_bad_compositions_are_named(action, message):
    with pytest.raises(jv.JaxvarError, match=message):
        action()

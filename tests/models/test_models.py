"""One set of checks on the transform of every model."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxvar as jv
from tests import reference
from tests.common import BATES, DRIMUS, SVSJ, WIDTH, build, slope

MODELS = pytest.mark.parametrize("params", [DRIMUS, BATES, SVSJ], ids=["heston", "bates", "svsj"])
STEPS = jv.Piecewise(times=[0.25, 1.0], values=[0.03, 0.12, 0.06])


def transform(model, *arguments):
    return np.asarray(
        model.transform(*(a if a is None else np.broadcast_to(a, WIDTH) for a in arguments))
    )


def without_w(model, t, u, b):
    t, u, b = (np.broadcast_to(a, WIDTH) for a in (t, u, b))
    return np.asarray(model.transform(t, u, b=b))


def random_arguments(rng):
    def imaginary(size):
        return 1j * rng.choice([-1, 1], WIDTH) * np.exp(rng.uniform(-2, np.log(size), WIDTH))

    t = np.exp(rng.uniform(np.log(1 / 365), np.log(30), WIDTH))
    return (
        t,
        rng.uniform(0, 1, WIDTH) + imaginary(8),
        imaginary(20) - rng.uniform(1, 5, WIDTH),
        imaginary(30) - 1,
    )


@MODELS
def test_joint_transform_against_the_odes(params):
    """Strong correlations of either sign and long maturities are where a branch would jump."""
    rng = np.random.default_rng(0)
    for change in ({}, {"rho": 0.95, "kappa": 0.2, "eps": 2.0}, {"rho": -1.0, "kappa": 0.01}):
        p = params | change | ({"rho_j": 0.6} if "rho_j" in params and change else {})
        t, u, w, b = random_arguments(rng)
        expected = [reference.transform_by_ode(p, *x) for x in zip(t, u, w, b, strict=True)]
        assert_allclose(transform(build(p), t, u, w, b), expected, rtol=2e-8)
        expected = [
            reference.transform_by_ode(p, s, x, 0, y) for s, x, y in zip(t, u, b, strict=True)
        ]
        assert_allclose(without_w(build(p), t, u, b), expected, rtol=1e-9)


@MODELS
@pytest.mark.parametrize(
    "change", [{}, {"rho": 0.9, "kappa": 0.5, "eps": 1.5}, {"kappa": 0.0, "eps": 0.0}]
)
def test_the_forward_is_a_martingale(params, change):
    model, t = build(params | change), np.array([0, 1 / 365, 0.1, 1, 2, 5, 10, 30])
    for u in (0, 1):
        assert_allclose(without_w(model, t, u, 0), 1, rtol=1e-13)
        assert_allclose(transform(model, t, u, 0, 0), 1, rtol=1e-12)


@pytest.mark.parametrize(
    ("large", "change", "small"),
    [(BATES, {"lam": 0}, DRIMUS), (SVSJ, {"eta": 0}, BATES), (SVSJ, {"lam": 0}, DRIMUS)],
)
def test_each_model_collapses_to_the_one_it_nests(large, change, small):
    arguments = random_arguments(np.random.default_rng(1))
    assert_allclose(
        transform(build(large | change), *arguments),
        transform(build(small), *arguments),
        rtol=1e-11,
    )


def test_piecewise_mean_level():
    t, u, w, b = random_arguments(np.random.default_rng(2))
    t[:3] = 0.25, 0.6, 1.5

    def theta(s):
        return STEPS.values[np.searchsorted(STEPS.times, s)]

    expected = [reference.transform_by_ode(DRIMUS, *x, theta) for x in zip(t, u, w, b, strict=True)]
    assert_allclose(transform(build(DRIMUS | {"theta": STEPS}), t, u, w, b), expected, rtol=1e-8)


def test_vanishing_vol_of_vol_has_the_published_characteristic_function():
    """QuantLib's test suite, testSmallSigmaExpansion."""
    value = without_w(jv.heston(0.03, 1.25, 0.01, 1e-9, -0.9), 2.0, 0.5 + 0.55j, 0)[0]
    assert value == pytest.approx(0.9904635785383527 + 2.6069347598752113e-12j, abs=1e-15)


def test_the_transform_is_smooth_where_eps_and_kappa_vanish():
    """The gradient at 0 is that of the ODEs, whose solution is smooth across 0."""
    t, u, w, b = 1.5, 0.3 + 2j, -1 + 3j, -2 - 1j
    gradient = jax.jit(jax.grad(lambda model: model.transform(t, u, w, b).real))
    for change in (
        {"eps": 0.0},
        {"kappa": 0.0},
        {"eps": 0.0, "kappa": 0.0},
        {"eps": 1e-8, "kappa": 1e-9},
    ):
        params = DRIMUS | change
        for name, value in gradient(build(params)).params.items():

            def moved(x, name=name, params=params):
                return reference.transform_by_ode(params | {name: x}, t, u, w, b).real

            assert value == pytest.approx(slope(moved, params[name], 1e-3), rel=1e-6, abs=1e-9)


def test_no_number_beyond_the_moment_explosion():
    """Andersen and Piterbarg's (2007) explosion time of the second moment."""
    kappa, eps, rho = 0.5, 1.5, 0.9
    chi = 2 * rho * eps - kappa
    root = np.sqrt(chi**2 - 2 * eps**2)
    explosion = np.log((chi + root) / (chi - root)) / root
    t = explosion * np.array([0.5, 0.99, 1.01, 2, 9, 50, 0.99, 1.01])
    value = without_w(jv.heston(0.04, kappa, 0.04, eps, rho), t, np.r_[[2] * 6, [2 + 1j] * 2], 0)
    assert np.isfinite(value).tolist() == [1, 1, 0, 0, 0, 0, 1, 0]
    assert np.all(value[2:6] == np.inf)
    assert np.isnan(value[7])


def test_squared_variance_jumps_leave_no_positive_moment_of_the_variation():
    assert np.all(transform(build(SVSJ), 1.0, 0, 1e-3, 0) == np.inf)
    assert np.all(np.isfinite(transform(build(SVSJ | {"rho_j": 0}), 1.0, 0, 1e-3, 0)))


@pytest.mark.parametrize("params", [DRIMUS | {"theta": STEPS}, SVSJ], ids=["piecewise", "svsj"])
@pytest.mark.parametrize("u", [0, 1])
def test_first_moments_are_derivatives_of_the_transform(params, u):
    model, step = build(params), 1e-3 * np.arange(WIDTH)
    one_sided = np.array([-137, 300, -300, 200, -75, 12, 0, 0]) / 60 / 1e-3
    in_w = -one_sided @ transform(model, 1.5, u, -step, 0).real
    in_u = one_sided @ transform(model, 1.5, u + step, 0, 0).real
    moments = jax.jit(lambda m: [m.today(m.tangent(1.5, u, *d)) for d in ((0, 1), (1, 0))])(model)
    assert_allclose(moments, [in_w, in_u], rtol=1e-8)


@MODELS
def test_parameters_are_attributes_and_can_be_replaced(params):
    model = build(params)
    assert model.params == params
    assert list(model.params) == list(params)
    assert model.replace(v0=0.5).params == params | {"v0": 0.5}
    assert (
        jax.tree.map(lambda x: -x, model).kappa == -params["kappa"]
    )  # rebuilding does not validate
    assert eval(f"jv.{model!r}").params == params
    with pytest.raises(AttributeError):
        model.v0 = 1.0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rho": 1.3}, r"rho = 1.3 is outside its valid range \[-1, 1\]"),
        ({"v0": -0.01}, r"v0 = -0.01 .* \[0, inf\)"),
        ({"eps": np.nan}, "eps = nan"),
        ({"lam": np.array([1.0, -1.0])}, r"lam\[1\] = -1"),
        ({"kappa": "fast"}, "kappa must be a real number"),
        ({"rho_j": 5.0}, r"eta \* rho_j = 1 .* \(-inf, 1\)"),
        ({"theta": jv.Piecewise([1.0], [0.04, -0.04])}, r"theta\[1\] = -0.04"),
    ],
)
def test_bad_parameters_are_named(change, message):
    with pytest.raises(jv.JaxvarError, match=message):
        build(SVSJ | change)


def test_bad_term_structures_are_named():
    with pytest.raises(jv.JaxvarError, match=r"n \+ 1 values"):
        jv.Piecewise([1.0], [0.04])
    with pytest.raises(jv.JaxvarError, match=r"step in times\[0\] = -1"):
        jv.Curve([2.0, 1.0], [0.01, 0.02])


def test_a_bad_traced_parameter_gives_nan_in_its_element_only():
    value = jax.jit(jax.vmap(lambda rho: build(DRIMUS | {"rho": rho}).transform(1.0, 0.5)))(
        jnp.array([0.5, 1.3])
    )
    assert np.isnan(value).tolist() == [False, True]

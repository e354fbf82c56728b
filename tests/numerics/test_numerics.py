import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special

from jaxvar.core import compat
from jaxvar.core.broadcast import over_slices, rows_by_key
from jaxvar.numerics import elementary as el
from jaxvar.numerics.autodiff import reversible
from jaxvar.numerics.equations.riccati import Linear, Riccati
from jaxvar.numerics.inversion.filon import Amplitude, Goal, oscillatory_integral
from jaxvar.numerics.inversion.iseger import gaussian_rule, invert_on_grid
from jaxvar.numerics.random.philox import philox_key
from jaxvar.numerics.special.bessel import spherical_bessel
from jaxvar.numerics.special.functions import erfcx, half_gaussian


def points(n, low, high, half_angle=np.pi, seed=0):
    rng = np.random.default_rng(seed)
    return np.geomspace(low, high, n) * np.exp(1j * rng.uniform(-half_angle, half_angle, n))


@pytest.mark.parametrize(
    ("ours", "theirs", "z"),
    [
        (el.exp, np.exp, points(400, 1e-9, 8)),
        (el.log, np.log, points(400, 1e-30, 1e30)),
        (el.sqrt, np.sqrt, points(400, 1e-30, 1e30)),
        (erfcx, special.erfcx, points(400, 1e-6, 1e12, np.pi / 2)),
        (lambda z: el.exprel(z, el.exp(z)), lambda z: special.expm1(z) / z, points(400, 1e-9, 3)),
    ],
)
def test_complex_functions_and_their_derivatives(ours, theirs, z):
    value, tangent = jax.jit(lambda z: jax.jvp(ours, (z,), (z,)))(z)
    assert_allclose(value, theirs(z), rtol=3e-14)
    difference = (theirs(z * (1 + 1e-6)) - theirs(z * (1 - 1e-6))) / 2e-6
    assert np.all(abs(tangent - difference) <= 1e-7 * (abs(value) + abs(difference)))


def test_half_gaussian_against_mpmath():
    p, gamma = points(40, 0.05, 30, seed=1), points(40, 1e-3, 5, np.pi / 2, seed=2)[::-1]
    gamma = np.where(p.real < 0, gamma + abs(p) ** 2 / 40, gamma)

    def exact(p, gamma):
        z = mpmath.mpc(p) / (2 * mpmath.sqrt(gamma))
        return complex(mpmath.sqrt(mpmath.pi / 4 / gamma) * mpmath.exp(z * z - 1) * mpmath.erfc(z))

    with mpmath.workdps(40):
        expected = [exact(a, mpmath.mpc(b)) for a, b in zip(p, gamma, strict=True)]
    assert_allclose(half_gaussian(p, gamma, -1.0), expected, rtol=1e-12)
    assert_allclose(half_gaussian(p * 0 + 2, 0 * gamma, 0.0), 0.5, rtol=1e-15)


def test_spherical_bessel():
    x = np.r_[0, np.geomspace(1e-8, 1e4, 200), -np.linspace(1, 40, 40)]
    expected = special.spherical_jn(np.arange(32)[:, None], abs(x))
    expected *= np.where(x < 0, -1, 1) ** np.arange(32)[:, None]
    assert_allclose(spherical_bessel(32, jnp.asarray(x)), expected, atol=2e-13)


def test_riccati_against_an_ode_solver():
    """Around the switch to the series, at a double root, and with the unstable root nearer 0."""
    cases = np.array(
        [
            (-3 + 2j, 1.5 - 4j, 0.4, 0.3j), (0.2, 0.09, 0.04, -1), (0.2, 0.11, 0.04, -1),
            (-1, 0, 0, 2j), (1, 2, 1, 0), (0, -3, 1, 0), (0.1j, -3, 1, -2), (0, 0, 0.5, -1),
            (-500j, 1e-9, 1e-18, 0), (-4000 + 90j, 2 + 70j, 0.5, -30j),
        ]
    )  # fmt: skip
    solved = np.array(Riccati(*cases.T).solve(1.0)).T
    for (q, beta, alpha, b), ours in zip(cases, solved, strict=True):

        def slope(_, y, q=q, beta=beta, alpha=alpha):
            return [q - beta * y[0] + alpha * y[0] ** 2, y[0]]

        ode = integrate.solve_ivp(slope, (0, 1), [b, 0j], "DOP853", rtol=1e-13, atol=1e-15)
        assert_allclose(ours, ode.y[:, -1], rtol=1e-10, atol=1e-14)


def test_linear_equation_is_the_limit_of_the_riccati_equation():
    beta = jnp.array([0, 1e-9, 0.09, 0.29, 0.31, 40])
    assert_allclose(Linear(0.7, beta).solve(1.0), Riccati(0.7, beta, 0.0, 0).solve(1.0), rtol=1e-13)
    assert_allclose(Linear(1.0, -1.0).solve(1.0), [np.e - 1, np.e - 2], rtol=1e-15)


def test_riccati_blows_up_when_it_should():
    # B' = 1 + B² is tan t, and B' = B² from 1 is 1 / (1 - t).
    assert Riccati(1.0, 0.0, 1.0, 0.0).is_finite(jnp.array([1.57, 1.58, 7.0])).tolist() == [1, 0, 0]
    assert Riccati(0.0, 0.0, 1.0, 1.0).is_finite(jnp.array([0.99, 1.01])).tolist() == [1, 0]


def test_filon_error_falls_with_its_tolerance_on_a_slow_tail():
    """∫ cos(ξ x) / (1 + ξ²) dξ = π exp(-|x|) / 2."""
    x = jnp.array([0.0, 1e-3, 1.0, 20.0])

    @jax.jit
    def integral(tolerance):
        def sample(xi):
            return Amplitude(-jnp.log1p(xi * xi) + 0j, jnp.ones_like(xi) + 0j, 0, 0)

        goal = Goal(tolerance, jnp.ones(4), jnp.array(1.0), jnp.array(1.0), 4000)
        return oscillatory_integral(sample, x, goal, rowwise=False)

    for tolerance in (1e-5, 1e-9, 1e-13):
        value, error = integral(tolerance)
        assert np.all(abs(value - np.pi / 2 * np.exp(-x)) <= error)
        assert error.max() < 30 * tolerance


def test_iseger_rule_is_gaussian_and_inverts():
    """It sums (λ + π)^-2m over λ = 0, 2π, 4π, ... exactly, up to m = 16."""
    nodes, weights = gaussian_rule(16)
    powers = 2 * np.arange(1, 17)
    exact = special.zeta(powers, 0.5) / (2 * np.pi) ** powers
    assert_allclose((nodes + np.pi) ** -powers[:, None] @ weights, exact, rtol=1e-13)
    assert_allclose(
        invert_on_grid(lambda s: 1 / (s * s + 1), 32), np.sin(np.arange(32)), atol=1e-12
    )


def test_reversible_differentiates_a_while_loop_in_every_mode():
    def power(a, x, shift):
        state = jax.lax.while_loop(
            lambda s: s[0] < 3, lambda s: (s[0] + 1, s[1] * a[0] * (x + shift)), (0, x * 0 + a[1])
        )
        return state[1], ()

    def looped(p):
        return jnp.sum(jnp.sin(reversible(power)(p[:2], p[2:])[0]))

    def plain(p):
        return jnp.sum(jnp.sin(p[1] * (p[0] * p[2:]) ** 3))

    p = jnp.array([0.9, 1.2, 0.5, 0.7, 1.1])
    for order in (jax.grad, jax.hessian, lambda f: jax.jacrev(jax.jacrev(f))):
        assert_allclose(jax.jit(order(looped))(p), jax.jit(order(plain))(p), rtol=1e-12)


@pytest.mark.parametrize(
    ("outer", "inner"),
    [((), ()), ((3, 1), (4,)), ((4,), (3, 1)), ((2, 1, 3), (5, 1)), ((131,), (131,))],
)
def test_over_slices_is_plain_broadcasting(outer, inner):
    rng = np.random.default_rng(0)
    a, x = rng.normal(size=outer), rng.normal(size=inner)
    result = jax.jit(lambda a, x: over_slices(lambda tree, row: tree["a"] + row, {"a": a}, x))(a, x)
    assert result.shape == (a + x).shape
    assert_allclose(result, a + x)


@pytest.mark.parametrize("width", [1, 3, 50])
def test_rows_hold_each_item_under_one_key(width):
    keys = np.random.default_rng(0).integers(0, 7, 40)
    items, cells = rows_by_key(keys, width)
    assert np.array_equal(items.ravel()[cells], np.arange(40))
    assert np.all(keys[items] == keys[items[:, :1]])


@pytest.mark.parametrize("double", [True, False])
def test_philox_gives_the_bits_of_jaxs_own(double):
    words = np.array([0xDEADBEEF, 12345], np.uint32)
    with compat.enable_x64(double):
        keys = philox_key(words), jax.random.wrap_key_data(words, impl="philox4x32")
        ours, theirs = (jax.random.bits(key, (2, 500), np.uint32) for key in keys)
    assert (np.asarray(ours) == np.asarray(theirs)).all()

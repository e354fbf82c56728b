"""What the tests share. Compiling is their main cost, so they share shapes too."""

import dataclasses
import json
import os
from pathlib import Path

import numpy as np
import pytest

import jaxvar as jv

ROOT = Path(__file__).parents[1]
WIDTH = 8
UNIT = jv.Market(spot=1.0)

DRIMUS = {"v0": 0.0653, "kappa": 3.8, "theta": 0.0958, "eps": 0.9288, "rho": -0.7829}
# Kwok and Zheng (2022), Table 4.1
BOOK_BATES = {
    "v0": 0.087**2, "kappa": 3.46, "theta": 0.0894**2, "eps": 0.14, "rho": -0.82,
    "lam": 0.47, "nu": -0.086, "delta": 0.0001,
}  # fmt: skip
BOOK_SVSJ = BOOK_BATES | {"eta": 0.05, "rho_j": -0.38}
BATES = DRIMUS | {"lam": 0.8, "nu": -0.1, "delta": 0.12}
SVSJ = BATES | {"eta": 0.2, "rho_j": -0.5}


def build(params):
    return {5: jv.heston, 8: jv.bates, 10: jv.svsj}[len(params)](**params)


def on_strikes(function, model, contract, strikes, market=UNIT, method=None, **terms):
    """`function` of a contract at any number of strikes, always in batches of one shape."""
    strikes = np.atleast_1d(strikes)
    batches = np.resize(strikes, (-(-len(strikes) // WIDTH), WIDTH))
    values = [function(model, contract(strike=k, **terms), market, method) for k in batches]
    return np.concatenate(values, axis=-1)[..., : len(strikes)]


def prices(model, contract, strikes, market=UNIT, method=None, **terms):
    return on_strikes(jv.price, model, contract, strikes, market, method, **terms)


def slope(function, x, step):
    """The derivative by a fourth-order central difference."""
    near, far = (
        np.asarray(function(x + h)) - np.asarray(function(x - h)) for h in (step, 2 * step)
    )
    return (8 * near - far) / (12 * step)


def assert_within_sampling_error(value, samples):
    error = samples.std(-1) / np.sqrt(samples.shape[-1])
    np.testing.assert_array_less(abs(value - samples.mean(-1)), 4 * error)


def outside_file(name):
    """A file of reference or market data that cannot be shipped. Without it the test is skipped."""
    path = Path(os.environ.get("JAXVAR_TEST_DATA", ROOT.parent / "shared"), name)
    if not path.exists():
        pytest.skip(f"no {name} under JAXVAR_TEST_DATA")
    return path


def outside_json(name):
    return json.loads(outside_file(name).read_text())


def assert_simulation_agrees(model, contract, market, exact=None, method=None, paths=40_000):
    """Within four standard errors, which must be small enough to mean something."""
    exact = jv.price(model, contract, market) if exact is None else exact
    method = method or jv.methods.MonteCarlo(1, paths=paths)
    value, error = jv.price_with_error(model, contract, market, method)
    np.testing.assert_array_less(abs(value - exact), 4 * error + 1e-12)
    np.testing.assert_array_less(error, 0.03 * np.max(np.abs(exact)))


def assert_greeks_agree(model, contract, market, factors, method=None, rtol=1e-6, step=1e-3):
    """With finite differences, in relative steps."""
    greeks = jv.greeks(model, contract, market, method, factors=factors)
    for name in factors:

        def moved(x, name=name):
            if name == "time":
                return jv.price(model, contract.aged(x - 1, market), market, method)
            if name in model.params:
                return jv.price(model.replace(**{name: np.float64(x)}), contract, market, method)
            return jv.price(model, contract, dataclasses.replace(market, **{name: x}), method)

        x = 1.0 if name == "time" else float((model.params | vars(market))[name])
        expected = slope(moved, x, step * abs(x))
        tolerance = rtol * abs(expected).max()
        np.testing.assert_allclose(greeks[name], expected, atol=tolerance, rtol=0, err_msg=name)


def long(*values, **keywords):
    """A case that is too slow for the default run."""
    return pytest.param(*values, marks=pytest.mark.long, **keywords)


def ci(*values, **keywords):
    """A case that is too slow for the default run, but that CI runs."""
    return pytest.param(*values, marks=pytest.mark.ci, **keywords)

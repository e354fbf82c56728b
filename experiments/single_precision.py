"""Each method in 32 bits, against itself in 64.

    python -m experiments.single_precision [ROW ...]

An error is relative to the price, or to 1e-3 of the largest price of the case if that is more.
Every case is written to standard error.
"""

import sys
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

import jaxvar as jv
from jaxvar.core import compat
from jaxvar.models.adapters.on_grid import needs_grid
from tests.zoo import DIRECT, GARCH, MODELS

MARKET = jv.Market(100.0, 0.03, 0.01)
WINGS, TIMES = np.linspace(-1, 1, 7), (7 / 365, 0.25, 2.0)
EVERY = {name: model for name, model in (MODELS | GARCH).items() if not needs_grid(model)}
FEW = ("heston", "svsj", "three_halves", "merton", "cgmy")
HARD = [
    (jv.heston(0.007, 0.8, 0.007, 0.1, -0.2), 1 / 365),
    (jv.heston(0.04, 1.5, 0.04, 1e-8, -0.7), 0.25),
    (jv.heston(0.04, 1.5, 0.04, 0.0, -0.7), 0.25),
    (jv.heston(0.04, 1.5, 0.04, 1.0, -0.999), 0.25),
    (jv.heston(0.04, 0.5, 0.04, 1.5, 0.9), 10.0),
    (jv.heston(0.04, 0.5, 0.04, 1.1, 0.1), 10.0),
]
"""A day; no vol of vol; a correlation near -1; exploding moments; Feller's condition broken."""


def european(model: jv.Model, t: float) -> Any:
    return jv.EuropeanOption(strike=100 * np.exp(0.5 * t**0.5 * WINGS), maturity=t)


def on_variance(n_obs: int | None) -> Callable[[jv.Model, float], Any]:
    def option(model: jv.Model, t: float) -> Any:
        mean = float(jv.fair_strike(model, jv.VarianceSwap(maturity=t), MARKET))
        return jv.VarianceOption(strike=mean * 2**WINGS, maturity=t, n_obs=n_obs)

    return option


def on_vix(model: jv.Model, t: float) -> Any:
    return jv.VixOption(strike=np.append(0, 22 * 2 ** WINGS[1:]), maturity=t)


def plain(kind: Any, **terms: Any) -> Callable[[jv.Model, float], Any]:
    return lambda model, t: kind(maturity=t, **terms)


def greeks(model: jv.Model, contract: Any, market: jv.Market) -> np.ndarray:
    """Each times its parameter, or a hundredth if that is more, which gives all one unit."""
    found = jv.greeks(model, contract, market, factors=list(model.params))
    return np.hstack([max(abs(x), 0.01) * np.asarray(found[k]) for k, x in model.params.items()])


def simulated(model: jv.Model, contract: Any, market: jv.Market) -> Any:
    return jv.price(model, contract, market, jv.methods.MonteCarlo(0, 20_000, steps=32))


ROWS: dict[str, tuple[Any, Any, Any]] = {
    "European options": (jv.price, european, EVERY),
    "their implied vols": (jv.implied_vol, european, FEW[:3]),
    "their Greeks": (greeks, european, FEW[:3]),
    "variance swaps, daily": (jv.price, plain(jv.VarianceSwap, n_obs=126), EVERY),
    "gamma swaps": (jv.price, plain(jv.GammaSwap), FEW),
    "volatility swaps": (jv.price, plain(jv.VolatilitySwap), FEW),
    "corridor swaps": (jv.price, plain(jv.CorridorSwap, n_obs=12, low=90.0), ("heston", "merton")),
    "options on continuous variance": (jv.price, on_variance(None), EVERY),
    "options on discrete variance": (jv.price, on_variance(126), (*FEW, "bates", "bns_gamma")),
    "discrete volatility swaps": (jv.price, plain(jv.VolatilitySwap, n_obs=126), FEW),
    "VIX futures and options": (jv.price, on_vix, EVERY | DIRECT),
    "target volatility options": (
        jv.price,
        plain(jv.TargetVolatilityOption, strike=100 + 10 * WINGS, target=0.2),
        FEW[:1],
    ),
    "simulation, on the same paths": (simulated, on_variance(8), FEW[:3]),
}


def cases(names: Any) -> Iterator[tuple[jv.Model, float]]:
    for name in names:
        if not needs_grid(model := (EVERY | DIRECT)[name]):
            yield from ((model, t) for t in TIMES)
            yield from HARD * (name == "heston")


def row(title: str) -> None:
    function, make, names = ROWS[title]
    errors, refused = [], 0
    for model, t in cases(names):
        try:
            exact = np.atleast_1d(function(model, contract := make(model, t), MARKET))
        except jv.JaxvarError as error:
            print(f"{title}: also in 64 bits, {error}", file=sys.stderr)
            continue
        try:
            with compat.enable_x64(False):
                rough = np.asarray(function(model, contract, MARKET))
        except jv.JaxvarError as error:
            print(f"{title}: {error}", file=sys.stderr)
            refused += 1
            continue
        size = np.maximum(abs(exact), 1e-3 * abs(exact).max() + 1e-9)
        errors.append(np.max(abs(rough - exact) / size))
        print(f"{title}: {errors[-1]:.0e} at {t:.3g} under {model}", file=sys.stderr)
    spread = f"{np.median(errors):.0e} | {max(errors):.0e}" if errors else "|"
    print(f"| {title} | {len(errors) + refused} | {spread} | {refused} |", flush=True)
    jax.clear_caches()


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", jv.JaxvarWarning)
    print("| work | cases | median error | worst | refused |")
    for number in sys.argv[1:] or map(str, range(len(ROWS))):
        row(list(ROWS)[int(number)])

"""The 3/2 model and simulation, beside their peers.

pip install ".[bench]"
python -m experiments.benchmark_models
"""

import sys
import time

import foureng
import jax
import numpy as np
import pyfeng

import jaxvar as jv
from experiments.timing import peak_gigabytes, race, skip_drafts
from tests.common import DRIMUS
from tests.zoo import THREE_HALVES

SPOT, RATE, DIVIDEND = 100.0, 0.03, 0.01
MARKET = jv.Market(SPOT, RATE, DIVIDEND)
PATHS, DAYS = 100_000, 252


def smile(maturity: float) -> None:
    strikes = np.linspace(70, 130, 50)
    calls = jv.EuropeanOption(strike=strikes, maturity=maturity)
    loose = jv.methods.Fourier(tolerance=1e-9, floor=1e-3)
    terms = (
        strikes,
        foureng.ForwardSpec(SPOT, RATE, DIVIDEND, maturity),
        foureng.Sv32Params(*THREE_HALVES.values()),
    )
    exact = foureng.price_strip("sv32", "contour", *terms)
    race(
        f"50 calls of {maturity} years under 3/2; the error is a fraction of the spot",
        {
            "jaxvar": lambda: np.asarray(jv.price(jv.three_halves(**THREE_HALVES), calls, MARKET)),
            "jaxvar, Fourier(tolerance=1e-9, floor=1e-3)": lambda: np.asarray(
                jv.price(jv.three_halves(**THREE_HALVES), calls, MARKET, loose)
            ),
            "fourier-option-pricer, COS": lambda: foureng.price_strip("sv32", "cos", *terms),
        },
        lambda prices: abs(prices - exact).max() / SPOT,
        target=1e-9,
        rounds=30,
    )


def heston_peer(rate: float, dividend: float) -> pyfeng.HestonMcAndersen2008:
    return pyfeng.HestonMcAndersen2008(
        DRIMUS["v0"], vov=DRIMUS["eps"], rho=DRIMUS["rho"], mr=DRIMUS["kappa"],
        theta=DRIMUS["theta"], intr=rate, divr=dividend, n_path=PATHS, dt=1 / DAYS, rn_seed=0,
    )  # fmt: skip


def simulation() -> None:
    """PyFENG's call simulates the variance alone. Its variance option draws every return too."""
    model, method = jv.heston(**DRIMUS), jv.methods.MonteCarlo(0, PATHS, DAYS)
    peer = heston_peer(RATE, DIVIDEND)
    call = jv.EuropeanOption(strike=SPOT, maturity=1.0)
    daily = jv.VarianceSwap(maturity=1.0, n_obs=DAYS)
    exact = float(jv.price(model, call, MARKET)), float(jv.fair_strike(model, daily, MARKET))
    print(f"\n{PATHS * DAYS / 1e6} million path-steps: divide by the time for the rate")
    race(
        "A Heston call by daily steps; the error is relative",
        {
            "jaxvar": lambda: float(jv.price(model, call, MARKET, method)),
            "PyFENG HestonMcAndersen2008": lambda: peer.price(SPOT, SPOT, 1.0),
        },
        lambda value: abs(value / exact[0] - 1),
        target=0.02,
        rounds=5,
    )
    race(
        "The same with every daily return",
        {
            "jaxvar": lambda: float(jv.fair_strike(model, daily, MARKET, method)),
            "PyFENG HestonMcAndersen2008": lambda: peer.return_var_realized(1.0).mean(),
        },
        lambda value: abs(value / exact[1] - 1),
        target=0.02,
        rounds=5,
    )


def million() -> None:
    calls = jv.VarianceOption(strike=np.linspace(0.04, 0.16, 21), maturity=1.0, n_obs=DAYS)
    start = time.perf_counter()
    jv.price(jv.heston(**DRIMUS), calls, MARKET, jv.methods.MonteCarlo(0, paths=1_000_000))
    print(f"\nA million daily paths of a year: {time.perf_counter() - start:.1f} s with compiling")


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    skip_drafts()
    if sys.argv[1:] == ["million"]:
        return million()
    memory = peak_gigabytes("-m", "experiments.benchmark_models", "million")
    print(f"and {memory:.2f} GB")
    for maturity in (0.5, 1.0):
        smile(maturity)
    simulation()


if __name__ == "__main__":
    main()

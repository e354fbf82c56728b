"""Each model's default prices against its simulation, at six months.

    python -m experiments.every_model [MODEL ...]

A cell is the largest gap over five strikes in standard errors, then the default method's time in
milliseconds. Most of the run is spent compiling.
"""

import sys
import time

import jax
import numpy as np

import jaxvar as jv
from tests.zoo import MODELS

MARKET, T, RATIOS = jv.Market(100.0, 0.03, 0.01), 0.5, np.array([0.6, 0.8, 1.0, 1.25, 1.6])


def cell(model: jv.Model, contract: jv.EuropeanOption | jv.VarianceOption | jv.VixOption) -> str:
    method = jv.methods.MonteCarlo(1, paths=200_000, control=False)
    simulated, error = jv.price_with_error(model, contract, MARKET, method)
    jv.price(model, contract, MARKET)
    start = time.perf_counter()
    value = jv.price(model, contract, MARKET)
    elapsed = time.perf_counter() - start
    return f"{(abs(value - simulated) / (error + 1e-9)).max():7.1f}{1e3 * elapsed:7.1f}"


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    print(f"{'':34}{'European':>14}{'variance':>14}{'VIX':>14}")
    for name in sys.argv[1:] or MODELS:
        model = MODELS[name]
        fair = jv.fair_strike(model, jv.VarianceSwap(maturity=T), MARKET) * RATIOS
        cells = [
            cell(model, jv.EuropeanOption(strike=100 * RATIOS**0.5, maturity=T, kind="put")),
            cell(model, jv.VarianceOption(strike=fair, maturity=T, kind="put")),
            cell(model, jv.VixOption(strike=100 * fair**0.5, maturity=T, kind="put")),
        ]
        print(f"{name:34}{''.join(cells)}", flush=True)


if __name__ == "__main__":
    main()

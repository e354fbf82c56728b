"""Exact options on discretely sampled variance, beside PyFENG's simulation.

pip install ".[bench]"
python -m experiments.benchmark_discrete
"""

import sys

import jax
import numpy as np

import jaxvar as jv
from experiments.timing import peak_gigabytes, race
from tests.common import DRIMUS

MATURITY, DAYS, RATE = 0.5, 126, 0.03
STRIKES = np.linspace(0.04, 0.14, 21)


def exact(n_obs: int = DAYS, method: jv.methods.Exact | None = None) -> np.ndarray:
    calls = jv.VarianceOption(strike=STRIKES, maturity=MATURITY, n_obs=n_obs)
    return np.asarray(jv.price(jv.heston(**DRIMUS), calls, jv.Market(1.0, RATE), method))


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    if sys.argv[1:] == ["alone"]:
        exact()
        return
    memory = peak_gigabytes("-m", "experiments.benchmark_discrete", "alone")
    print(f"A process that compiles and prices holds {memory:.2f} GB")

    from experiments.benchmark_models import heston_peer  # kept out of that figure

    peer, finer = heston_peer(RATE, 0.0), exact(method=jv.methods.Exact(nodes=64))
    race(
        "21 six-month calls on daily variance; the error is relative to Exact(nodes=64) at 126",
        {
            "jaxvar": exact,
            "jaxvar, ten times the returns": lambda: exact(10 * DAYS),
            "PyFENG price_var_opt, 100,000 paths": lambda: peer.price_var_opt(STRIKES, MATURITY),
        },
        lambda prices: abs(prices / finer - 1).max(),
        target=0.1,
        rounds=10,
    )


if __name__ == "__main__":
    main()

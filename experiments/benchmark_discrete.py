"""Exact options on discretely sampled variance, beside PyFENG's simulation.

pip install ".[bench]"
python -m experiments.benchmark_discrete
"""

import sys
from pathlib import Path
from typing import Any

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


def under_the_recommended_fit() -> None:
    data = Path(jv.__file__).parent / "data"
    fit = jv.fit_market(*(jv.read_quotes(data / f"demo_{x}.csv") for x in ("spx", "vix")))
    calls = jv.VarianceOption(strike=STRIKES / 2, maturity=MATURITY, n_obs=DAYS)

    def prices(method: Any = None) -> np.ndarray:
        return np.asarray(jv.price(fit.model, calls, jv.Market(1.0, RATE), method))

    finer = prices(jv.methods.Galerkin(exponentials=60, frequencies=192))
    race(
        "Such a smile under fit_market's model; the error is relative to Galerkin(60, 192)",
        {"jaxvar": prices, "MonteCarlo, 100,000 paths": lambda: prices(jv.methods.MonteCarlo(0))},
        lambda found: abs(found / finer - 1).max(),
        target=0.1,
        rounds=3,
    )


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    if sys.argv[1:] == ["alone"]:
        exact()
        return
    memory = peak_gigabytes("-m", "experiments.benchmark_discrete", "alone")
    print(f"A process that compiles and prices holds {memory:.2f} GB")

    from experiments.benchmark_models import heston_peer  # kept out of that figure

    peer, finer = heston_peer(RATE, 0.0), exact(method=jv.methods.Exact(nodes=68))
    race(
        "21 six-month calls on daily variance; the error is relative to Exact(nodes=68) at 126",
        {
            "jaxvar": exact,
            "jaxvar, ten times the returns": lambda: exact(10 * DAYS),
            "PyFENG price_var_opt, 100,000 paths": lambda: peer.price_var_opt(STRIKES, MATURITY),
        },
        lambda prices: abs(prices / finer - 1).max(),
        target=0.1,
        rounds=10,
    )
    under_the_recommended_fit()


if __name__ == "__main__":
    main()

"""The time and the memory of a ten-contract sweep, as the scenarios grow tenfold.

    python -m experiments.benchmark_sweep [SCENARIOS]

Each size runs in a process of its own. The peer is `jv.price` called for one scenario at a time.
"""

import sys
import tempfile
import time

import jax

import jaxvar as jv
from experiments.timing import device, peak_gigabytes, skip_drafts
from tests.common import DRIMUS

MARKET = jv.Market(100.0, 0.03, 0.01)
BOOK = [
    (-500, jv.EuropeanOption(strike=90.0, maturity=0.25, kind="put")),
    (800, jv.EuropeanOption(strike=100.0, maturity=0.5)),
    (-300, jv.EuropeanOption(strike=115.0, maturity=1.0)),
    (1e5, jv.VarianceSwap(maturity=0.5, n_obs=126, strike=0.08)),
    (-5e4, jv.GammaSwap(maturity=1.0, strike=0.08)),
    (1e5, jv.VolatilitySwap(maturity=0.5, strike=0.27)),
    (2e5, jv.VarianceOption(strike=0.09, maturity=0.5)),
    (200, jv.VixFuture(maturity=0.25, strike=26.0)),
    (500, jv.VixOption(strike=30.0, maturity=0.25)),
    (-100, jv.Forward(maturity=0.5, strike=101.0)),
]
RANGES = {"spot_scale": (0.8, 1.2), "v0": (0.02, 0.15), "eps": (0.5, 1.2), "rho": (-0.9, -0.5)}


def seconds(count: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        start, scenarios = time.perf_counter(), jv.Scenarios.random(count, 0, **RANGES)
        found = jv.sweep(
            jv.heston(**DRIMUS), BOOK, MARKET, scenarios, output=folder, progress=False
        )
        assert not found.flagged
        found.quantiles()
        return time.perf_counter() - start


def one_at_a_time(count: int) -> float:
    times = []
    for i in range(count + 1):
        model = jv.heston(**DRIMUS | {"v0": 0.02 + 0.13 * i / count})
        sum(quantity * float(jv.price(model, contract, MARKET)) for quantity, contract in BOOK)
        times.append(time.perf_counter())
    return (times[-1] - times[0]) / count


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    skip_drafts()
    if sys.argv[1:2] == ["alone"]:
        count, peer = int(sys.argv[2]), float(sys.argv[3])
        first, rest = seconds(1000), seconds(count)
        print(f"| {count:,} | {first:.0f} s | {rest:.1f} s | {peer * count / rest:.0f} |", end="")
        return
    most, peer = int(sys.argv[1]) if sys.argv[1:] else 10**6, one_at_a_time(200)
    print(f"{device()}\n| scenarios | compilation | time | ratio | memory |", flush=True)
    for count in (most // 10, most):
        memory = peak_gigabytes("-m", "experiments.benchmark_sweep", "alone", str(count), str(peer))
        print(f" {memory:.2f} GB |", flush=True)


if __name__ == "__main__":
    main()

"""Each transform for timers, joint payoffs and the VIX, beside simulation to an error of 0.1%.

    python -m experiments.benchmark_exotics [ROW ...]

Each row runs in a process of its own, which gives its memory. Five strikes are priced, and the
simulation needs its accuracy only at the middle one. An American option is set against the
simulation of the European one, which any simulation of early exercise would have to include.
"""

import sys
import time
from typing import Any

import jax
import numpy as np

import jaxvar as jv
from experiments.timing import peak_gigabytes, skip_drafts
from tests.zoo import DIRECT, GARCH, MODELS

MARKET, PILOT = jv.Market(100.0, 0.03, 0.01), 20_000
INDEX, VIX = np.linspace(80, 120, 5), np.linspace(14, 26, 5)
CONTRACTS = {
    "perpetual timer": jv.TimerOption(strike=INDEX, budget=0.06),
    "timer of a year": jv.TimerOption(strike=INDEX, budget=0.06, maturity=1.0),
    "the same, daily": jv.TimerOption(strike=INDEX, budget=0.06, maturity=1.0, n_obs=252),
    "target volatility": jv.TargetVolatilityOption(strike=INDEX, target=0.2, maturity=1.0),
    "double digital": jv.DoubleDigital(strike=INDEX, volatility_strike=0.25, maturity=1.0),
    "European": jv.EuropeanOption(strike=INDEX, maturity=1.0),
    "VIX calls": jv.VixOption(strike=VIX, maturity=0.25),
    "American VIX calls": jv.AmericanVixOption(strike=VIX + 6, maturity=0.25),
}
ROWS = [
    *((name, "heston") for name in CONTRACTS if name not in ("European", "VIX calls")),
    *((name, "three_halves") for name in list(CONTRACTS)[:4]),
    *((name, "hull_white") for name in list(CONTRACTS)[:2]),
    ("European", "heston_nandi"),
    *(("VIX calls", name) for name in ("vix_log_stochastic_vol", "vix_three_halves_jumps")),
]


def seconds(model: jv.Model, contract: Any, method: Any, repeats: int) -> float:
    """The median, after a call that compiles."""
    times = []
    for _ in range(1 + repeats):
        start = time.perf_counter()
        jv.price(model, contract, MARKET, method).block_until_ready()
        times.append(time.perf_counter() - start)
    return float(np.median(times[1:]))


def row(name: str, label: str) -> None:
    model, contract = (MODELS | GARCH | DIRECT)[label], CONTRACTS[name]
    quick = seconds(model, contract, None, 7)
    if isinstance(contract, jv.AmericanVixOption):
        contract = jv.VixOption(strike=contract.strike, maturity=contract.maturity)
    value, error = jv.price_with_error(model, contract, MARKET, jv.methods.MonteCarlo(0, PILOT))
    paths = int(PILOT * (error[2] / (1e-3 * value[2])) ** 2)
    slow = seconds(model, contract, jv.methods.MonteCarlo(0, paths), 1)
    print(
        f"| {name} | `{label}` | {1e3 * quick:.3g} ms | {slow:.2g} s | {slow / quick:.0f} |",
        end="",
        flush=True,
    )


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    skip_drafts()
    if sys.argv[1:2] == ["alone"]:
        row(*ROWS[int(sys.argv[2])])
        return
    print("| contract | model | transform | simulation | ratio | memory |", flush=True)
    for index in sys.argv[1:] or map(str, range(len(ROWS))):
        memory = peak_gigabytes("-m", "experiments.benchmark_exotics", "alone", index)
        print(f" {memory:.1f} GB |", flush=True)


if __name__ == "__main__":
    main()

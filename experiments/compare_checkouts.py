"""The price of every supported pair, and a derivative of it, here and in another checkout.

    python -m experiments.compare_checkouts CHECKOUT [FOLDER]

Each checkout's figures are kept in FOLDER, a line for each pair, and a run that was stopped goes on
from there. The derivative is along one direction in which every parameter, the spot and the rate
move, each at its own pace. Where that takes too long in either checkout, prices alone are compared.
A whole run takes about three hours, nearly all of it compiling.
"""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path
from typing import Any

import jax
import numpy as np

import jaxvar as jv
from tests.zoo import DIRECT, GARCH, MODELS

HERE = Path(__file__).parents[1]
ZOO = MODELS | GARCH | DIRECT
PATHS = 4000
MOST_SECONDS, MOST_FOR_A_PRICE, TOO_SLOW = 40, 120, "too slow"
"""Of the processor's time, for one pair: with its derivative and unoptimised, and for its price
alone with the optimiser on."""
UNOPTIMISED = (
    "--xla_cpu_use_fusion_emitters=false --xla_backend_optimization_level=0 "
    "--xla_llvm_disable_expensive_passes=true --xla_cpu_parallel_codegen_split_count=1"
)
PRICE_AGREES, SLOPE_AGREES, ERRORS_ALLOWED = 1e-8, 1e-6, 4.0
"""Relative gaps that need no look, and the reported errors within which a wider one must lie."""


def contracts() -> dict[str, Any]:
    """One of each row of the page of supported pairs."""
    life: dict[str, Any] = {"maturity": 0.25}
    dates: dict[str, Any] = life | {"n_obs": 3}
    return {
        "european": jv.EuropeanOption(strike=95.0, **life),
        "forward": jv.Forward(**life),
        "variance swap": jv.VarianceSwap(**dates),
        "gamma swap": jv.GammaSwap(**dates),
        "self-quanto swap": jv.SelfQuantoSwap(**dates),
        "skewness swap": jv.SkewnessSwap(**dates),
        "corridor swap": jv.CorridorSwap(**dates, low=90.0),
        "knock-out corridor": jv.KnockOutCorridorSwap(**dates, low=90.0, knock_high=120.0),
        "volatility average": jv.VolatilityAverageSwap(**dates),
        "continuous option": jv.VarianceOption(strike=0.05, **life),
        "discrete option": jv.VarianceOption(strike=0.05, **life, n_obs=13),
        "target volatility": jv.TargetVolatilityOption(strike=100.0, target=0.2, **life),
        "perpetual timer": jv.TimerOption(strike=100.0, budget=0.01),
        "timer": jv.TimerOption(strike=100.0, budget=0.01, **life),
        "timer swap": jv.TimerSwap(budget=0.01),
        "switch corridor": jv.SwitchCorridorSwap(**dates, low=90.0),
        "vix future": jv.VixFuture(**life),
        "vix option": jv.VixOption(strike=20.0, **life),
        "american vix": jv.AmericanVixOption(strike=20.0, **life),
        "vvix": jv.Vvix(),
        "variance gap": jv.VarianceGap(),
    }


def figures(model: jv.Model, contract: Any, method: Any, has_slope: bool) -> dict[str, float]:
    model = jv.pair(model, model, 0.5) if contract.assets > 1 else model
    leaves, structure = jax.tree.flatten((model, jv.Market(100.0, 0.03, 0.01, second_spot=100.0)))

    def moved(leaves: list[Any], step: Any) -> Any:
        paced = (x * (1 + step * np.cos(i)) for i, x in enumerate(leaves))
        model, market = jax.tree.unflatten(structure, paced)
        return jv.price_with_error(model, contract, market, method)

    def with_slope(leaves: list[Any], step: Any) -> Any:
        return jax.jvp(lambda step: moved(leaves, step), (step,), (1.0,))

    if has_slope:
        (value, error), (slope, _) = jax.jit(with_slope)(leaves, 0.0)
    else:
        (value, error), slope = jax.jit(moved)(leaves, 0.0), 0.0
    return {"price": float(value), "error": float(error), "slope": float(slope)}


def priced(model: jv.Model, contract: Any, has_slope: bool) -> dict[str, Any]:
    """By the default method, or else by simulation. A pair that neither prices has no figures."""
    for route, method in {"default": None, "simulated": jv.methods.MonteCarlo(0, PATHS)}.items():
        try:
            return {"route": route} | figures(model, contract, method, has_slope)
        except jv.JaxvarError:
            continue
        except jax.errors.JaxRuntimeError:  # out of memory
            return {"route": route} | dict.fromkeys(("price", "error", "slope"), np.nan)
    return {"route": "refused"}


def recorded(path: Path) -> dict[tuple[str, str], dict[str, Any]]:
    rows = map(json.loads, path.read_text().splitlines()) if path.exists() else ()
    return {(row["model"], row["contract"]): row for row in rows}


def append(path: Path, row: dict[str, Any]) -> None:
    with path.open("a") as file:
        print(json.dumps(row), file=file)


def record(path: Path, name: str, only: list[str]) -> None:
    """One model's pairs, by whichever jaxvar is imported; or the prices alone of `only` some."""
    jax.config.update("jax_enable_x64", True)
    done, terms = recorded(path), contracts()
    for label in only or terms:
        if name in ZOO and (name, label) not in done:  # an older checkout has fewer models
            pair = {"model": name, "contract": label}
            append(path, pair | {"route": TOO_SLOW})  # it stands if the timer ends this process
            signal.setitimer(signal.ITIMER_PROF, MOST_FOR_A_PRICE if only else MOST_SECONDS)
            append(path, pair | priced(ZOO[name], terms[label], has_slope=not only))
    signal.setitimer(signal.ITIMER_PROF, 0)


def record_all(checkout: Path, path: Path, only: dict[str, list[str]] | None = None) -> None:
    """Every pair; or `only` the prices of these contracts, by model."""
    flags = UNOPTIMISED if only is None else ""
    environment = os.environ | {"PYTHONPATH": str(checkout), "XLA_FLAGS": flags}
    environment["OPENBLAS_NUM_THREADS"] = "1"  # its idle threads would spend the allowed time
    for name, labels in ({name: [] for name in ZOO} if only is None else only).items():
        command = [sys.executable, "-P", __file__, "--record", str(path), name, *labels]
        while (run := subprocess.run(command, env=environment)).returncode == -signal.SIGPROF:
            continue
        run.check_returncode()


def too_slow(*paths: Path) -> dict[str, list[str]]:
    """By model, the contracts that ran out of time in any of these records."""
    found: dict[str, list[str]] = {}
    for path in paths:
        for (name, label), row in recorded(path).items():
            if row["route"] == TOO_SLOW and label not in found.setdefault(name, []):
                found[name].append(label)
    return found


def verdict(old: dict[str, Any], new: dict[str, Any]) -> str:
    if TOO_SLOW in (old["route"], new["route"]):
        return TOO_SLOW
    if new["route"] == "refused" or not np.isfinite(new["price"]):
        return "LOST" if np.isfinite(old["price"]) else "no price in either"
    if not np.isfinite(old["price"]):
        return "gained"
    same_price = np.isclose(new["price"], old["price"], PRICE_AGREES, 1e-14)
    slope_floor = SLOPE_AGREES * abs(old["price"]) + 1e-14
    if same_price and np.isclose(new["slope"], old["slope"], SLOPE_AGREES, slope_floor):
        return "equal"
    allowed = ERRORS_ALLOWED * np.hypot(old["error"], new["error"])
    is_within = abs(new["price"] - old["price"]) <= allowed and not same_price
    return f"within its error, {old['route']}" if is_within else "DIFFERENT"


def compare(old_path: Path, new_path: Path) -> None:
    """Count the verdicts, and show each pair that is neither equal nor simulated in both."""
    counts: dict[str, int] = {}
    current = recorded(new_path)
    for pair, old in recorded(old_path).items():
        if old["route"] == "refused" or pair not in current:
            continue
        found = verdict(old, new := current[pair])
        counts[found] = counts.get(found, 0) + 1
        if found not in ("equal", "within its error, simulated"):
            moves = (
                f"{key} {old[key]:.10g} -> {new.get(key, np.nan):.10g}"
                for key in old
                if key in ("price", "slope")
            )
            print(*pair, found, *moves, sep="; ")
    print(counts)


def main(checkout: Path, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    only = None
    for suffix in (".jsonl", "-prices.jsonl"):
        other, this = folder / f"other{suffix}", folder / f"this{suffix}"
        record_all(checkout, other, only)
        record_all(HERE, this, only)
        compare(other, this)
        only = too_slow(other, this)


if __name__ == "__main__":
    if sys.argv[1] == "--record":
        record(Path(sys.argv[2]), sys.argv[3], sys.argv[4:])
    else:
        kept = sys.argv[2] if sys.argv[2:] else "output/checkouts"
        main(Path(sys.argv[1]).resolve(), Path(kept).resolve())

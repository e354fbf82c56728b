"""The time, memory and compilations of a risk report, as the blotter grows.

    python -m experiments.benchmark_book [TRADES ...]

The model is `fit_market`'s, of the demo's day. Every trade has its own dates and strike. Each size
runs in a new process with no cache. The peer is the jitted price of one daily variance swap.
"""

import os
import sys
import tempfile
import time
import timeit
from pathlib import Path
from typing import Any
from unittest import mock

import jax
import numpy as np
import pandas

import jaxvar as jv
from experiments.timing import peak_gigabytes
from jaxvar.core.compilation import executables
from jaxvar.market.calendars import sessions

DATA = Path(jv.__file__).parent / "data"
MIX = {"swap": 30, "capped": 5, "call": 5, "index": 40, "vix": 10, "future": 10}
"""In each hundred trades."""


def blotter(count: int) -> pandas.DataFrame:
    random = np.random.default_rng(0)

    def day(first: str, last: str) -> str:
        return str(random.choice(sessions("XNYS", *np.array([first, last], "M8[D]").tolist())))

    def row(kind: str) -> dict[str, Any]:
        last, side = day("2024-04-15", "2025-02-21"), random.choice(["call", "put"])
        listed: dict[str, Any] = {"expiry": last, "quantity": random.integers(1, 100)}
        swap: dict[str, Any]
        swap = {"type": "variance swap", "first": day("2023-12-01", "2024-03-01"), "last": last}
        swap |= {"strike": random.uniform(14, 22), "vega_notional": 1e4}
        return {
            "swap": swap,
            "capped": swap | {"cap_multiple": 2.5},
            "call": swap | {"type": "variance option", "kind": "call"},
            "index": listed
            | {"type": "index option", "kind": side, "strike": random.uniform(4200, 5400)},
            "vix": listed | {"type": "vix option", "kind": side, "strike": random.uniform(15, 30)},
            "future": listed | {"type": "vix future", "price": 18.0},
        }[kind]

    return pandas.DataFrame(map(row, np.resize(np.repeat(list(MIX), list(MIX.values())), count)))


def one(path: str, count: int) -> None:
    fit, trades = jv.Fit.load(path), blotter(count)
    with mock.patch.object(executables, "compiled", wraps=executables.compiled) as compiled:
        start = time.perf_counter()
        report = jv.risk_report(fit, trades, closes=DATA / "demo_closes.csv", progress=False)
        seconds = time.perf_counter() - start
    swap, market = jv.VarianceSwap(maturity=0.5, n_obs=126), jv.Market(1.0)
    price = jax.jit(lambda model: jv.price(model, swap, market))
    peer = min(timeit.repeat(lambda: float(price(fit.model)), number=1, repeat=9))
    cells = f"{seconds:.0f} s | {seconds / count / peer:.0f} | {compiled.call_count}"
    print(f"| {count} | {len(report.problems)} | {cells} |", end=" ", flush=True)


def main(*arguments: str) -> None:
    jax.config.update("jax_enable_x64", True)
    if arguments[:1] == ("--one",):
        return one(arguments[1], int(arguments[2]))
    fit = jv.fit_market(*(jv.read_quotes(DATA / f"demo_{x}.csv") for x in ("spx", "vix")))
    os.environ["JAXVAR_CACHE"] = "off"
    print("| trades | problems | time | a trade, over the peer | programs | memory |", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        fit.save(path := str(Path(folder, "fit.json")))
        for count in arguments or ("100", "1000"):
            print(
                f"{peak_gigabytes('-m', __spec__.name, '--one', path, count):.2f} GB |", flush=True
            )
    return None


if __name__ == "__main__":
    main(*sys.argv[1:])

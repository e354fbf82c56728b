"""What a person waits for, each in a new process, beside another checkout of jaxvar.

    git worktree add ../earlier COMMIT
    python -m experiments.benchmark_compilation [--beside ../earlier] [NAME ...]

A snippet is timed from its first line, after the imports; a command is timed whole. Steps of one
name share a cache, which starts empty.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import matplotlib

ROOT = Path(__file__).parents[1]
_SNIPPET = """
import time, jax, numpy as np, jaxvar as jv
jax.config.update("jax_enable_x64", True)
heston, market = jv.heston(0.0653, 3.8, 0.0958, 0.9288, -0.7829), jv.Market(100.0, 0.03, 0.01)
start = time.perf_counter()
np.asarray(jv.price({}, market))
print(time.perf_counter() - start)
"""
_SURFACE = (
    "heston, jv.EuropeanOption(strike=np.linspace(70, 130, 50), "
    "maturity=np.linspace(0.1, 2, {})[:, None])"
)
_BOOK = """
greeks = ["spot", "v0", "time"]
model = {{ name = "heston", v0 = {v0}, kappa = 3.8, theta = 0.09, eps = 0.9, rho = -0.78 }}
market = {{ spot = 100.0, rate = 0.03 }}
contract = [
  {{ type = "VarianceSwap", maturity = {t}, n_obs = {n}, strike = 0.08 }},
  {{ type = "VarianceOption", maturity = {t}, n_obs = {n}, strike = 0.09 }},
  {{ type = "EuropeanOption", maturity = {t}, strike = 90.0, kind = "put" }},
  {{ type = "VixFuture", maturity = {t}, strike = 25.0 }},
]
"""


class Step(NamedTuple):
    """Python's arguments. With `times_itself`, the process prints its seconds."""

    title: str
    arguments: list[str]
    times_itself: bool = False


def _price(title: str, arguments: str) -> Step:
    return Step(title, ["-c", _SNIPPET.format(arguments)], times_itself=True)


def _command(title: str, *arguments: object) -> Step:
    return Step(title, ["-m", "jaxvar", *map(str, arguments)])


STEPS = {
    "import": [Step("importing jaxvar", ["-c", "import jaxvar"])],
    "surface": [
        _price("the first Heston surface", _SURFACE.format(20)),
        _price("then 19 maturities for 20, in another process", _SURFACE.format(19)),
    ],
    "calibrate": [
        _command("`calibration/joint.toml`", "calibrate", ROOT / "calibration/joint.toml")
    ],
    "book": [
        _command("a book of four trades with Greeks", "price", "126.toml"),
        _command("then the next day's", "price", "125.toml"),
    ],
    "discrete": [
        _price(
            "a call on daily variance",
            "heston, jv.VarianceOption(strike=0.09, maturity=0.5, n_obs=126)",
        )
    ],
    "corridor": [
        _price("a corridor swap", "heston, jv.CorridorSwap(maturity=1.0, n_obs=252, low=90.0)")
    ],
    "three_halves": [
        _price(
            "a continuous corridor swap under 3/2",
            "jv.three_halves(0.06, 22.84, 0.218, 8.56, -0.99), "
            "jv.CorridorSwap(maturity=1.0, low=90.0)",
        )
    ],
    "demo": [_command("the demo", "demo"), _command("then again", "demo")],
}


def seconds(steps: list[Step], checkout: Path) -> list[float]:
    found = []
    with tempfile.TemporaryDirectory() as folder:
        for days in (126, 125):
            book = _BOOK.format(n=days, t=days / 252, v0=days / 2000)
            Path(folder, f"{days}.toml").write_text(book, encoding="utf-8")
        env = os.environ | {"XDG_CACHE_HOME": folder, "PYTHONPATH": str(checkout.resolve())}
        env["MPLCONFIGDIR"] = matplotlib.get_cachedir()  # its list of fonts is made once a machine
        for step in steps:
            start = time.perf_counter()
            command = [sys.executable, *step.arguments]
            printed = subprocess.check_output(command, cwd=folder, env=env, text=True)
            found.append(float(printed) if step.times_itself else time.perf_counter() - start)
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(STEPS))
    parser.add_argument("--beside", type=Path, action="append", default=[], metavar="CHECKOUT")
    options = parser.parse_args()
    for name in options.names or STEPS:
        columns = (seconds(STEPS[name], checkout) for checkout in (ROOT, *options.beside))
        for step, *times in zip(STEPS[name], *columns, strict=True):
            print(f"| {step.title} | {' | '.join(f'{t:.2f} s' for t in times)} |", flush=True)


if __name__ == "__main__":
    main()

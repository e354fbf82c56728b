"""Timing beside peers, and peak memory.

Contenders take turns, so that a busy spell on the machine slows all alike. Times are medians.
"""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxvar.core.compilation.options import long_work

_TURN = 0.05
"""The least time of a contender's turn, in seconds."""


def device() -> str:
    """What jaxvar runs on. The peers run on the CPU."""
    first = jax.devices()[0]
    return f"jax {jax.__version__} on {jax.device_count()} × {first.device_kind} ({first.platform})"


def skip_drafts() -> None:
    """Time the optimised programs, to which a job comes by itself after a few seconds of drafts."""
    os.environ["JAXVAR_DRAFTS"] = "off"


def _seconds_a_call(run: Callable[[], Any]) -> float:
    start, calls = time.perf_counter(), 0
    while time.perf_counter() - start < _TURN:
        run()
        calls += 1
    return (time.perf_counter() - start) / calls


def race(
    title: str,
    contenders: dict[str, Callable[[], Any]],
    error: Callable[[Any], float],
    target: float,
    rounds: int,
    work: Callable[[str], int] = lambda name: 1,
) -> None:
    """Time each contender; ratios are to the fastest peer whose error is under `target`.

    Times are for one unit, of which a contender's call does `work(name)`. The first call is as a
    user has it. The others are of the optimised programs, which a race is too short to earn.
    """
    first, errors, times = {}, {}, {name: [] for name in contenders}  # type: ignore[var-annotated]
    for name, run in contenders.items():
        start = time.perf_counter()
        result = run()
        first[name], errors[name] = time.perf_counter() - start, error(result)
    with long_work(True):
        for _ in range(1 + rounds):  # the first round compiles
            for name, run in contenders.items():
                times[name].append(_seconds_a_call(run) / work(name))
    median = {name: float(np.median(samples[1:])) for name, samples in times.items()}
    peer = min(t for name, t in median.items() if "jaxvar" not in name and errors[name] < target)
    print(f"\n{title}\n{device()}\n{'':44}{'ms':>9}{'ratio':>7}{'error':>9}{'first call, s':>15}")
    for name, t in median.items():
        print(
            f"{name:44}{1e3 * t:9.2f}{peer / t:7.3g}{errors[name]:9.0e}{first[name]:15.1f}",
            flush=True,
        )


def peak_gigabytes(*arguments: str) -> float:
    """The most memory that a new Python process with these arguments holds."""
    process = subprocess.Popen([sys.executable, *arguments])
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{arguments} failed")
    return usage.ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20)

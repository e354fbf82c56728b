"""The time of jaxvar's main programs on whatever device JAX finds. It needs no peer.

python -m experiments.benchmark_device [--bits 32]
"""

import argparse
import functools
import statistics
import timeit
from collections.abc import Callable
from typing import Any

import jax

from experiments.gpu_budgets import BUDGETS
from experiments.timing import device

_CALLS = 5


def _wait_for(function: Callable[..., Any], *arguments: Any) -> None:
    jax.block_until_ready(function(*arguments))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--bits", type=int, choices=(32, 64), default=64)
    jax.config.update("jax_enable_x64", parser.parse_args().bits == 64)
    print(f"{device()}\n{'inside jit':40}{'first call, s':>15}{'then, ms':>12}")
    for budget in (budget for budget in BUDGETS.values() if budget.is_run):
        function, arguments = budget.call()
        call = functools.partial(_wait_for, jax.jit(function), *arguments)
        first, *later = timeit.repeat(call, number=1, repeat=1 + _CALLS)
        print(f"{budget.title:40}{first:15.1f}{1e3 * statistics.median(later):12.2f}", flush=True)


if __name__ == "__main__":
    main()

"""The first call of each default method, under Heston, in a new process with no cache.

python -m experiments.benchmark_compilation
"""

import subprocess
import sys
import time

import jax

import jaxvar as jv
from experiments.support import CONTRACTS, MARKET
from experiments.timing import device
from jaxvar.methods.routes import default_method
from tests.zoo import MODELS


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    model = MODELS["heston"]
    if sys.argv[1:]:
        start = time.perf_counter()
        jv.price(model, CONTRACTS[sys.argv[1]], MARKET)
        print(f"| {sys.argv[1]} | {time.perf_counter() - start:.1f} s |")
        return
    print(device(), flush=True)
    for name, contract in CONTRACTS.items():
        if default_method(model, contract, MARKET) is not None:
            subprocess.run([sys.executable, "-m", __spec__.name, name], check=True)


if __name__ == "__main__":
    main()

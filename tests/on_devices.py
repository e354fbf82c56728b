"""What `test_devices.py` runs in processes of their own.

    python -m tests.on_devices DIES_AFTER RESULTS.npz ARGUMENTS OF jaxvar sweep ...

The process kills itself after that many chunks, unless the number is 0. After the sweep, it saves
the results of all other work that devices share, unless the file is "-".
"""

import os
import signal
import sys

import jax
import numpy as np

import jaxvar as jv
from jaxvar.cli.main import main
from jaxvar.core import devices
from jaxvar.sweeps.program import Program
from tests import conftest  # noqa: F401  (for its settings)
from tests.common import DRIMUS, UNIT, build


def shared_work():
    model, method = jv.merton(0.2, 1.0, -0.1, 0.1), jv.methods.MonteCarlo(0, 40_000, steps=2)
    calls = jv.EuropeanOption(strike=[0.9, 1.1], maturity=0.5)
    swaps = {0.1: 0.07, 0.5: 0.081, 1.0: 0.087, 2.0: 0.092}
    fixed = {"eps": 0.9, "rho": -0.7, "kappa": 3.0}
    fit = jv.calibrate(jv.heston, swaps=swaps, fixed=fixed, starts=5, progress=False)
    paths = jv.simulate(build(DRIMUS), UNIT, 1.0, 3, paths=20_001, key=0, steps=3).spot
    return {
        "price": np.array(jv.price_with_error(model, calls, UNIT, method)),
        "greek": jv.greeks(model, calls, UNIT, method, factors=["lam"])["lam"],
        "fit": list(fit.params.values()),
        "paths": paths,
    }


if __name__ == "__main__":
    left, results, *arguments = sys.argv[1:]
    run, calls = Program.__call__, []

    def dying(*arguments):
        calls.append(None)
        if len(calls) == int(left) + 1 > 1:
            os.kill(os.getpid(), signal.SIGKILL)
        return run(*arguments)

    Program.__call__ = dying
    status = main(["sweep", *arguments, "--no-cache"])
    if results != "-":
        meshes, share = [], devices.on_each
        devices.on_each = lambda f, mesh: meshes.append(mesh.size) or share(f, mesh)
        hosts = jax.make_mesh((jax.device_count(),), ("all",)) if jax.process_count() > 1 else None
        with jax.set_mesh(hosts):
            np.savez(results, **shared_work(), meshes=meshes)
    sys.exit(status)

"""Every direct model of the VIX, fitted to one day's VIX options and futures.

python -m experiments.vix_fits VIX.csv [MODEL ...]
"""

import sys
import time
import warnings

import jax

import jaxvar as jv
from jaxvar.models.catalogue import CATALOGUE, factory_named

NAMES = [
    *(name for name in CATALOGUE if name.startswith("vix_")),
    "combine(vix_log_three_factor, variance_gamma)",
]


def main(path: str, *names: str) -> None:
    jax.config.update("jax_enable_x64", True)
    quotes = jv.read_quotes(path)
    print("| model | parameters | VIX options, vol points | futures, points | converged | time |")
    print("|---|---|---|---|---|---|")
    for name in names or NAMES:
        start = time.perf_counter()
        with warnings.catch_warnings(record=True, action="always") as caught:
            fit = jv.calibrate(factory_named(name), vix=quotes, starts=3, progress=False)
        errors = " | ".join(f"{fit.errors[surface]:.2f}" for surface in ("vix", "futures"))
        print(
            f"| `{name}` | {len(fit.params)} | {errors} "
            f"| {'yes' if fit.converged else 'no'} | {time.perf_counter() - start:.0f} s |",
            flush=True,
        )
        print(fit.model, *(warning.message for warning in caught or ()), file=sys.stderr)


if __name__ == "__main__":
    main(*sys.argv[1:])

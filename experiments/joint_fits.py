"""The best joint fit to a day's index options, VIX options and futures, in stages.

    python -m experiments.joint_fits SPX.csv VIX.csv

Each stage frees more parameters, and starts from the fit of the one before.
"""

import sys
import time
import warnings
from collections.abc import Iterator

import jax

import jaxvar as jv
from jaxvar.models.catalogue import factory_named

DATES = [0.05, 0.12, 0.25, 0.5]


def stages(spx: jv.Quotes, vix: jv.Quotes) -> Iterator[tuple[str, jv.Fit]]:
    two = factory_named("combine(svsj, svsj)")
    fit = jv.calibrate(two, spx, vix, starts=3, max_steps=60, progress=False)
    yield "two SVSJ factors", fit
    levels = {
        name: jv.Piecewise(DATES, [fit.params[name]] * (len(DATES) + 1))
        for name in ("theta", "theta_2")
    }
    start = fit.params | levels
    fit = jv.calibrate(two, spx, vix, start=start, max_steps=80, tolerance=1e-4, progress=False)
    yield "with piecewise mean levels", fit


def main(*paths: str) -> None:
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", jv.JaxvarWarning)  # each fit is printed with its warnings
    began = time.perf_counter()
    print("| model | score | SPX | VIX | futures | converged | time so far |")
    for name, fit in stages(*map(jv.read_quotes, paths)):
        errors = " | ".join(f"{error:.2f}" for error in fit.errors.values())
        print(
            f"| {name} | {fit.score:.3f} | {errors} | {'yes' if fit.converged else 'no'} "
            f"| {time.perf_counter() - began:.0f} s |",
            flush=True,
        )
        print(fit, file=sys.stderr)


if __name__ == "__main__":
    main(*sys.argv[1:])

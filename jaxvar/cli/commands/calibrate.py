"""`jaxvar calibrate`."""

import argparse
from pathlib import Path

from jaxvar.cli.calibration_job import CalibrationJob
from jaxvar.cli.run_calibration import Destinations, run_job
from jaxvar.cli.schema import beside, read_toml
from jaxvar.core.errors import located
from jaxvar.fitting.fit import Fit
from jaxvar.reports import fit_summary
from jaxvar.reports import valuation_text as views

SUMMARY = "fit a model to quotes, and save the fit"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("job", type=Path, metavar="JOB.toml")
    parser.add_argument(
        "-o", "--output", type=Path, metavar="FIT.json", help="in place of the job's output"
    )


def run(job: Path, output: Path | None) -> int:
    spec = read_toml(job, CalibrationJob)
    destinations = _job_destinations(spec, job, output)
    return _conclude(run_job(spec, job, destinations), destinations)


def _job_destinations(spec: CalibrationJob, job: Path, output: Path | None) -> Destinations:
    with located(job):
        fit, plot, report = (
            None if path is None else beside(job, path)
            for path in (spec.output, spec.plot, spec.report)
        )
    fit = output or fit or Path(f"{job.stem}.fit.json")
    return Destinations(fit, plot, report or _report_beside(fit))


def _report_beside(fit: Path) -> Path:
    return fit.parent / f"{fit.stem}.html"


def _conclude(fits: dict[str, Fit], destinations: Destinations) -> int:
    first, *others = fits.values()
    if others:
        print(f"\n{views.aligned([_row(label, fit) for label, fit in fits.items()])}\n")
    else:
        curve = ", and the variance curve in vol points" if first.gap else ""
        print(f"\nErrors by expiry{curve}:\n{views.aligned(fit_summary.by_expiry(first))}\n")
    print(f"Wrote {', '.join(map(str, destinations.all(list(fits))))}")
    return 0 if all(fit.converged for fit in fits.values()) else 1


def _row(label: str, fit: Fit) -> dict[str, object]:
    verdict = {"gap": fit_summary.gap_range(fit), "converged": "yes" if fit.converged else "NO"}
    return {"fit": label, "score": fit.score, **fit.errors, **verdict}

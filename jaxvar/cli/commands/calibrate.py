"""`jaxvar calibrate`."""

import argparse
from pathlib import Path

from jaxvar.cli import output as views
from jaxvar.cli.calibration_job import CalibrationJob
from jaxvar.cli.run_calibration import run_job
from jaxvar.cli.schema import beside, read_toml
from jaxvar.core.errors import located

SUMMARY = "fit a model to quotes, and save the fit"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("job", type=Path, metavar="JOB.toml")
    parser.add_argument(
        "-o", "--output", type=Path, metavar="FIT.json", help="in place of the job's output"
    )


def run(job: Path, output: Path | None) -> int:
    spec = read_toml(job, CalibrationJob)
    with located(job):
        if output is None:
            output = (
                Path(f"{job.stem}.fit.json") if spec.output is None else beside(job, spec.output)
            )
        plot = None if spec.plot is None else beside(job, spec.plot)
        report = (
            output.with_name(f"{output.stem}.html")
            if spec.report is None
            else beside(job, spec.report)
        )
    results, written = run_job(spec, job, output, plot, report)
    if len(results) == 1:
        print(f"\nErrors by expiry:\n{views.by_expiry(results[0].fit.errors_by_expiry)}\n")
    else:
        print(f"\n{views.aligned([result.summary() for result in results])}\n")
    print(f"Wrote {', '.join(map(str, written))}")
    return 0 if all(result.fit.converged for result in results) else 1

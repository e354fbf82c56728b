"""Running a calibration job, and writing what it finds."""

import contextlib
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from jaxvar.cli.calibration_job import CalibrationJob
from jaxvar.core.errors import JaxvarError, located, require_known
from jaxvar.core.files import require_writable, write_text
from jaxvar.fitting.calibrate import fit_days
from jaxvar.fitting.fit import Fit


class Result(NamedTuple):
    """A fit, with the `surfaces` that were read for it. `label` is empty if it is the only one."""

    label: str
    fit: Fit
    surfaces: dict[str, Any]

    def summary(self) -> dict[str, Any]:
        fit, state = self.fit, "yes" if self.fit.converged else "NO"
        return {"fit": self.label, "score": fit.score, **fit.errors, "converged": state}


def run_job(
    spec: CalibrationJob, job: Path, output: Path, plot: Path | None, report: Path
) -> tuple[list[Result], list[Path]]:
    """The results and the files written. Those are checked first, so that no long fit is lost to a
    bad path, and each fit is saved as soon as it is found."""
    from jaxvar.reports import plots  # matplotlib takes a while to import
    from jaxvar.reports.fit_page import render

    with located(job):
        labels, factories, inputs = spec.labels(), spec.factories(), [job, *spec.inputs(job)]
        if len(factories) < len(spec.model):
            raise JaxvarError("a model is named twice")
    if plot is not None:
        require_known("plot format", [plot.suffix.lower()], plots.SUFFIXES)
    files = {
        key: [_tagged(path, label) for path in (output, plot) if path]
        for key, label in labels.items()
    }
    written = [*(path for paths in files.values() for path in paths), report]
    for count, path in enumerate(written):
        require_writable(path, inputs + written[:count])

    results = []
    with _noted_warnings() as notes, located(job):
        surfaces = spec.read(job)
        for name, factory in factories.items():
            for day, fit in fit_days(factory, surfaces, spec.options(factory)):
                print(f"{day}: " * (day is not None) + str(fit), flush=True)
                fit.save(files[name, day][0])
                for path in files[name, day][1:]:
                    plots.plot_fit(fit, path)
                results.append(Result(labels[name, day], fit, surfaces[day]))
    write_text(report, render(job.name, results, notes, len(surfaces)))
    return results, written


def _tagged(path: Path, label: str) -> Path:
    tag = re.sub(r"[^A-Za-z0-9_]+", "-", label).strip("-")[:100]
    return path.with_name(f"{path.stem}.{tag}{path.suffix}") if label else path


@contextlib.contextmanager
def _noted_warnings() -> Iterator[list[str]]:
    """They are shown as ever, and kept for the report."""
    notes, show = [], warnings.showwarning

    def note(message: Any, *rest: Any) -> None:
        notes.append(str(message))
        show(message, *rest)

    with warnings.catch_warnings():
        warnings.showwarning = note  # type: ignore[assignment]
        yield notes

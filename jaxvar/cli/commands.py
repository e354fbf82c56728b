"""What each command does. Each returns its exit status."""

import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from jaxvar.cli import output as views
from jaxvar.cli.book import Book, Source, read_model
from jaxvar.cli.job import Job
from jaxvar.cli.schema import beside, located, read_toml
from jaxvar.cli.valuation import value_book
from jaxvar.core.errors import JaxvarError, require_known
from jaxvar.core.files import require_writable, write_text
from jaxvar.fitting.fit import Fit
from jaxvar.models.svsj import svsj

_DATA = Path(__file__).parents[1] / "data"


def calibrate(job: Path, output: Path | None) -> int:
    spec = read_toml(job, Job)
    with located(job):
        if output is None:
            output = (
                Path(f"{job.stem}.fit.json") if spec.output is None else beside(job, spec.output)
            )
        plot = None if spec.plot is None else beside(job, spec.plot)
    fit = _fit(spec, job, output, plot)
    print(f"\nErrors by expiry:\n{views.by_expiry(fit.errors_by_expiry)}\n")
    print(f"Wrote {output}" + (f" and {plot}" if plot else ""))
    return 0 if fit.converged else 1


def price(book: Path, model: Path | None, fit: Path | None, style: str, output: Path | None) -> int:
    spec = read_toml(book, Book)
    source = Source.of_fit(fit) if fit else read_model(model) if model else None
    inputs = [book, model, fit]
    with located(book):
        inputs += [beside(book, entry.closes) for entry in spec.contract if entry.closes]
        if spec.model is not None:
            inputs += [beside(book, path) for path in (spec.model.file, spec.model.fit) if path]
            source = source or spec.model.build(book)
        if source is None:
            raise JaxvarError("there is no [model] table; add one, or pass --model or --fit")
    if output is not None:
        require_writable(output, inputs)
    with located(book):
        text = views.STYLES[style](value_book(spec, source, book))
    if output is None:
        sys.stdout.write(text)
    else:
        write_text(output, text)
    return 0


def demo(output: Path) -> int:
    print("Fitting SVSJ to a SYNTHETIC snapshot of index options, VIX options and VIX futures.")
    print("The first run spends its time compiling; later runs reuse that.\n", flush=True)
    job = _DATA / "demo_job.toml"
    files = [output / f"synthetic_{name}" for name in ("fit.json", "fit.png", "book.csv")]
    book = read_toml(_DATA / "demo_book.toml", Book)
    with ThreadPoolExecutor() as pool:
        # Pricing under any SVSJ compiles the book's code while the fit runs.
        pool.submit(
            value_book, book, Source(svsj(0.02, 3, 0.03, 0.5, -0.7, 0.1, 0, 0.1, 0.5, -0.2))
        )
        fit = _fit(read_toml(job, Job), job, files[0], files[1])
    print(
        "\nPricing a sample book, and hedging it against a move in today's variance.\n", flush=True
    )
    valuation = value_book(book, Source(fit.model, fit.synthetic))
    print(views.as_table(valuation))
    write_text(files[2], views.as_csv(valuation))
    print(f"Wrote {', '.join(map(str, files))}")
    return 0 if fit.converged else 1


def _fit(spec: Job, job: Path, output: Path, plot: Path | None) -> Fit:
    """Run a job. Its outputs are checked first, so that no long fit is lost to a bad path."""
    with located(job):
        inputs = [job, *spec.inputs(job).values()]
    require_writable(output, inputs)
    if plot is not None:
        from jaxvar.cli import plots  # matplotlib takes a while to import

        require_known("plot format", [plot.suffix.lower()], plots.SUFFIXES)
        require_writable(plot, [*inputs, output])
    with located(job):
        fit = spec.run(job)
    print(fit, flush=True)
    fit.save(output)
    if plot is not None:
        plots.plot_fit(fit, plot)
    return fit

"""What each command does. Each returns its exit status."""

import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from jaxvar.cli import output as views
from jaxvar.cli.book import Book, Source, read_model
from jaxvar.cli.job import Job
from jaxvar.cli.run import run_job
from jaxvar.cli.schema import beside, read_toml
from jaxvar.cli.valuation import value_book
from jaxvar.core.errors import JaxvarError, located
from jaxvar.core.files import require_writable, write_text
from jaxvar.market.term_structures import read_curve
from jaxvar.market.vix_index import vix_index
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


def vix(
    chain: Path, next_term: Path | None, strikes: bool, column: list[str], **options: Any
) -> int:
    if options["rate"] is not None:
        try:
            options["rate"] = float(options["rate"])
        except ValueError:
            options["rate"] = read_curve(options["rate"], asof=options["asof"])
    if not all("=" in entry for entry in column):
        raise JaxvarError("--column takes MEANING=HEADER, such as strike=Basispreis")
    index = vix_index(chain, next_term, columns=dict(x.split("=", 1) for x in column), **options)
    print(index)
    for name, term in zip(("Near", "Next"), index.terms, strict=True) if strikes else ():
        columns = {"strike": term.strikes, "price": term.prices, "contribution": term.contributions}
        rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
        print(f"\n{name} term:\n{views.aligned(rows)}")
    return 0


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
    files = [
        output / f"synthetic_{name}" for name in ("fit.json", "fit.png", "fit.html", "book.csv")
    ]
    book = read_toml(_DATA / "demo_book.toml", Book)
    with ThreadPoolExecutor() as pool:
        # Pricing under any SVSJ compiles the book's code while the fit runs.
        pool.submit(
            value_book, book, Source(svsj(0.02, 3, 0.03, 0.5, -0.7, 0.1, 0, 0.1, 0.5, -0.2))
        )
        fit = run_job(read_toml(job, Job), job, *files[:3])[0][0].fit
    print(
        "\nPricing a sample book, and hedging it against a move in today's variance.\n", flush=True
    )
    valuation = value_book(book, Source(fit.model, fit))
    print(views.as_table(valuation))
    write_text(files[3], views.as_csv(valuation))
    print(f"Wrote {', '.join(map(str, files))}")
    return 0 if fit.converged else 1

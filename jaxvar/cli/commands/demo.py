"""`jaxvar demo`."""

import argparse
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from jaxvar.cli.book_file import Source, read_book
from jaxvar.cli.calibration_job import CalibrationJob
from jaxvar.cli.run_calibration import Destinations, run_job
from jaxvar.cli.schema import read_toml
from jaxvar.cli.valuation import value_book
from jaxvar.core.files import write_text
from jaxvar.models.affine.svsj import svsj
from jaxvar.reports import valuation_text as views

SUMMARY = "fit SVSJ to a synthetic snapshot, then price and hedge a book"
_DATA = Path(__file__).parents[2] / "data"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("jaxvar-demo"),
        metavar="FOLDER",
        help="where to write (default: %(default)s)",
    )


def run(output: Path) -> int:
    print("Fitting SVSJ to a SYNTHETIC snapshot of index options, VIX options and VIX futures.")
    print("The first run spends its time compiling; later runs reuse that.\n", flush=True)
    job = _DATA / "demo_job.toml"
    files = [
        output / f"synthetic_{name}" for name in ("fit.json", "fit.png", "fit.html", "book.csv")
    ]
    book = read_book(_DATA / "demo_book.toml")
    with ThreadPoolExecutor() as pool:
        # Pricing under any SVSJ compiles the book's code while the fit runs.
        pool.submit(
            value_book, book, Source(svsj(0.02, 3, 0.03, 0.5, -0.7, 0.1, 0, 0.1, 0.5, -0.2))
        )
        fit = run_job(read_toml(job, CalibrationJob), job, Destinations(*files[:3]))[""]
    print(
        "\nPricing a sample book, and hedging it against a move in today's variance.\n", flush=True
    )
    valuation = value_book(book, Source(fit.model, fit))
    print(views.as_table(valuation))
    write_text(files[3], views.as_csv(valuation))
    print(f"Wrote {', '.join(map(str, files))}")
    return 0 if fit.converged else 1

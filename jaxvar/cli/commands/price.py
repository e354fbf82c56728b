"""`jaxvar price`."""

import argparse
import sys
from pathlib import Path

from jaxvar.cli.book_file import add_model_source, chosen_source, read_book
from jaxvar.cli.schema import beside
from jaxvar.cli.valuation import value_book
from jaxvar.core.errors import located
from jaxvar.core.files import require_writable, write_text
from jaxvar.reports import valuation_text as views

SUMMARY = "price and hedge a book"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("book", type=Path, metavar="BOOK.toml")
    add_model_source(parser)
    style = parser.add_mutually_exclusive_group()
    for name in ("json", "csv"):
        style.add_argument(
            f"--{name}",
            dest="style",
            action="store_const",
            const=name,
            default="table",
            help=f"{name.upper()}, not a table",
        )
    parser.add_argument(
        "-o", "--output", type=Path, metavar="FILE", help="write to a file, not to the screen"
    )


def run(book: Path, model: Path | None, fit: Path | None, style: str, output: Path | None) -> int:
    spec = read_book(book)
    source = chosen_source(spec.model, book, model, fit)
    named = [entry.closes for entry in spec.contract]
    named += [spec.model.file, spec.model.fit] if spec.model else []
    with located(book):
        inputs = [book, model, fit, *(beside(book, path) for path in named if path)]
    if output is not None:
        require_writable(output, inputs)
    with located(book):
        text = views.STYLES[style](value_book(spec, source, book))
    if output is None:
        sys.stdout.write(text)
    else:
        write_text(output, text)
    return 0

"""`jaxvar vix`."""

import argparse
from pathlib import Path
from typing import Any

from jaxvar.cli import output as views
from jaxvar.core.errors import JaxvarError
from jaxvar.io.term_structures import read_curve
from jaxvar.io.vix_index import vix_index

SUMMARY = "Cboe's VIX of an option chain, or the VVIX of one on the VIX"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("chain", type=Path, metavar="CHAIN")
    parser.add_argument(
        "next_term",
        type=Path,
        nargs="?",
        metavar="NEXT",
        help="the next term, if it has a file of its own",
    )
    parser.add_argument(
        "--asof", metavar="DATE", help="the date or time of the quotes, in New York"
    )
    parser.add_argument(
        "--rate", metavar="RATE", help="decimal, or a zero curve's file; by default from parity"
    )
    for name in ("rates", "minutes"):
        parser.add_argument(
            f"--{name}", type=float, nargs=2, metavar=("NEAR", "NEXT"), help="of the two terms"
        )
    parser.add_argument("--underlying", metavar="NAME", help="if the file has several")
    parser.add_argument("--sheet", metavar="NAME", help="of a workbook")
    parser.add_argument(
        "--dayfirst", action=argparse.BooleanOptionalAction, help="in a date such as 01/02/2024"
    )
    parser.add_argument(
        "--column",
        action="append",
        default=[],
        metavar="MEANING=HEADER",
        help="a column that is not recognised",
    )
    parser.add_argument("--strikes", action="store_true", help="list each strike's contribution")


def run(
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

"""`jaxvar inspect`."""

import argparse
from pathlib import Path
from typing import Any

from jaxvar.cli.data import add_reading_options, reading_options
from jaxvar.core.errors import JaxvarError
from jaxvar.io.inspection import inspect_file
from jaxvar.market.curves import Market
from jaxvar.market.yields import COMPOUNDINGS

SUMMARY = "show how a file of quotes, futures, rates or closes is understood"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE")
    add_reading_options(parser)
    parser.add_argument("--dividend", type=float, metavar="YIELD", help="decimal, with --rate")
    parser.add_argument("--spot", type=float, help="gives the forwards, with --rate and --dividend")
    parser.add_argument("--maturity", type=float, metavar="YEARS", help="of a table of one expiry")
    parser.add_argument("--compounding", choices=COMPOUNDINGS, help="of a curve's rates")
    parser.add_argument(
        "--percent", action=argparse.BooleanOptionalAction, help="whether a curve's 0.2 is 0.2%%"
    )


def run(file: Path, spot: float | None, **flags: Any) -> int:
    options = reading_options(**flags)
    if spot is not None:
        if options["rate"] is None or options["dividend"] is None:
            raise JaxvarError("--spot gives forwards only with --rate and --dividend")
        options["market"] = Market(spot, options["rate"], options["dividend"])
    found = inspect_file(file, **options)
    print(found)
    if found.problem is not None:
        raise JaxvarError(f"{found.name}: {found.problem}")
    return 0

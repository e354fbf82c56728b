"""The market data that a job or a command names, and how to read it."""

import argparse
import datetime
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from jaxvar.cli.schema import Rate, Section, TwoNumbers, beside
from jaxvar.core.errors import JaxvarError
from jaxvar.io.readers import read_quotes
from jaxvar.io.term_structures import read_curve, read_futures
from jaxvar.market.curves import Market


class _Timing(Section):
    asof: datetime.datetime | datetime.date | str | None = None
    dayfirst: bool | None = None


class _File(_Timing):
    """A path, or a table with a `file` and the options of its reader."""

    file: str
    sheet: str | None = None
    encoding: str | None = None
    columns: dict[str, str] | None = None

    def options(self, shared: _Timing) -> dict[str, Any]:
        own = {name: getattr(self, name) for name in self.model_fields_set - {"file"}}
        return {"asof": shared.asof, "dayfirst": shared.dayfirst} | own


class _Chain(_File):
    underlying: str | None = None
    maturity: float | None = None
    exercise: Literal["european", "american"] | None = None


class _Curve(_File):
    percent: bool | None = None
    compounding: str | None = None


_Path = BeforeValidator(lambda entry: {"file": entry} if isinstance(entry, str) else entry)


class Data(_Timing):
    vanilla: Annotated[_Chain | None, _Path] = None
    vix: Annotated[_Chain | None, _Path] = None
    futures: list[TwoNumbers] | None = None
    settlements: Annotated[_File | None, _Path] = None
    swaps: list[TwoNumbers] | None = None
    curve: Annotated[_Curve | None, _Path] = None
    rate: Rate = None
    dividend: Rate = None

    def files(self, job: Path) -> list[Path]:
        entries = (self.vanilla, self.vix, self.settlements, self.curve)
        return [beside(job, entry.file) for entry in entries if entry is not None]

    def read(self, job: Path, market: Market | None) -> dict[str, Any]:
        """The surfaces, as `calibrate` takes them."""
        for one, other in (("futures", "settlements"), ("rate", "curve")):
            if getattr(self, one) is not None and getattr(self, other) is not None:
                raise JaxvarError(f"data has both {one} and {other}; keep one")
        rate = self.rate
        if self.curve is not None:
            rate = read_curve(beside(job, self.curve.file), **self.curve.options(self))
        # The index's market says nothing of the VIX's forwards.
        extras = {"vanilla": {"market": market, "dividend": self.dividend}, "vix": {}}
        surfaces: dict[str, Any] = {
            name: read_quotes(beside(job, entry.file), rate=rate, **extra, **entry.options(self))
            for name, extra in extras.items()
            if (entry := getattr(self, name)) is not None
        }
        if self.settlements is not None:
            surfaces["futures"] = read_futures(
                beside(job, self.settlements.file), **self.settlements.options(self)
            )
        for name in ("futures", "swaps"):
            if (pairs := getattr(self, name)) is not None:
                surfaces[name] = dict(pairs)
                if len(surfaces[name]) != len(pairs):
                    raise JaxvarError(f"data.{name} has a maturity twice")
        return surfaces


class Day(Data):
    name: str | None = None

    def label(self, number: int) -> str:
        return self.name or str(self.asof or f"day {number}")


def add_reading_options(parser: argparse._ActionsContainer) -> None:
    """The flags of a command that reads a chain."""
    parser.add_argument(
        "--asof", metavar="DATE", help="the date or time of the quotes, in New York"
    )
    parser.add_argument(
        "--rate", metavar="RATE", help="decimal, or a curve's file; by default from parity"
    )
    parser.add_argument("--underlying", metavar="NAME", help="if the file has several")
    parser.add_argument("--exercise", choices=("european", "american"), help="of the options")
    parser.add_argument("--sheet", metavar="NAME", help="of a workbook")
    parser.add_argument("--encoding", metavar="NAME", help="of text that is not Unicode: cp1251")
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


def reading_options(rate: str | None, column: list[str], **flags: Any) -> dict[str, Any]:
    """Those flags, as the options of `read_quotes`."""
    try:
        flags["rate"] = None if rate is None else float(rate)
    except ValueError:
        flags["rate"] = read_curve(rate, asof=flags["asof"])
    return flags | {"columns": column_pairs(column)}


def column_pairs(column: list[str]) -> dict[str, str]:
    if not all("=" in entry for entry in column):
        raise JaxvarError("--column takes MEANING=HEADER, such as strike=Basispreis")
    return dict(entry.split("=", 1) for entry in column)


def add_forward_options(parser: argparse._ActionsContainer) -> None:
    """The flags for a chain that does not tell its own forwards or expiry."""
    parser.add_argument("--dividend", type=float, metavar="YIELD", help="decimal, with --rate")
    parser.add_argument("--spot", type=float, help="gives the forwards, with --rate and --dividend")
    parser.add_argument("--maturity", type=float, metavar="YEARS", help="of a table of one expiry")


def chain_options(spot: float | None, **flags: Any) -> dict[str, Any]:
    """Both sets of flags, as the options of `read_quotes`."""
    options = reading_options(**flags)
    if spot is not None:
        if options["rate"] is None or options["dividend"] is None:
            raise JaxvarError("--spot gives forwards only with --rate and --dividend")
        options["market"] = Market(spot, options["rate"], options["dividend"])
    return options

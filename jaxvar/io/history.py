"""Closing prices by date."""

import re
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxvar.core.errors import JaxvarError
from jaxvar.core.files import PathLike
from jaxvar.io.tables.cells import is_date, is_number, is_value, mostly
from jaxvar.io.tables.layout import Layout, Sample
from jaxvar.io.tables.rows import read_table
from jaxvar.io.tables.sources import Source
from jaxvar.io.tables.text_table import TextTable
from jaxvar.market.calendars import as_day

if TYPE_CHECKING:
    import pandas

_NOT_A_CLOSE = re.compile(r"|unnamed\d*|index|id|open|high|low|volume|change|strike|.*returns?")
_A_CLOSE = re.compile(r"(?!prev|prior).+close")


class _Closes(Layout):
    """The only column of dates, and the only one of numbers, may have any name."""

    def spelled(self, header: list[str], sample: Sample) -> list[str]:
        names = super().spelled([re.sub(r"^\d\. ", "", cell) for cell in header], sample)
        if any(map(is_value, header)):
            return names
        closes = [i for i, name in enumerate(names) if _A_CLOSE.fullmatch(name)]
        if len(closes) == 1 and "close" not in map(self.meaning, names):
            names[closes[0]] = "close"
        for meaning, fits in (("date", is_date), ("close", is_number)):
            meanings = list(map(self.meaning, names))
            found = [
                i for i, cells in enumerate(sample) if meanings[i] != "date" and mostly(fits, cells)
            ]
            if meaning == "close" and len(found) > 1:
                found = [i for i in found if not re.fullmatch(r"|unnamed\d*|index", names[i])]
            if meaning in meanings or len(found) != 1:
                continue
            if meaning == "date" or not _NOT_A_CLOSE.fullmatch(names[found[0]]):
                names[found[0]] = meaning
        return names

    def implied(self, row: list[str]) -> list[str] | None:
        return (
            ["date", "close"] if len(row) == 2 and is_date(row[0]) and is_number(row[1]) else None
        )


CLOSES = _Closes(
    {
        "date": "date day tradedate datetime timestamp | observationdate datekey time",
        "close": "close closelast closingprice closeprice last pxlast price | adjclose settle "
        "value",
    },
    ("date",),
    ("close",),
)


def read_history(
    source: Source,
    *,
    columns: Mapping[str, str] | None = None,
    dayfirst: bool | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> "pandas.Series":
    """Closing prices by date, oldest first. Rows without a price are left out.

    The arguments are those of `read_quotes`.
    """
    return history_of(read_table(source, CLOSES, columns, dayfirst, sheet, encoding))


def history_of(table: TextTable) -> "pandas.Series":
    import pandas

    table = table.where(~np.isnan(table.numbers("close")))
    if not len(table):
        raise table.error("has no row with a close")
    dates = table.dates("date")
    order = _in_order(dates, table.error)
    index = pandas.DatetimeIndex(dates[order], name="date")
    return pandas.Series(table.positive("close")[order], index, name="close")


def _in_order(dates: np.ndarray, error: Callable[[str, int], JaxvarError]) -> np.ndarray:
    order = np.argsort(dates, kind="stable")
    twice = order[1:][np.diff(dates[order]) == np.timedelta64(0, "D")]
    if len(twice):
        raise error(f"{dates[twice[0]]} appears twice", twice[0])
    return order


def closes_on(days: np.ndarray, source: PathLike | Mapping[Any, float]) -> np.ndarray:
    """The close on each of these days, from a file or a mapping from dates to prices.

    Every row must have a date of its own. Those from the first day to the last must also have a
    positive price, and be just these days; but a holiday may have a row with no price.
    """
    if hasattr(source, "items"):
        pairs = list(source.items())
        dates = np.array(
            [as_day("a date of the closes", date) for date, _ in pairs], "datetime64[D]"
        )
        prices = np.array([price for _, price in pairs], float)

        def error(message: str, row: int | None = None) -> JaxvarError:
            return JaxvarError(f"closes{'' if row is None else f', row {row + 1}'}: {message}")

    else:
        table = read_table(source, CLOSES)
        dates, prices, error = table.dates("date"), table.numbers("close"), table.error

    order = _in_order(dates, error)
    rows = order[(dates[order] >= days[0]) & (dates[order] <= days[-1])]
    rows = rows[np.isin(dates[rows], days) | ~np.isnan(prices[rows])]
    for row in rows:
        if not 0 < prices[row] < np.inf:
            raise error(f"the close of {dates[row]} is {prices[row]:g}, not a positive price", row)
        if dates[row] not in days:
            raise error(f"{dates[row]} is not a trading day of the calendar", row)
    if len(missing := np.setdiff1d(days, dates[rows])):
        if not len(dates):
            raise error(f"there is no close for {missing[0]}")
        nearest = int(np.argmin(np.abs(dates - missing[0])))
        raise error(f"next to {dates[nearest]}, there is no close for {missing[0]}", nearest)
    return prices[rows]

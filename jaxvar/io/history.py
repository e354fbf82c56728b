"""Closing prices by date."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxvar.core.errors import JaxvarError
from jaxvar.core.files import PathLike
from jaxvar.io.sources import Source
from jaxvar.io.tables import Layout, read_table
from jaxvar.market.calendars import as_day

if TYPE_CHECKING:
    import pandas

_CLOSES = Layout(
    {
        "date": "date day tradedate datetime timestamp",
        "close": "close closelast closingprice closeprice last pxlast price | adjclose settle",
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
) -> "pandas.Series":
    """Closing prices by date, oldest first. Rows without a price are left out.

    The arguments are those of `read_quotes`.
    """
    import pandas

    table = read_table(source, _CLOSES, columns, dayfirst, sheet)
    table = table.where(~np.isnan(table.numbers("close")))
    if not len(table):
        raise table.error("has no row with a close")
    dates = table.dates("date")
    order = _in_order(dates, table.error)
    index = pandas.DatetimeIndex(dates[order], name="date")
    return pandas.Series(table.positive("close")[order], index, name="close")


def _in_order(dates: np.ndarray, error: Callable[[str, int], JaxvarError]) -> np.ndarray:
    order = np.argsort(dates, kind="stable")
    for row in order[1:][np.diff(dates[order]) == np.timedelta64(0, "D")]:
        raise error(f"{dates[row]} appears twice", row)
    return order


def closes_on(days: np.ndarray, source: PathLike | Mapping[Any, float]) -> np.ndarray:
    """The close on each of these days, from a file or a mapping from dates to prices.

    Every row must have a date of its own. Those from the first day to the last must also have a
    positive price, and be just these days.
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
        table = read_table(source, _CLOSES)
        dates, prices, error = table.dates("date"), table.numbers("close"), table.error

    order = _in_order(dates, error)
    rows = order[(dates[order] >= days[0]) & (dates[order] <= days[-1])]
    for row in rows:
        if not 0 < prices[row] < np.inf:
            raise error(f"the close of {dates[row]} is {prices[row]:g}, not a positive price", row)
        if dates[row] not in days:
            raise error(f"{dates[row]} is not a trading day of the calendar", row)
    for day in np.setdiff1d(days, dates[rows]):
        if not len(dates):
            raise error(f"there is no close for {day}")
        nearest = int(np.argmin(np.abs(dates - day)))
        raise error(f"next to {dates[nearest]}, there is no close for {day}", nearest)
    return prices[rows]

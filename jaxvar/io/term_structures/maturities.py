"""What tables with one row for each maturity share."""

import numpy as np

from jaxvar.io import dating
from jaxvar.io.tables.text_table import TextTable
from jaxvar.market.dates import Moment

TIMES = {
    "maturity": "maturity texp t ttm years | tenor term",
    "months": "| months",
    "days": "days dte daystoexpiry | daystoexpiration daystomaturity",
    "expiry": "expiry expiration expirydate expirationdate | exdate settlementdate maturitydate",
    "date": "date quotedate | tradedate asof observationdate",
}
LONGEST = 100


def start_of(table: TextTable, asof: Moment | None) -> Moment:
    start = asof or (table.moments("date")[0] if "date" in table else dating.lone_date(table))
    if start is None:
        raise table.error('the date of the prices is missing; give it as asof="2024-03-15"')
    return start


def by_time(
    table: TextTable, times: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    order = np.argsort(times, kind="stable")
    if len(twice := np.flatnonzero(np.diff(times[order]) == 0)):
        first, second = order[twice[0]], order[twice[0] + 1]
        columns = ((column.header, table.cells_of(column)) for column in table.unread)
        telling = [(len(set(x)), header) for header, x in columns if x[first] != x[second]]
        hint = f"; the column {min(telling)[1]!r} tells the rows apart" if telling else ""
        raise table.error(f"this maturity appears twice{hint}", second)
    return times[order], values[order]

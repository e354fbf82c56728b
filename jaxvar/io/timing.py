"""The time of a table's quotes, and each option's time to expiry."""

import datetime
import re
import warnings
from typing import NamedTuple

import numpy as np

from jaxvar.core.errors import JaxvarError, JaxvarWarning, canonical
from jaxvar.io.layouts import Symbol
from jaxvar.io.tables import TextTable
from jaxvar.market import settlement
from jaxvar.market.dates import Moment, day_comes_first, day_of, parse_moment

_ASOF = 'give it as asof="2024-03-15", or with the time in New York as asof="2024-03-15 15:45"'
_SNAPSHOTS = {"bid1545": -15, "bideod": 15}
"""Minutes from the close, of the two quotes in a row from Cboe's DataShop."""


class Timing(NamedTuple):
    """Where the exchange's clock is used, `settlements` has the time of each maturity."""

    maturity: np.ndarray
    asof: datetime.datetime | None = None
    settlements: dict[float, datetime.datetime] | None = None


def of_one_time(table: TextTable, asof: Moment | None) -> TextTable:
    """The rows of one quote time, which `asof` picks if there are several."""
    for column in ("date", "time"):
        if column not in table or len(set(table.cells[column])) == 1:
            continue
        stamps = _stamps(table, column)
        if column == "date" or not isinstance(asof, datetime.datetime):
            stamps = [settlement.local_day(stamp) for stamp in stamps]
        if len(known := sorted(set(stamps))) > 1:
            if asof is None:
                raise table.error(
                    f"holds quotes of {len(known)} dates, from {known[0]} to {known[-1]}; "
                    "a table must be of one, or asof must pick one"
                )
            wanted = settlement.local_day(asof) if column == "date" else asof
            exact = isinstance(wanted, datetime.datetime)
            table = table.where(
                [x == (settlement.quote_time(wanted) if exact else wanted) for x in stamps]
            )
            if not len(table):
                raise table.error(
                    f"has no quotes as of {asof}, only from {known[0]} to {known[-1]}"
                )
    return table


def _stamps(table: TextTable, column: str) -> list[Moment]:
    if all(re.fullmatch(r"\d\d?:\d\d(:\d\d)?", cell) for cell in set(table.cells[column])):
        if "date" not in table:
            return [datetime.date.min] * len(table)
        day = table.dates("date")[0]
        found = table.parse(column, lambda cell: parse_moment(f"{day} {cell}"), "a time")
    else:
        found = table.moments(column)
    local = {
        x: settlement.in_new_york(x) if isinstance(x, datetime.datetime) else x for x in set(found)
    }
    return [local[x] for x in found]


def underlyings(table: TextTable, symbols: list[Symbol] | None) -> tuple[list[str], list[str]]:
    """Each row's root and index, or "" where the table does not say."""

    def names(column: str) -> list[str]:
        tidy = table.parse(column, lambda cell: re.sub(r"^[\^$_.]|\.X$", "", cell.upper()), "")
        return [{"108105": "SPX", "117801": "VIX", "GSPC": "SPX"}.get(x, x) for x in tidy]

    none = [""] * len(table)
    roots = [x.root for x in symbols] if symbols else names("root") if "root" in table else none
    given = names("underlying") if "underlying" in table else none
    if not any(map(str.isalpha, set(given))):  # a price, or a vendor's number
        given = names("symbol") if "symbol" in table and not symbols else none
    index = {
        pair: settlement.index_of(pair[0] if pair[0].isalpha() else pair[1])
        for pair in zip(given, roots, strict=True)
    }
    return roots, [index[pair] for pair in zip(given, roots, strict=True)]


def times_to_expiry(
    table: TextTable,
    symbols: list[Symbol] | None,
    roots: list[str],
    index: str,
    asof: Moment | None,
) -> Timing:
    """A table of its own times, or of bare dates, is taken as it stands. A vendor's is put on the
    exchange's clock."""
    own = "maturity" in table or "days" in table
    listed = (
        bool(symbols)
        or index in (*settlement.MORNING_INDICES, "VIX")
        or "morning" in table
        or canonical(table.headers.get("expiry", "")) in ("exdate", "expiredate")
        or canonical(table.headers.get("bid", "")) in _SNAPSHOTS
    )
    if not symbols and "expiry" not in table:
        return _as_given(table)
    if own and not (listed and "kind" not in table and "forward" not in table):
        return _as_given(table)

    expiries: list[Moment] = [x.expiry for x in symbols] if symbols else table.moments("expiry")
    start = asof or _stated_time(table, index) or _inferred_time(table, expiries)
    if start is None:
        if own:
            return _as_given(table)
        raise table.error(f"the date of the quotes is missing; {_ASOF}")
    timed = isinstance(start, datetime.datetime) and isinstance(expiries[0], datetime.datetime)
    if not listed and not timed:
        days = np.array([day_of(x) for x in expiries], "datetime64[D]") - np.datetime64(
            day_of(start)
        )
        return Timing(days.astype(float) / 365)

    start = settlement.quote_time(start)
    mornings: list[bool | None] = [None] * len(table)
    if "morning" in table:
        mornings = [None if np.isnan(x) else x == 1 for x in table.numbers("morning")]
    if not index and "style" in table and table.cells["style"][0].upper().startswith("E"):
        index = settlement.MORNING_INDICES[0]  # European, so on an index
    series = list(zip(expiries, roots, mornings, strict=True))
    ends = {
        key: settlement.settlement(day_of(key[0]), key[1], index, key[2])
        if listed
        else settlement.quote_time(key[0])
        for key in set(series)
    }
    years = {key: settlement.years_between(start, end) for key, end in ends.items()}
    return Timing(
        np.array([years[key] for key in series]), start, {years[k]: ends[k] for k in ends}
    )


def day_of_own_times(table: TextTable, maturity: np.ndarray) -> datetime.datetime | None:
    """The close of the one day from which a table's own times lead to its expiry dates."""
    if "expiry" not in table:
        return None
    try:
        expiries = table.dates("expiry")
    except JaxvarError:
        return None
    for days_a_year in (365, 365.25, 360):
        days = maturity * days_a_year
        starts = np.unique(expiries - np.rint(days).astype("timedelta64[D]"))
        if len(starts) == 1 and np.abs(days - np.rint(days)).max() < 0.02:
            return settlement.in_new_york(
                datetime.datetime.combine(starts[0].item(), datetime.time(16))
            )
    return None


def _as_given(table: TextTable) -> Timing:
    if "maturity" in table:
        return Timing(table.within("maturity", -np.inf, 50, "a time in years, below 50"))
    if "days" in table:
        return Timing(table.within("days", -np.inf, 50 * 365, "a number of days") / 365)
    raise table.error(
        "needs a column maturity (in years) or days, or an expiry; "
        "a table of one expiry takes maturity="
    )


def _stated_time(table: TextTable, index: str) -> Moment | None:
    """From a column, or from a title line that has a time of day."""
    for column in ("time", "date"):
        if column in table and datetime.date.min not in (stamps := set(_stamps(table, column))):
            first, last = (
                min(stamps, key=settlement.quote_time),
                max(stamps, key=settlement.quote_time),
            )
            if settlement.quote_time(last) - settlement.quote_time(first) > datetime.timedelta(
                minutes=20
            ):
                raise table.error(f"holds quotes from {first} to {last}; asof must pick one time")
            minutes = _SNAPSHOTS.get(canonical(table.headers.get("bid", "")))
            return (
                last
                if minutes is None
                else settlement.close(day_of(last)) + datetime.timedelta(minutes=minutes)
            )
    for row in table.title:
        # A date may have commas of its own, and so may have been split.
        text = re.split(r"(?i),\s*bid\b", ",".join(row))[0].strip(' ,"')
        text = re.sub(r"(?i)^.*(date|as of)\s*:?", "", text).strip()
        if re.search(r"\d:\d\d", text):
            order = day_comes_first([text]) if table.dayfirst is None else table.dayfirst
            try:
                stamp = parse_moment(text, order)
            except ValueError:
                raise table.error(
                    f"cannot read the time {text!r:.60} in the title; {_ASOF}"
                ) from None
            return settlement.download_time(table.name, stamp, index in ("SPX", "VIX"))
    return None


def _inferred_time(table: TextTable, expiries: list[Moment]) -> Moment | None:
    """From days to expiry that all lead to one date, or else from the latest trade."""
    for column in ("days", "maturity"):
        if (
            column in table
            and ((days := table.numbers(column)) % 1 == 0).all()
            and abs(days).max() < 1e4
        ):
            starts = {
                day_of(x) - datetime.timedelta(n) for x, n in zip(expiries, days, strict=True)
            }
            if len(starts) == 1 and (column == "days" or days.max() > 5):
                return starts.pop()
    if "last_trade" not in table or "maturity" in table:
        return None
    traded = table.where([bool(cell) for cell in table.cells["last_trade"]])
    if not len(traded):
        return None
    latest = max(map(settlement.quote_time, set(traded.moments("last_trade"))))
    latest = min(latest, settlement.close(latest.date())) if latest.hour >= 9 else latest
    warnings.warn(
        f"{table.name} has no quote time, so that of its latest trade is used: "
        f"{latest:%Y-%m-%d %H:%M} in New York. To set another, {_ASOF}",
        JaxvarWarning,
        stacklevel=2,
    )
    return latest

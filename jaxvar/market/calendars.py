"""An exchange's trading days."""

import datetime
import itertools
from typing import Any

import numpy as np

from jaxvar.core.errors import JaxvarError, unknown
from jaxvar.market.dates import day_of, parse_moment


def as_day(name: str, value: Any) -> np.datetime64:
    """A date, from a date or from text that cannot be misread."""
    try:
        if isinstance(value, str):
            value = parse_moment(value.strip())
        if isinstance(value, datetime.date):
            return np.datetime64(day_of(value))
        if isinstance(value, np.datetime64) and not np.isnat(value):
            return value.astype("datetime64[D]")
    except (ValueError, TypeError):
        pass
    raise JaxvarError(f"{name} = {value!r} is not a date such as 2024-03-15")


def sessions(calendar: str, first: np.datetime64, last: np.datetime64) -> np.ndarray:
    """An exchange's trading days from `first` to `last`, which must both be among them."""
    import exchange_calendars  # it brings pandas, which takes a while to import

    names = exchange_calendars.get_calendar_names()
    if calendar not in names:
        raise unknown("calendar", calendar, names)
    days = _sessions_around(calendar, first, last)
    for name, day in (("first", first), ("last", last)):
        if day not in days:
            raise JaxvarError(f"{name} = {day} is not a trading day of {calendar}")
    return days[(days >= first) & (days <= last)]


def _sessions_around(calendar: str, first: np.datetime64, last: np.datetime64) -> np.ndarray:
    """With a margin at each end that the calendar covers, since it refuses a span of no session."""
    import exchange_calendars

    margin, none = np.timedelta64(10, "D"), np.timedelta64(0, "D")
    for before, after in itertools.product((margin, none), repeat=2):
        try:
            found = exchange_calendars.get_calendar(
                calendar, str(first - before), str(last + after)
            )
        except (ValueError, exchange_calendars.errors.NoSessionsError) as error:
            reason = error
        else:
            return found.sessions.to_numpy().astype("datetime64[D]")
    raise JaxvarError(f"the calendar {calendar} does not cover these dates: {reason}")

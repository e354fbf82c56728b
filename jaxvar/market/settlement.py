"""When US index options are quoted and when they settle."""

import datetime
import functools
from typing import Any
from zoneinfo import ZoneInfo

from jaxvar.core.errors import JaxvarError
from jaxvar.market.dates import Moment, day_of, parse_moment

MINUTES_A_YEAR = 525_600
MORNING_INDICES = ("SPX", "RUT", "NDX", "DJX")
"""Their monthly options settle at the open, unless the root marks an afternoon series."""
_AFTERNOON_SUFFIXES = ("W", "Q", "PM", "P")
EUROPEAN_INDICES = (
    *MORNING_INDICES, "VIX", "XSP", "XND", "NQX", "MRUT", "RUI", "RLG", "RLV", "XEO", "MXEA",
    "MXEF", "NANOS", "SPESG", "SPEQX", "SPIKE", "SOX", "XAU", "OSX", "HGX", "UTY", "BKX",
    "CBTX", "MBTX",
)  # fmt: skip
"""Options listed in the US on anything else, the S&P 100 (OEX) included, are American."""
_OVERNIGHT_FROM = 2015
_DAY, _QUARTER = datetime.timedelta(days=1), datetime.timedelta(minutes=15)
_FRIDAY, _SATURDAY, _TUESDAY = 4, 5, 1
MONTH_CODES = "FGHJKMNQUVXZ"
_LONGEST_LISTING = 10
"""Years. A future that would end later is one of an earlier decade or century."""


def as_moment(name: str, value: Any) -> Moment:
    """From a date, a datetime or text that cannot be misread."""
    try:
        return parse_moment(value.isoformat() if isinstance(value, datetime.date) else str(value))
    except ValueError:
        raise JaxvarError(
            f"{name} = {value!r} is not a date such as 2024-03-15, or 2024-03-15 15:45"
        ) from None


def in_new_york(moment: datetime.datetime) -> datetime.datetime:
    zone = ZoneInfo("America/New_York")
    return moment.replace(tzinfo=zone) if moment.tzinfo is None else moment.astimezone(zone)


def local_day(moment: Moment) -> datetime.date:
    return day_of(in_new_york(moment) if isinstance(moment, datetime.datetime) else moment)


def years_between(start: datetime.datetime, end: datetime.datetime) -> float:
    """On the wall clock, as Cboe counts: every day has 1440 minutes."""
    return (in_new_york(end) - in_new_york(start)).total_seconds() / (60 * MINUTES_A_YEAR)


@functools.cache
def _closes(decade: int) -> dict[datetime.date, datetime.time]:
    import exchange_calendars  # it brings pandas, which takes a while to import

    calendar = exchange_calendars.get_calendar("XNYS", f"{decade}-01-01", f"{decade + 9}-12-31")
    times = calendar.closes.dt.tz_convert("America/New_York")
    return dict(zip(times.dt.date, times.dt.time, strict=True))


def _closing_time(day: datetime.date) -> datetime.time | None:
    return _closes(day.year // 10 * 10).get(day)


def last_session(day: datetime.date) -> datetime.date:
    """The last trading day that is not after this one."""
    while _closing_time(day) is None:
        day -= _DAY
    return day


def close(day: datetime.date) -> datetime.datetime:
    day = last_session(day)
    return in_new_york(datetime.datetime.combine(day, _closing_time(day) or datetime.time()))


def _open(day: datetime.date) -> datetime.datetime:
    return in_new_york(datetime.datetime.combine(last_session(day), datetime.time(9, 30)))


def quote_time(moment: Moment) -> datetime.datetime:
    """A time as it stands, and a date at its close."""
    return in_new_york(moment) if isinstance(moment, datetime.datetime) else close(moment)


def download_time(moment: Moment) -> datetime.datetime:
    """A download while the market is shut holds the quotes of the last close."""
    stamp = quote_time(moment)
    day = stamp.date() - _DAY * (stamp < _open(stamp.date()))
    return stamp if stamp <= close(day) + _QUARTER else close(day)


def is_overnight(moment: Moment, index: str) -> bool:
    """Whether this is in the session that Cboe holds from 20:15 on the eve of a trading day."""
    stamp, last = quote_time(moment), download_time(moment).date()
    ahead = (stamp + datetime.timedelta(hours=3, minutes=45)).date()
    trades = index in ("SPX", "XSP", "VIX") and last.year >= _OVERNIGHT_FROM
    return trades and ahead > last and _closing_time(ahead) is not None


def third_friday(year: int, month: int) -> datetime.date:
    day = datetime.date(year + (month - 1) // 12, (month - 1) % 12 + 1, 15)
    return day + _DAY * ((_FRIDAY - day.weekday()) % 7)


def is_monthly(day: datetime.date) -> bool:
    return last_session(day) == last_session(third_friday(day.year, day.month))


def vix_monthly(year: int, month: int) -> datetime.date:
    """30 days before the next month's index options settle."""
    return last_session(last_session(third_friday(year, month + 1)) - 30 * _DAY)


def index_of(root: str) -> str:
    """SPX for SPXW, and so on."""
    for index in (*MORNING_INDICES, "VIX"):
        if root.startswith(index) and root[len(index) :] in _AFTERNOON_SUFFIXES:
            return index
    return root


def settlement(
    day: datetime.date, root: str, index: str, morning: bool | None
) -> datetime.datetime:
    """When a series settles. Until 2015 the monthlies were dated the Saturday after."""
    if index == "VIX":
        if day.weekday() == _SATURDAY:
            day = vix_monthly(day.year, day.month)
        elif day.weekday() == _TUESDAY and _closing_time(day + 31 * _DAY):
            day += _DAY  # some vendors give the last day of trading
        return _open(day)
    if morning is None:
        morning = index in MORNING_INDICES and index_of(root) == root and is_monthly(day)
    return _open(day) if morning else close(day)


def contract_month(code: str, digits: str, today: datetime.date) -> tuple[int, int] | None:
    """The year and month of a future such as H4, H24 or H2024; None if it expired long ago."""
    earliest = today.year - 1
    year = earliest + (int(digits) - earliest) % 10 ** len(digits)
    return (year, MONTH_CODES.index(code) + 1) if year <= today.year + _LONGEST_LISTING else None

"""Readers of VIX futures and of zero curves."""

import datetime
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxvar.core.errors import canonical
from jaxvar.io.sources import Source
from jaxvar.io.tables import Layout, TextTable, read_table
from jaxvar.io.timing import of_one_time
from jaxvar.market import settlement
from jaxvar.market.curves import Curve
from jaxvar.market.dates import Moment, day_of, parse_moment

_TIMES = {
    "maturity": "maturity texp t ttm years | tenor term",
    "days": "days dte daystoexpiry | daystoexpiration daystomaturity",
    "expiry": "expiry expiration expirydate expirationdate | exdate settlementdate maturitydate",
    "date": "date quotedate | tradedate asof",
}
_FUTURES = Layout(
    _TIMES
    | {
        "price": "| settle settlement settlementprice dailysettlementprice price future forward "
        "fwd close last lastprice",
        "symbol": "| futures symbol contract",
        "product": "| product",
    },
    ("expiry", "maturity", "days", "symbol"),
    ("price",),
)
_CURVES = Layout(
    _TIMES | {"rate": "rate r zerorate zero | yield", "discount": "discount discountfactor df"},
    ("maturity", "days", "expiry"),
    ("rate", "discount"),
)
_MONTH_CODES = "FGHJKMNQUVXZ"
_UNITS = {"d": 1 / 365, "w": 7 / 365, "m": 1 / 12, "y": 1.0}


def read_futures(
    source: Source,
    *,
    asof: Any = None,
    columns: Mapping[str, str] | None = None,
    dayfirst: bool | None = None,
    sheet: str | None = None,
) -> dict[float, float]:
    """VIX futures prices by maturity, from Cboe's settlements or any table of times and prices.

    Other products are left out, as are contracts that have expired or have no price. So are
    weeklies beside monthlies, since they hardly trade. The arguments are those of `read_quotes`.
    """
    moment = None if asof is None else settlement.as_moment("asof", asof)
    table = of_one_time(read_table(source, _FUTURES, columns, dayfirst, sheet), moment)
    if "product" in table:
        table = table.where([cell.upper() in ("VX", "VIX") for cell in table.cells["product"]])
    if "symbol" in table:
        weekly = np.array([bool(re.match(r"(?i)VX\d\d", x)) for x in table.cells["symbol"]], bool)
        table = table.where(~weekly | weekly.all())
    if not len(table):
        raise table.error("has no row of the product VX")
    if "maturity" in table or "days" in table:
        times = _years(table)
    else:
        start = settlement.quote_time(_start(table, moment))
        if "expiry" in table:
            days = [day_of(x) for x in table.moments("expiry")]
        else:
            days = table.parse(
                "symbol", lambda cell: _expiry(cell, start), "a VIX future such as VX/H4"
            )
        times = np.array(
            [
                settlement.years_between(start, settlement.settlement(x, "", "VIX", None))
                for x in days
            ]
        )
    prices = table.numbers("price")
    for row in np.flatnonzero((prices < 0) | (prices > 300))[:1]:
        raise table.error(f"{prices[row]:g} is not a VIX future in index points", row)
    live = (times > 0) & (prices > 0)
    if not live.any():
        raise table.error("has no future that is priced and has not expired")
    return dict(
        zip(
            *(x.tolist() for x in _by_time(table.where(live), times[live], prices[live])),
            strict=True,
        )
    )


def read_curve(
    source: Source,
    *,
    asof: Any = None,
    percent: bool | None = None,
    columns: Mapping[str, str] | None = None,
    dayfirst: bool | None = None,
    sheet: str | None = None,
) -> Curve:
    """Continuously compounded zero rates, or discount factors, by days, years, tenors or dates.

    `percent` says whether 0.2 is 0.2%, if neither a % sign nor the size of the rates shows it. The
    other arguments are those of `read_quotes`.
    """
    moment = None if asof is None else settlement.as_moment("asof", asof)
    table = of_one_time(read_table(source, _CURVES, columns, dayfirst, sheet), moment)
    if "maturity" in table or "days" in table:
        times = _years(table)
    else:
        times = (table.dates("expiry") - np.datetime64(day_of(_start(table, moment)))).astype(
            float
        ) / 365
    for row in np.flatnonzero(times < 0)[:1]:
        raise table.error("this rate is for a time that has passed", row)
    if "rate" not in table:
        table, times = table.where(times > 0), times[times > 0]
        return Curve(*_by_time(table, times, -np.log(table.positive("discount")) / times))
    rates = table.within("rate", -100, 100, "a rate")
    bare = np.array([not cell.endswith("%") for cell in table.cells["rate"]])
    if percent is None and bare.any():
        percent = _is_in_percent(table, np.abs(rates[bare]).max())
    return Curve(*_by_time(table, times, np.where(bare & bool(percent), rates / 100, rates)))


def _is_in_percent(table: TextTable, largest: float) -> bool:
    option_metrics = [canonical(table.headers.get(k, "")) for k in ("date", "days")] == [
        "date",
        "days",
    ]
    if "%" in table.headers["rate"] or largest > (0.15 if option_metrics else 0.5):
        return True
    if largest > 0.15 or (option_metrics and largest > 0):
        raise table.error(f"cannot tell if {largest:g} is in percent; set percent to true or false")
    return False


def _start(table: TextTable, asof: Moment | None) -> Moment:
    if asof is None and "date" not in table:
        raise table.error('the date of the prices is missing; give it as asof="2024-03-15"')
    return asof or table.moments("date")[0]


def _years(table: TextTable) -> np.ndarray:
    if "maturity" not in table:
        return table.within("days", -np.inf, 100 * 365, "a number of days") / 365
    tenors = [
        re.fullmatch(r"(\d{1,4}) ?([dwmy])[a-z]*", x.lower()) for x in table.cells["maturity"]
    ]
    if all(tenors):
        return np.array([int(match[1]) * _UNITS[match[2]] for match in tenors if match])
    return table.within("maturity", -np.inf, 100, "a time in years, below 100")


def _expiry(cell: str, today: datetime.date) -> datetime.date:
    """From "VX/H4", "VXH24", "H (Mar 2024)" or a date."""
    match = re.fullmatch(r"(?:VX/?)?([A-Z]) ?(?:\(\w+ )?(\d{4}|\d\d?)\)?", cell.upper())
    if not match:
        return day_of(parse_moment(cell))
    year = today.year - 1 + (int(match[2]) - today.year + 1) % 10 ** len(match[2])
    if year > today.year + 10:
        raise ValueError(cell)
    return settlement.vix_monthly(year, _MONTH_CODES.index(match[1]) + 1)


def _by_time(
    table: TextTable, times: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    order = np.argsort(times, kind="stable")
    for row in order[1:][np.diff(times[order]) == 0][:1]:
        raise table.error("this maturity appears twice", row)
    return times[order], values[order]

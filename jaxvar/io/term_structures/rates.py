"""Interest rates by maturity."""

import contextlib
import dataclasses
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxvar.core.errors import JaxvarError, canonical, located, require_known
from jaxvar.io import dating
from jaxvar.io.tables.cells import is_date, is_value, mostly, tenor
from jaxvar.io.tables.layout import Header, Layout
from jaxvar.io.tables.rows import read_table
from jaxvar.io.tables.sources import Source
from jaxvar.io.tables.text_table import Spelling, TextTable
from jaxvar.io.tables.unpivot import unpivot
from jaxvar.io.term_structures.maturities import LONGEST, TIMES, by_time, start_of
from jaxvar.market import settlement
from jaxvar.market.curves import Curve
from jaxvar.market.dates import Moment, day_of
from jaxvar.market.yields import COMPOUNDINGS, rates_disagree, zero_rates

_NAMED = {
    "continuous": r"continuous",
    "par": r"\bpar\b|paryield|parrate|\bcmt\b|constant maturit|\bytm\b|yield to maturity",
    "semiannual": r"semi-?annual|bond.?equivalent|\bbey\b",
    "annual": r"annually compounded|annual compounding|\bapy\b",
    "simple": r"\bsimple\b",
}
"""The words of a header or a title that name a compounding. The first that fits is taken."""
_ZERO = re.compile(r"zero|\bspot\b")
_TREASURY_TENOR = re.compile(r"(?i)[\d.]+ (mo|yr)|dgs\w+|bc_\w+")
_BASIS_POINTS = re.compile(r"(?i)(\b|_)bps?\b|basis.?points")
_SURELY_PERCENT, _SURELY_DECIMAL = 0.5, 0.15


class _Curves(Layout):
    def unpivoted(self, header: Header) -> Header | None:
        """A column for each tenor, and a row for each day."""
        tenors = {i: cell for i, cell in enumerate(header.cells) if tenor(cell) is not None}
        dates = [
            i
            for i, (cell, cells) in enumerate(zip(header.cells, header.sample, strict=True))
            if self.meaning(self.spelling(cell)) == "date" or mostly(is_date, cells)
        ]
        if not tenors or not (dates or len(tenors) > 1) or any(map(is_value, header.cells)):
            return None
        others = (
            cells for i, cells in enumerate(header.sample) if i not in tenors and header.cells[i]
        )
        if not dates and any(len(set(cells)) > 1 for cells in others):
            return None  # rows that are not days, as in a matrix of vols
        return unpivot(header, dict.fromkeys(dates[:1], "date"), tenors, ("tenor", "yield"))


CURVES = _Curves(
    TIMES
    | {
        "rate": "rate r zerorate zero | yield spotrate zeroyield paryield parrate "
        "bondequivalentyield bey cmt ytm yieldtomaturity treasuryyield interestrate",
        "discount": "discount discountfactor df",
    },
    ("maturity", "days", "expiry", "months"),
    ("rate", "discount"),
)


def read_curve(
    source: Source,
    *,
    asof: Any = None,
    percent: bool | None = None,
    compounding: str | None = None,
    columns: Mapping[str, str] | None = None,
    dayfirst: bool | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> Curve:
    """Zero rates, yields or discount factors, by days, years, tenors or dates.

    Args:
        percent: Whether 0.2 is 0.2%, if neither a % sign nor the size of the rates shows it.
        compounding: "continuous", "simple", "annual" or "semiannual" for zero rates, or "par" for
            yields such as the US Treasury's. By default it is what the header or a title names;
            failing that, yields are par yields and rates are continuous.
        asof, columns, dayfirst, sheet, encoding: As for `read_quotes`.
    """
    moment = None if asof is None else settlement.as_moment("asof", asof)
    table = read_table(source, CURVES, columns, dayfirst, sheet, encoding)
    return curve_of(table, moment, percent, compounding)


def curve_of(
    whole: TextTable, asof: Moment | None, percent: bool | None, compounding: str | None
) -> Curve:
    if compounding is not None:
        require_known("compounding", [compounding], COMPOUNDINGS)
    if _has_treasury_tenors(whole) and whole.spelling.dayfirst is None:
        whole = dataclasses.replace(whole, spelling=Spelling(whole.cells, dayfirst=False))
    table = dating.of_one_time(dating.times_by_content(whole), asof)
    if "maturity" in table or "days" in table:
        times = dating.own_times(table, dating.expiry_days(table), asof, LONGEST)
    else:
        start = np.datetime64(day_of(start_of(table, asof)))
        times = (table.dates("expiry") - start).astype(float) / 365
    table.require(times >= 0, lambda _: "this rate is for a time that has passed")
    if "rate" not in table:
        table, times = table.where(times > 0), times[times > 0]
        return Curve(*by_time(table, times, -np.log(table.positive("discount")) / times))
    in_basis_points = bool(_BASIS_POINTS.search(table.headers["rate"]))
    largest = 100 * (100 if in_basis_points else 1)
    rates = table.within("rate", -largest, largest, "a rate")
    bare = np.array([not cell.endswith(("%", "%)")) for cell in table.cells["rate"]])
    if in_basis_points:
        rates, percent = np.where(bare, rates / 100, rates), True
    if percent is None and bare.any():
        percent = _is_in_percent(whole, np.abs(rates[bare]).max())
    rates = np.where(bare & bool(percent), rates / 100, rates)
    _check_discounts(table, times, rates)
    times, rates = by_time(table, times, rates)
    compounding = compounding or _compounding(table)
    table.notes.append(f"the compounding is {compounding}; the curve has continuous zero rates")
    with located(table.name):
        return Curve(times, zero_rates(times, rates, compounding))


def _check_discounts(table: TextTable, times: np.ndarray, rates: np.ndarray) -> None:
    if "discount" in table:
        with contextlib.suppress(JaxvarError):
            if rates_disagree(times, rates, table.positive("discount")):
                table.warn("its discount factors disagree with its rates, which are used")


def _has_treasury_tenors(table: TextTable) -> bool:
    return any(map(_TREASURY_TENOR.fullmatch, set(table.cells.get("maturity", ()))))


def _compounding(table: TextTable) -> str:
    header = table.headers["rate"].lower().replace("_", " ")
    titles = " ".join(text for _, text in table.captions).lower()
    for text in (header, titles):
        named = [name for name, words in _NAMED.items() if re.search(words, text)]
        if named:
            return named[0]
        if _ZERO.search(text):
            return "continuous"
    from_the_treasury = _has_treasury_tenors(table) or "treasury" in f"{header} {titles}"
    if not (from_the_treasury or "yield" in header):
        return "continuous"
    if not (from_the_treasury and table.page.is_matrix):
        table.warn(
            "the yields are taken as par yields with semiannual coupons, like the US Treasury's; "
            'if they are not, give compounding, such as "continuous"'
        )
    return "par"


def _is_in_percent(table: TextTable, largest: float) -> bool:
    """`table` has every day's rates, and `largest` is of the day that is read."""
    option_metrics = all(canonical(table.headers.get(k, "")) == k for k in ("date", "days"))
    if table.page.is_matrix:
        largest = np.nanmax(np.abs(table.numbers("rate")))
        if _has_treasury_tenors(table):
            return True
    least = _SURELY_DECIMAL if option_metrics else _SURELY_PERCENT
    if "%" in table.headers["rate"] or largest > least:
        return True
    if largest > _SURELY_DECIMAL or (option_metrics and largest > 0):
        raise table.error(f"cannot tell if {largest:g} is in percent; set percent to true or false")
    return False

"""A table rearranged to have a row for each option, with what its section's title says."""

import bisect
import dataclasses
import re
from collections.abc import Callable

from jaxvar.io.chains.columns import PRICES, SIDED, SIDES
from jaxvar.io.chains.symbols import are_symbols
from jaxvar.io.dating import TIME_COLUMNS, times_by_content
from jaxvar.io.tables.cells import BLANKS
from jaxvar.io.tables.text_table import Remark, TextTable
from jaxvar.market.dates import AmbiguousDate, day_of, moment_in

_QUOTES = (*PRICES, "vol")
BY_POSITION = "position"
"""The header of "side", where only their order tells calls from puts."""
QUOTE_TIME = re.compile(r"(?i)as ?(of|at)\b|download|retriev|updated|quot|\bdate\b")
EXPIRY = re.compile(r"(?i)\bexp(?!ort)|matur|\b(call|put)s? (options )?for\b")


def one_option_a_row(table: TextTable, has_market: bool) -> TextTable:
    table = _stacked(_in_known_units(times_by_content(table)))
    if "symbol" not in table and are_symbols(tickers := table.cells.get("underlying", [])):
        table = table.adding("symbol", table.headers["underlying"], tickers).without("underlying")
    return _with_prices(_with_sections(table), has_market)


def _with_prices(table: TextTable, has_market: bool) -> TextTable:
    """Settlements or last trades stand in, where there are no quotes and no usable vols."""
    columns = {*table.cells}
    has_forwards = has_market or "forward" in columns or {"spot", "dividend"} <= columns
    quoted = columns & {"bid", "ask", "price", "bid_vol", "ask_vol"}
    has_kinds = columns & {"kind", "side"} or are_symbols(table.cells.get("symbol", ()))
    column = next((name for name in ("settle", "last") if name in table), None)
    if column is None or quoted or not has_kinds or ("vol" in columns and has_forwards):
        return table
    if column == "last":
        table.warn(f"has no bids and asks, and trades ({table.headers[column]!r}) may be stale")
    return table.adding("price", table.headers[column], table.cells[column]).without(column)


def _in_known_units(table: TextTable) -> TextTable:
    if TIME_COLUMNS & {*table.cells}:
        return table.without("periods")
    if "periods" in table:
        raise table.error(
            f"cannot tell if times such as {table.cells['periods'][0]} are days, months or years; "
            'write them as 1M or 1Y, or name the unit in the corner: "strike \\ months"'
        )
    return table


def _stacked(table: TextTable) -> TextTable:
    """Calls, and then the puts that stood beside them."""
    priced = [side for side in SIDES if any(f"{side}_{k}" in table for k in _QUOTES)]
    shared = [k for k in SIDED if all(f"{side}_{k}" in table for side in priced)]
    has_plain_quotes = {"bid", "price", "vol"} & {*table.cells}
    if not priced or not {*shared} & {*_QUOTES} or "bid_vol" in table:
        return table
    if has_plain_quotes and ("kind" in table or len(priced) < 2):
        return table
    kept = [name for name in table.cells if not name.startswith(("call_", "put_"))]
    cells = {name: table.cells[name] * len(priced) for name in kept if name != "kind"}
    headers = {name: table.headers[name] for name in cells}
    for name in shared:
        cells[name] = [cell for side in priced for cell in table.cells[f"{side}_{name}"]]
        headers[name] = " and ".join(dict.fromkeys(table.headers[f"{x}_{name}"] for x in priced))
    cells["side"] = [side for side in priced for _ in table.lines]
    price = next(name for name in shared if name in _QUOTES)
    named = re.search(r"(?i)call|put|(\b|_)[cp](\b|_)", headers[price])
    headers["side"] = "side" if named else BY_POSITION
    both = dataclasses.replace(table, headers=headers, cells=cells, lines=table.lines * len(priced))
    names = [cells[name] for name in ("strike", "symbol") if name in shared]
    if not names:
        return both
    # One list may be longer than the other.
    return both.where(
        [any(x.lower() not in BLANKS for x in row) for row in zip(*names, strict=True)]
    )


def _with_sections(table: TextTable) -> TextTable:
    """Titles such as "Calls" and "March 15, 2024" stand for columns that the table lacks."""
    if are_symbols(table.cells.get("symbol", ())):
        return table
    if not {"kind", "side"} & {*table.cells} and {*PRICES} & {*table.cells}:
        table = _from_titles(table, "kind", table.captions, _kind_in)
    if not TIME_COLUMNS & {*table.cells}:
        titles = [
            x for x in table.captions if EXPIRY.search(x.text) or not QUOTE_TIME.search(x.text)
        ]
        dated = [x for x in titles if _expiry_in(table, x.text)]
        # A lone date above the header could as well be that of the quotes.
        if any(0 < x.line < table.lines[-1] or EXPIRY.search(x.text) for x in dated):
            table = _from_titles(table, "expiry", dated, lambda text: _expiry_in(table, text))
    return table


def _from_titles(
    table: TextTable, column: str, titles: list[Remark], find: Callable[[str], str | None]
) -> TextTable:
    found = [(title.line, value) for title in titles if (value := find(title.text))]
    if not found or found[0][0] > min(table.lines):
        return table
    starts = [line for line, _ in found]
    cells = [found[bisect.bisect(starts, line) - 1][1] for line in table.lines]
    return table.adding(column, "the titles", cells)


def _kind_in(text: str) -> str | None:
    kinds = set(re.findall(r"\b(call|put)s?\b", text.lower()))
    return kinds.pop() if len(kinds) == 1 else None


def _expiry_in(table: TextTable, text: str) -> str | None:
    word = EXPIRY.search(text)
    for part in (text[word.start() :], text) if word else (text,):
        try:
            if found := moment_in(part, table.spelling.dayfirst):
                return str(day_of(found))
        except AmbiguousDate:
            raise table.error(f"the title {text!r:.60} {AmbiguousDate.fault}") from None
    return None

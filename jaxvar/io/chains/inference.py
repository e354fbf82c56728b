"""Columns that a chain lacks, found among those with no known header."""

import re

from jaxvar.core.errors import canonical
from jaxvar.io.chains.columns import CHAINS, KINDS, PRICES, VOLS
from jaxvar.io.chains.symbols import are_symbols
from jaxvar.io.dating import TIME_COLUMNS
from jaxvar.io.tables.text_table import TextTable

_TRUTHS = {"1": True, "true": True, "0": False, "false": False}


def with_inferred_columns(table: TextTable, has_market: bool, has_maturity: bool) -> TextTable:
    named = are_symbols(table.cells.get("symbol", table.cells.get("call_symbol", ())))
    if not (named or has_maturity):
        table = table.completed(CHAINS, *sorted(TIME_COLUMNS), "months")
    priced, has_vols = {*PRICES} & {*table.cells}, {*VOLS} & {*table.cells}
    if has_vols and not (priced or has_market or {"spot", "dividend"} <= {*table.cells}):
        table = table.completed(CHAINS, "forward")
    needs_no_kind = (has_vols and (has_market or "forward" in table)) or quotes_vols(table)
    if priced and not (named or needs_no_kind):
        table = _with_kinds(table)
    return table


def quotes_vols(table: TextTable) -> bool:
    """Whether its bids and asks are vols, as in the layout Texp, Strike, Bid, Ask, Fwd."""
    return table.headers.get("maturity", "").lower() == "texp" and "forward" in table


def _with_kinds(table: TextTable) -> TextTable:
    """From calls and puts under any header, from the payoff's sign, or from a flag "is call"."""
    if "kind" in table:
        if {*table.cells["kind"]} not in ({"1", "-1"}, {"+1", "-1"}):
            return table
        kinds = ["put" if cell == "-1" else "call" for cell in table.cells["kind"]]
        return table.adding("kind", table.headers["kind"], kinds)
    for column in table.unread:
        flag = re.fullmatch(r"is(call|put)", canonical(column.header))
        words = _TRUTHS.keys() if flag else KINDS
        if not (column.sample and all(cell.lower() in words for cell in column.sample)):
            continue
        cells = [cell.lower() for cell in table.cells_of(column)]
        # A lone letter, in every row, may as well be an exchange's code.
        if not {*cells} <= words or (not flag and {*cells} in ({"c"}, {"p"})):
            continue
        if flag:
            cells = ["call" if _TRUTHS[x] == (flag[1] == "call") else "put" for x in cells]
        return table.adding("kind", column.header, cells)
    return table

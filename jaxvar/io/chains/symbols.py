"""The symbols of listed options."""

import datetime
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from jaxvar.market.dates import Moment, day_of, parse_moment
from jaxvar.market.settlement import index_of

_ROOT, _STRIKE = r"([A-Z]{1,6}(?:[./][A-Z])?\d?)", r"(\d{1,8}(?:\.\d{1,4})?)"
_PADDED = 8
_IN_THOUSANDS = ("SPX", "NDX", "RUT")
_FINEST_STEP = 250
"""Of listed strikes, in thousandths."""
_COIN_EXPIRY = datetime.time(8, tzinfo=datetime.UTC)


class Symbol(NamedTuple):
    """`expiry` has a time unless the option is listed in the US.

    A `bare` strike is digits that are not padded: some vendors mean thousandths, and others don't.
    """

    root: str
    expiry: Moment
    call: bool
    strike: float
    bare: bool = False


def _occ(mark: str, root: str, gap: str, day: str, kind: str, strike: str) -> Symbol:
    """SPXW240315C05000000; and brokers' .SPXW240315C5000, SPXW 240315C5000 and SPXW_031524C5000."""
    padded = len(strike) == _PADDED and strike.isdigit()
    month_first = gap == "_" and not padded and int(day[:2]) <= 12
    day = day[4:] + day[:4] if month_first else day
    expiry = datetime.date(2000 + int(day[:2]), int(day[2:4]), int(day[4:]))
    bare = not (padded or month_first or mark in (".", "-") or "." in strike)
    return Symbol(root, expiry, kind == "C", float(strike) / (1000 if padded else 1), bare)


def _cboe_2010(root: str, year: str, day: str, letter: str, strike: str) -> Symbol:
    """11 Jan 1075.00 (SPXW1128A1075-E), whose letter is the month and the kind."""
    put, month = divmod(ord(letter) - ord("A"), 12)
    return Symbol(
        root, datetime.date(2000 + int(year), month + 1, int(day)), not put, float(strike)
    )


def _barred(root: str, day: str, strike: str, weekly: str, kind: str) -> Symbol:
    """$SPX|20210621|1200.00WC."""
    series = root + weekly if index_of(root + weekly) == root else root
    return Symbol(series, parse_moment(day), kind == "C", float(strike))


def _coin(root: str, day: str, strike: str, kind: str) -> Symbol:
    """BTC-28AUG26-110000-P, or BTC-USD-260828-110000-P."""
    expiry = day_of(parse_moment(f"20{day}" if day.isdigit() else day))
    at = datetime.datetime.combine(expiry, _COIN_EXPIRY)
    return Symbol(root, at, kind == "C", float(strike.replace("D", ".")))


def _kind_first(root: str, day: str, kind: str, strike: str) -> Symbol:
    """SPX US 3/19/27 C4750 Index."""
    return Symbol(root, parse_moment(day, dayfirst=False), kind == "C", float(strike))


def _kind_last(root: str, day: str, strike: str, kind: str) -> Symbol:
    """SPXW 03/15/2024 5000.00 C, or SPX 15MAR24 5000 Call."""
    return _kind_first(root, day, kind, strike)


_FORMS: dict[str, Callable[..., Symbol]] = {
    rf"(O:|[.-]|){_ROOT}([ _-]*)(\d{{6}})([CP]){_STRIKE}": _occ,
    r"\d\d \w{3} [\d.]+ \(([A-Z]{1,6})(\d\d)(\d\d)([A-X])([\d.]+)(?:-\w+)?\)": _cboe_2010,
    rf"\$?{_ROOT}\|(\d{{8}})\|{_STRIKE}(W?)([CP])": _barred,
    r"([A-Z]{2,6})(?:[-_]USD[CT]?)?-(\d\d?[A-Z]{3}\d\d|\d{6})-"
    r"([\d.D]{1,12})-([CP])(?:-\w+)?": _coin,
    rf"{_ROOT} (?:[A-Z]{{2}} )?(\d\d?/\d\d?/\d\d(?:\d\d)?) "
    rf"([CP]) ?{_STRIKE}(?: [A-Z]+)?": _kind_first,
    rf"{_ROOT} (\S*\d\S*|\S+ \S+ '?\d+) \$?{_STRIKE} ?([CP])(?:ALL|UT)?": _kind_last,
}
_PATTERNS = {re.compile(pattern, re.ASCII): build for pattern, build in _FORMS.items()}


def parse_symbol(cell: str) -> Symbol:
    """Raises ValueError for anything else."""
    text = cell[:80].upper()
    for pattern, build in _PATTERNS.items():
        if match := pattern.fullmatch(text):
            return build(*match.groups())
    raise ValueError(cell)


def are_symbols(cells: Sequence[str]) -> bool:
    """Whether most of the first few have the form of one."""
    found = [any(x.fullmatch(cell[:80].upper()) for x in _PATTERNS) for cell in cells[:9]]
    return 0 < len(found) <= 2 * sum(found)


def strikes_of(symbols: Sequence[Symbol]) -> np.ndarray:
    """Bare digits are thousandths if some run to six figures, or if all could be."""
    strikes, bare = (np.array(x) for x in zip(*((s.strike, s.bare) for s in symbols), strict=True))
    digits = strikes[bare]
    could_be = not (digits % _FINEST_STEP).any() and index_of(symbols[0].root) not in _IN_THOUSANDS
    if could_be or (digits >= 1e5).any():
        return np.where(bare, strikes / 1000, strikes)
    return strikes

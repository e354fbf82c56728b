"""A matrix of vols: expiries one way, and strikes, moneyness or deltas the other."""

import contextlib
import re
from collections.abc import Sequence

import numpy as np

from jaxvar.io.tables.cells import is_date, is_number, number, tenor
from jaxvar.io.tables.layout import Header
from jaxvar.io.tables.unpivot import unpivot

_TIMES = ("maturity", "days", "expiry")
_LEVELS = ("strike", "moneyness", "log_moneyness", "delta")
_BESIDE = ("forward", "spot", "rate", "dividend", "discount", "date")
"""What a row for an expiry may hold, besides its vols."""
_TIME_WORD = re.compile(r"matur|expir|tenor|term|time|day|dte|month|year|\b(t|ttm|tau|texp)\b")
_LEVEL_WORD = re.compile(r"strike|money|delta|δ|\bk\b")
_DELTA = re.compile(r"(put|call|p|c)? ?([+-]?\d*[.,]?\d+) ?%? ?(delta|d|δ)? ?(put|call|p|c)?")
_AT_THE_MONEY = re.compile(r"atm[fs]?|at the money")
_MOST_YEARS = 30


def parse_delta(cell: str) -> float:
    """From "25D Put", "10C", 0.25 or -25. A put's is negative, and at the money it is NaN."""
    text = cell[:40].lower().strip()
    if _AT_THE_MONEY.fullmatch(text):
        return np.nan
    if not (match := _DELTA.fullmatch(text)):
        raise ValueError(cell)
    size = float(match[2].replace(",", "."))
    size /= 100 if abs(size) >= 1 else 1
    if not 0 < abs(size) < 1:
        raise ValueError(cell)
    return -abs(size) if (match[1] or match[4] or "").startswith("p") else size


def is_at_the_money(cell: str) -> bool:
    return bool(_AT_THE_MONEY.fullmatch(cell.lower()))


def unpivoted_surface(header: Header, meanings: Sequence[str | None]) -> Header | None:
    """None unless the labels of one axis are times and those of the other are not."""
    cells = header.cells
    across = {i: x for i, x in enumerate(cells) if i and (_is_level(x) or _is_dated([x]))}
    others = [i for i in range(len(cells)) if i not in across]
    side = next((i for i in others if meanings[i] in (*_TIMES, *_LEVELS)), 0)
    down, corner = list(header.sample[side]), cells[side].lower()
    labels = list(across.values())
    if len(set(labels)) < max(len(labels), 2) or not down:
        return None
    if is_number(corner) or _is_dated([corner]):  # a row of data
        return None
    time_is_down = _time_is_down(corner, down, labels)
    if time_is_down is None or (time_is_down and len(set(down)) < len(down)):
        return None
    times, levels = (down, labels) if time_is_down else (labels, down)
    words = " ".join([corner, header.page.note, *(x for row in header.title for x in row)]).lower()
    time, level = _time_name(times, corner, words), _level_name(levels, corner, words)
    if not all(map(_is_level, levels)) or not (_is_dated(times) or all(map(is_number, times))):
        return None
    kept = {side: time if time_is_down else level}
    for i in others:
        if i != side and meanings[i] in (*_BESIDE, *_TIMES) and meanings[i] not in kept.values():
            kept[i] = str(meanings[i])
    return unpivot(header, kept, across, (level if time_is_down else time, "vol"))


def _is_level(cell: str) -> bool:
    return is_number(cell) or is_at_the_money(cell) or bool(_DELTA.fullmatch(cell[:40].lower()))


def _is_dated(labels: Sequence[str]) -> bool:
    return all(tenor(x) is not None or is_date(x) for x in labels)


def _sizes(labels: Sequence[str]) -> np.ndarray:
    """Of the labels that are numbers."""
    sizes = []
    for label in labels:
        for mark in ".,":
            with contextlib.suppress(ValueError):
                sizes.append(number(label, mark))
                break
    return np.array(sizes)


def _time_is_down(corner: str, down: Sequence[str], across: Sequence[str]) -> bool | None:
    """By the labels, by the corner's first word, or by the sizes. 25D may be days or a delta."""
    dated = _is_dated(down), _is_dated(across)
    if all(dated):
        dated = not all(map(_is_level, down)), not all(map(_is_level, across))
    if dated[0] != dated[1]:
        return dated[0]
    time, level = _TIME_WORD.search(corner), _LEVEL_WORD.search(corner)
    if time or level:
        return not level or bool(time and time.start() < level.start())
    rows, columns = _sizes(down), _sizes(across)
    if len(rows) < len(down) or len(columns) < len(across):
        return (
            None if len(rows) < len(down) and len(columns) < len(across) else len(rows) == len(down)
        )
    for times, levels, answer in ((rows, columns, True), (columns, rows, False)):
        if (times % 1).any() and times.max() <= _MOST_YEARS < levels.min():
            return answer
    return None


def _time_name(labels: Sequence[str], corner: str, words: str) -> str:
    """Whole numbers that nothing explains are "periods", which the reader refuses."""
    if _is_dated(labels):
        return "expiry" if is_date(labels[0]) else "maturity"
    sizes = _sizes(labels)
    for text in (corner, words):
        if unit := re.search(r"\b(day|month|year)s\b|\b(dte)\b|\((d|m|y)\)", text):
            return {"d": "days", "m": "months", "y": "maturity"}[unit[unit.lastindex or 0][0]]
    if sizes.max(initial=0) > _MOST_YEARS:
        return "expiry" if sizes.min() > 365 * _MOST_YEARS else "days"
    return "maturity" if (sizes % 1).any() else "periods"


def _level_name(labels: Sequence[str], corner: str, words: str) -> str:
    plain = [x for x in labels if not is_at_the_money(x)]
    if not all(map(is_number, plain)):
        return "delta"
    for text in (corner, words):
        if re.search("delta|δ", text):
            return "delta"
        if re.search(r"\b(log|ln)\W*(money|strike|k)", text):
            return "log moneyness"
        if re.search(r"money|k ?/ ?[sf]", text) or all(x.endswith("%") for x in plain):
            forward = re.search(r"k ?/ ?f|(forward|fwd)\W*money|of (the )?(forward|fwd)", words)
            return "forward moneyness" if forward else "moneyness"
        if "strike" in text:
            break
    return "strike" if len(plain) == len(labels) else "moneyness"

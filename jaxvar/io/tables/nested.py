"""The tables inside nested JSON.

Every object is a record. It inherits the plain fields of the objects around it, and what the keys
above it say where they are data: a date, a strike, a symbol, "calls". Records at the same kind of
place make one table.
"""

import collections
import re
from collections.abc import Iterator
from typing import Any

from jaxvar.core.errors import canonical
from jaxvar.io.tables.cells import is_date, is_number

LEVELS = " | "
"""Joins the levels of a header: those of several rows, or of nested objects."""
_SIDE = re.compile(r"(call|put)(s|options?|expdatemap|list)?|([cp])e")
_OF_THE_UNDERLYING = re.compile(
    r"bid|ask|last|close|mark|mid|price|(last|bid|ask|close)price|symbol|type|volatility|iv"
    r"|dividendyield"
)
"""Fields that describe the underlying, where an object around the records has them."""
_OF_THE_QUOTE = re.compile(r".*(price|last|time|timestamp|symbol|spot|date|asof|forward)")
"""What records inherit from an object that stands beside them, and not around them."""

Entry = dict[str, Any]


def tables_in(document: Any) -> list[list[Entry]]:
    """The longest first."""
    found: dict[str, list[Entry]] = collections.defaultdict(list)
    for place, record in _records(document, "", {}):
        found[place].append(record)
    return sorted(found.values(), key=len, reverse=True)


def _records(node: Any, place: str, inherited: Entry) -> Iterator[tuple[str, Entry]]:
    if isinstance(node, list):
        for item in node:
            yield from _records(item, place, inherited)
        return
    if not isinstance(node, dict):
        return
    if not any(isinstance(value, dict | list) for value in node.values()):
        yield place, inherited | node
        return
    own, beside, branches = _parts(node)
    yield place, inherited | beside | own
    handed = inherited | _handed_down(own, beside)
    for record in _columns_as_records(node):
        yield f"{place}/columns", handed | record
    counted = list(branches) == [str(n) for n in range(len(branches))]
    for key, branch in branches.items():
        meaning = {} if counted else _meaning(key)
        step = "/*" if meaning or counted else f"/{key}"
        yield from _records(branch, place + step, handed | meaning)


def _parts(node: Entry) -> tuple[Entry, Entry, Entry]:
    """An object's plain fields, those of the plain objects in it, and what may hold records."""
    own: Entry = {}
    beside: Entry = {}
    branches: Entry = {}
    for key, value in node.items():
        if isinstance(value, dict) and "raw" in value:  # a number, with its formatted spelling
            value = value["raw"]
        if not isinstance(value, dict | list):
            own[key] = value
            continue
        if isinstance(value, dict) and not _meaning(key):
            plain = {k: x for k, x in value.items() if not isinstance(x, dict | list)}
            beside |= {f"{key}{LEVELS}{k}": x for k, x in plain.items() if not _meaning(k)}
        branches[key] = value
    return own, beside, branches


def _handed_down(own: Entry, beside: Entry) -> Entry:
    named = {key.rpartition(LEVELS)[2]: value for key, value in beside.items()}
    fields = {k: x for k, x in named.items() if _OF_THE_QUOTE.fullmatch(canonical(k))} | own
    return {
        f"underlying {key}" if _OF_THE_UNDERLYING.fullmatch(canonical(key)) else key: value
        for key, value in fields.items()
    }


def _meaning(key: str) -> Entry:
    """What a key says of the records under it, if it is data and not a name."""
    if match := _SIDE.fullmatch(canonical(key)):
        return {"kind key": (match[1] or match[3])[0]}
    if sum(map(str.isdigit, key[:40])) == 0:
        return {}
    if is_date(day := re.sub(r"(?<=\d{4}-\d\d-\d\d):\d+$", "", key)):
        return {"date key": day}
    if re.fullmatch(r"\d{10}(000)?", key):
        return {"date key": key}
    if is_number(key):
        return {"number key": key}
    return {"key": key} if re.search(r"\d{4}", key) else {}


def _columns_as_records(node: Entry) -> list[Entry]:
    """From lists of one length, from a header with rows, or from what pandas writes by default."""
    header, rows = node.get("columns"), node.get("data")
    if isinstance(header, list) and isinstance(rows, list):
        index = node["index"] if isinstance(node.get("index"), list) else [None] * len(rows)
        return [
            {"index": label} | dict(zip(map(str, header), row, strict=False))
            for label, row in zip(index, rows, strict=False)
            if isinstance(row, list)
        ]
    columns = {}
    has_a_list = any(map(_is_plain_list, node.values()))
    for key, value in ((dict(_lists_within(node)) if has_a_list else {}) | node).items():
        column = dict(enumerate(value)) if isinstance(value, list) else value
        if isinstance(column, dict) and not any(
            isinstance(x, dict | list) for x in column.values()
        ):
            columns[key] = column
    if len(columns) < 2:
        return []
    longest = max(columns.values(), key=len).keys()
    columns = {key: column for key, column in columns.items() if column.keys() == longest}
    if len(columns) < 2:
        return []
    return [{"index": i} | {key: column[i] for key, column in columns.items()} for i in longest]


def _is_plain_list(value: Any) -> bool:
    return isinstance(value, list) and len(value) > 1 and not isinstance(value[0], dict | list)


def _lists_within(node: Entry) -> Iterator[tuple[str, list[Any]]]:
    """Columns may lie at different depths, as Yahoo's closes lie below their times."""
    for key, value in node.items():
        inner = value[0] if isinstance(value, list) and len(value) == 1 else value
        if isinstance(inner, dict) and not _meaning(key):
            yield from _lists_within(inner)
        elif _is_plain_list(value):
            yield key, value

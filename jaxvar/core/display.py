"""Small tables for a terminal or a notebook."""

from collections.abc import Sequence
from html import escape
from typing import Any


def text(lines: Sequence[Sequence[str]], to_left: Sequence[bool] | None = None) -> str:
    """Cells in columns, which are set to the right unless they are marked."""
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    fills = [str.ljust if left else str.rjust for left in to_left or [False] * len(widths)]

    def row(cells: Sequence[str]) -> str:
        columns = zip(fills, cells, widths, strict=True)
        return "  ".join(fill(cell, width) for fill, cell, width in columns).rstrip()

    return "\n".join(map(row, lines))


def html(heading: str, tables: Sequence[Sequence[Sequence[Any]]], notes: Sequence[str] = ()) -> str:
    """The first row of each table is its header."""

    def row(cells: Sequence[Any], tag: str) -> str:
        texts = (f"{cell:.6g}" if isinstance(cell, float) else str(cell) for cell in cells)
        return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in texts)}</tr>"

    parts = [f"<p><b>{escape(heading)}</b></p>"]
    for header, *rows in tables:
        body = "".join(row(cells, "td") for cells in rows)
        parts.append(f'<table class="dataframe">{row(header, "th")}{body}</table>')
    return "".join([*parts, *(f"<p>{escape(note)}</p>" for note in notes)])

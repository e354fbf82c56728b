"""Small tables for a notebook."""

from collections.abc import Sequence
from html import escape
from typing import Any


def html(heading: str, tables: Sequence[Sequence[Sequence[Any]]], notes: Sequence[str] = ()) -> str:
    """The first row of each table is its header."""

    def row(cells: Sequence[Any], tag: str) -> str:
        texts = (f"{cell:.6g}" if isinstance(cell, float) else str(cell) for cell in cells)
        return f"<tr>{''.join(f'<{tag}>{escape(text)}</{tag}>' for text in texts)}</tr>"

    parts = [f"<p><b>{escape(heading)}</b></p>"]
    for header, *rows in tables:
        body = "".join(row(cells, "td") for cells in rows)
        parts.append(f'<table class="dataframe">{row(header, "th")}{body}</table>')
    return "".join([*parts, *(f"<p>{escape(note)}</p>" for note in notes)])

"""Names and amounts as a report shows them."""

from typing import Any


def plain(value: Any) -> str:
    """On one line, and with nothing that a terminal would obey."""
    text = " ".join(str(value).split())
    return "".join(x if x.isprintable() else ascii(x)[1:-1] for x in text)


def rounded(value: float) -> str:
    """To the unit if it is large, and otherwise to a few digits."""
    if abs(value) >= 10_000 or value == round(value):
        return f"{value:z,.0f}"
    return f"{value:,.2f}" if abs(value) >= 1 else f"{value:.4g}"

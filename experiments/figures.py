"""A figure of panels side by side."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure


@contextlib.contextmanager
def panels(path: Path, *titles: str) -> Iterator[Any]:
    """Axes with these titles, which get legends and are saved on leaving."""
    figure = Figure(figsize=(5 * len(titles), 3.8), layout="constrained")
    axes = figure.subplots(1, len(titles), squeeze=False)[0]
    yield axes
    for axis, title in zip(axes, titles, strict=True):
        axis.set_title(title)
        axis.legend(frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)
    print(f"Wrote {path}")

"""Figures as files, and as images in pages and notebooks."""

import io
from pathlib import Path

from matplotlib.figure import Figure

from jaxvar.core.errors import require_known
from jaxvar.core.files import whole_file

SUFFIXES = (".png", ".pdf", ".svg")
_DPI = 100


def png(figure: Figure) -> bytes:
    data = io.BytesIO()
    figure.savefig(data, format="png", dpi=_DPI)
    return data.getvalue()


class Picture(Figure):
    """A figure that a notebook shows, whether or not pyplot is in use."""

    png = _repr_png_ = png


def require_format(path: Path) -> None:
    require_known("plot format", [path.suffix.lower()], SUFFIXES)


def save(figure: Figure, path: Path) -> None:
    require_format(path)
    with whole_file(path) as scratch:
        figure.savefig(scratch, dpi=_DPI, format=path.suffix[1:])

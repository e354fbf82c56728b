"""HTML pages that need no other file. Each template extends `page.html`."""

import base64
import io
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jinja2

from jaxvar import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DPI = 100


def rendered(template: str, **values: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    return environment.get_template(template).render(version=__version__, **values)


def embedded(figure: "Figure") -> str:
    """The figure as the source of an image."""
    data = io.BytesIO()
    figure.savefig(data, format="png", dpi=_DPI)
    return f"data:image/png;base64,{base64.b64encode(data.getvalue()).decode()}"

"""What MkDocs adds to the pages: the reference, from the docstrings; and formulas, as MathML."""

import html
import inspect
import re
from collections.abc import Iterator
from typing import Any

from latex2mathml.converter import convert
from mkdocs.exceptions import PluginError

import jaxvar as jv

_REFERENCE = re.compile(r"<!-- reference: (\w+) -->")
_FORMULA = re.compile(r'(?<=class="arithmatex">)\\([(\[])(.*?)\\[)\]](?=</)', re.S)
_WITH_MEMBERS = ("Model", "Market", "Fit", "Quotes", "Scenarios", "Sweep", "TradingDays")
"""The other classes' methods serve the library, and are not for callers."""


def _section(thing: Any) -> str:
    layer = thing.__module__.split(".")[1]
    is_contract = layer == "contracts" and inspect.isclass(thing)
    return layer if is_contract or layer in ("models", "methods") else "functions"


def _entries(section: str) -> Iterator[str]:
    for module in (jv, jv.methods, jv.capabilities):
        for name in module.__all__:
            thing = getattr(module, name)
            if inspect.ismodule(thing) or _section(thing) != section:
                continue
            # A dataclass with no docstring is given its signature as one.
            if not thing.__doc__ or thing.__doc__.startswith(f"{name}("):
                raise PluginError(f"{module.__name__}.{name} has no docstring")
            members = "" if name in _WITH_MEMBERS else "\n    options: { members: false }"
            yield f"::: {module.__name__}.{name}{members}\n"


def on_page_markdown(markdown: str, **_: Any) -> str:
    return _REFERENCE.sub(lambda match: "\n".join(_entries(match[1])), markdown)


def on_page_content(content: str, **_: Any) -> str:
    """Browsers typeset MathML themselves, so the site loads nothing from elsewhere."""

    def typeset(match: re.Match[str]) -> str:
        return convert(html.unescape(match[2]), display="block" if match[1] == "[" else "inline")

    return _FORMULA.sub(typeset, content)

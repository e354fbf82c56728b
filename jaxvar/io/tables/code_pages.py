"""Text that is not Unicode, and whose bytes do not say which code page they are in."""

import codecs
import re
from collections.abc import Iterable

from jaxvar.core.errors import JaxvarError

WESTERN = "cp1252"
_OTHERS = (
    "cp1251", "cp1250", "gb18030", "cp932", "cp949", "cp950", "cp1253", "cp1254", "cp1255",
    "cp1256", "cp1257", "cp874", "koi8-r", "cp866", "cp850", "mac-roman",
)  # fmt: skip
_LETTERS = "àáâãäåæçèéêëìíîïñòóôõöøùúûüÿœß"
_SIGNS = "€£¥§©®°±×µ·«»ªº¼½¾²¿¡–—‘’‚“”„…•™‰\xa0"
_FOREIGN = re.compile(
    rf"[^\x00-\x7f{_LETTERS}{_LETTERS.upper()}{_SIGNS}]|[^\x00-\x7f]{{3}}"
    rf"|[a-z][£¥§©®±µ¼½¾¿¡‚„•‰{_LETTERS[:-1].upper()}]+[a-z]|(?<![!-~])[^\x00-\x7f]{{2}}(?![!-~])"
)
"""What Western languages do not write: other signs, accents in a row, a sign inside a word."""


def code_page_of(data: bytes, given: str | None, headers: Iterable[str]) -> str:
    """As given; or the first in which the text has these headers; or the Western one."""
    if given is not None:
        try:
            "a".encode(given)
        except (LookupError, TypeError, ValueError):
            raise JaxvarError(f"encoding = {given!r} is not one such as cp1251 or gbk") from None
        return codecs.lookup(given).name
    if wanted := [header.casefold() for header in headers if not header.isascii()]:
        for page in (WESTERN, *_OTHERS):
            text = data[:100_000].decode(page, "replace").casefold()
            if all(header in text for header in wanted):
                return page
    return WESTERN


def other_readings(label: str) -> str | None:
    """If a label that was read as Western text looks garbled, what it is in some other pages."""
    if not _FOREIGN.search(label):
        return None
    data = b"".join(x.encode(WESTERN, "ignore") or x.encode("latin-1", "ignore") for x in label)
    readings = {page: data.decode(page, "replace") for page in _OTHERS[:5]}
    return ", ".join(f"in {k} it is {x!r:.40}" for k, x in readings.items() if "\ufffd" not in x)

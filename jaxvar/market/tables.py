"""Delimited text as people save it, with columns found by name."""

import csv
import dataclasses
import datetime
import re
from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

import numpy as np

from jaxvar.core.errors import JaxvarError, canonical
from jaxvar.core.files import PathLike, read_text

_T = TypeVar("_T")
_BLANK = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-"}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([,.' ]\d{3})+")
_DATE = re.compile(r"(\d{4})[-/.]?(\d\d)[-/.]?(\d\d)([ T]00:00(:00)?([+-]\d\d:\d\d|Z)?)?")


@dataclasses.dataclass(frozen=True)
class TextTable:
    """Cells by the meaning of their column, with the line that each row came from."""

    path: PathLike
    headers: Mapping[str, str]
    cells: Mapping[str, list[str]]
    lines: list[int]
    preamble: str
    decimal: str

    def __contains__(self, column: str) -> bool:
        return column in self.cells

    def error(self, message: str, row: int | None = None) -> JaxvarError:
        where = "" if row is None else f", line {self.lines[row]}"
        return JaxvarError(f"{self.path}{where}: {message}")

    def parse(self, column: str, convert: Callable[[str], _T], wanted: str) -> list[_T]:
        """Every cell of a column through `convert`, which raises ValueError for a bad one."""
        values = []
        for row, cell in enumerate(self.cells[column]):
            try:
                values.append(convert(cell))
            except ValueError:
                raise self.error(
                    f"{self.headers[column]} = {cell!r} is not {wanted}", row
                ) from None
        return values

    def numbers(self, column: str) -> np.ndarray:
        """A column of numbers. A blank is NaN, and 20% is 0.2."""
        wanted = "a number" + " with a decimal comma" * (self.decimal == ",")
        return np.array(self.parse(column, self._number, wanted))

    def dates(self, column: str) -> np.ndarray:
        """A column of dates, year first: any other order could be misread."""
        return np.array(
            self.parse(column, parse_date, "a date such as 2024-03-15"), "datetime64[D]"
        )

    def _number(self, cell: str) -> float:
        if cell.lower() in _BLANK:
            return np.nan
        text = cell.removesuffix("%").strip().replace("−", "-")
        whole, mark, fraction = re.sub(r"[\xa0\u202f]", " ", text).partition(self.decimal)
        if _GROUPED.fullmatch(whole):
            whole = re.sub(r"[,.' ]", "", whole)
        text = whole + "." * bool(mark) + fraction
        if "." in whole or not _NUMBER.fullmatch(text) or np.isinf(value := float(text)):
            raise ValueError(cell)
        return value / 100 if cell.endswith("%") else value


def parse_date(cell: str) -> datetime.date:
    if not (match := _DATE.fullmatch(cell)):
        raise ValueError(cell)
    return datetime.date(*map(int, match.groups()[:3]))


def read_table(path: PathLike, names: Mapping[str, Sequence[str]], key: str) -> TextTable:
    """Read the table whose header is the first line with a `key` column and two more of `names`,
    or all of them if they are fewer.

    `names` maps each meaning to its `canonical` spellings. Other columns are ignored, and so are
    empty rows and comments, which start with # and a space.
    """
    meanings = {spelling: meaning for meaning, spellings in names.items() for spelling in spellings}
    lines = read_text(path).split("\n")
    try:
        start, delimiter, header = _find_header(path, lines, meanings, key)
        reader = csv.reader(
            lines[start + 1 :], delimiter=delimiter, skipinitialspace=True, strict=True
        )
        rows = [(start + 1 + reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise JaxvarError(f"{path} is not a well-formed table: {error}") from None
    rows = [
        (n, row)
        for n, row in rows
        if any(row) and not re.match(r"#(\s|$)", row[0]) and row != header
    ]
    if not rows:
        raise JaxvarError(f"{path} has a header but no rows")

    position: dict[str, int] = {}
    for i, cell in enumerate(header):
        if (meaning := meanings.get(canonical(cell))) in position:
            raise JaxvarError(
                f"{path}: both {header[position[meaning]]!r} and {cell!r} give the {meaning}"
            )
        if meaning is not None:
            position[meaning] = i
    width = max(i for i, cell in enumerate(header) if cell) + 1
    for line, row in rows:
        if len(row) <= max(position.values()) or any(row[width:]):
            raise JaxvarError(f"{path}, line {line}: {len(row)} cells, but the header has {width}")
    cells = {meaning: [row[i] for _, row in rows] for meaning, i in position.items()}
    return TextTable(
        path=path,
        headers={meaning: header[i] for meaning, i in position.items()},
        cells=cells,
        lines=[line for line, _ in rows],
        preamble="\n".join(lines[:start]),
        decimal=_decimal_mark(path, [cell for column in cells.values() for cell in column]),
    )


def _find_header(
    path: PathLike, lines: list[str], meanings: Mapping[str, str], key: str
) -> tuple[int, str, list[str]]:
    for index, line in enumerate(lines[:50]):
        for delimiter in ",;\t|":
            (row,) = csv.reader([line], delimiter=delimiter, skipinitialspace=True)
            found = {meanings[name] for cell in row if (name := canonical(cell)) in meanings}
            if key in found and len(found) >= min(3, len(set(meanings.values()))):
                return index, delimiter, [cell.strip() for cell in row]
    others = ", ".join(name for name in dict.fromkeys(meanings.values()) if name != key)
    raise JaxvarError(
        f"{path}: found no header with a {key} column and {'two of: ' * (',' in others)}{others}"
    )


def _decimal_mark(path: PathLike, cells: list[str]) -> str:
    """The decimal mark of the first number that shows it. 1,234 and 1.234 do not."""
    doubtful = None
    for cell in cells:
        match = re.fullmatch(r"[+-]?[\d.,'\s]*([.,])\d+([eE][+-]?\d+)? ?%?", cell)
        if re.fullmatch(r"[+-]?[1-9]\d{0,2}[.,]\d{3} ?%?", cell):
            doubtful = cell if "," in cell else doubtful
        elif match and cell.count(match[1]) == 1:
            return match[1]
    if doubtful:
        raise JaxvarError(
            f"{path}: cannot tell if the comma in {doubtful!r} marks decimals or thousands; "
            "write decimals with a point, and no thousands separator"
        )
    return "."

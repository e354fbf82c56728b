"""Tables as people save them, with columns found by name."""

import dataclasses
import functools
import itertools
import re
from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

import numpy as np

from jaxvar.core.errors import JaxvarError, canonical, located, require_known
from jaxvar.io.sources import Page, Source, name_of, pages, require_few
from jaxvar.market.dates import AmbiguousDate, Moment, day_comes_first, day_of, parse_moment

_T = TypeVar("_T")
_BLANK = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--", "."}
_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([,.' ]\d{3})+")


class Layout:
    """The columns that a kind of table may have.

    `names` maps each meaning to its `canonical` spellings. Of two columns with one meaning, the one
    whose spelling comes first is taken; but those before a "|" are equals, and clash.
    """

    on_a_clash, on_no_header = "choose one with columns=", "columns= names others"

    def __init__(self, names: Mapping[str, str], *keys: Sequence[str]) -> None:
        self.names, self.keys = names, keys
        self.spellings: dict[str, tuple[str, int]] = {}
        for meaning, spellings in names.items():
            equals, _, others = spellings.partition("|")
            self.spellings |= dict.fromkeys(equals.split(), (meaning, 0))
            self.spellings |= {name: (meaning, k) for k, name in enumerate(others.split(), 1)}

    def spelled(self, header: list[str]) -> list[str]:
        """The spelling of each column."""
        return [canonical(re.sub(r"\(%\)|\[%\]", "", cell)) for cell in header]

    def suffices(self, meanings: set[str]) -> bool:
        """Whether a row with these meanings is the header: it has one of each of `keys`."""
        return all(meanings.intersection(choices) for choices in self.keys)

    def implied(self, row: list[str]) -> list[str] | None:
        """The header of a table that has none, and begins with this row."""
        return None

    def check(self, header: list[str]) -> None:
        """Raise for a column that must not be ignored."""

    def positions(self, header: list[str], mapping: Mapping[str, str]) -> dict[str, int]:
        """The column of each meaning that the header has."""
        self.check(header)
        plain = [canonical(cell) for cell in header]
        position = {meaning: plain.index(cell) for meaning, cell in mapping.items()}
        found = sorted(
            (*self.spellings[spelling], i)
            for i, spelling in enumerate(self.spelled(header))
            if spelling in self.spellings and i not in position.values()
        )
        for meaning, group in itertools.groupby(found, lambda entry: entry[0]):
            (_, rank, i), *others = group
            if meaning not in mapping and others and others[0][1] == rank:
                raise JaxvarError(
                    f"both {header[i]!r} and {header[others[0][2]]!r} give the {meaning}; "
                    f"{self.on_a_clash}"
                )
            position.setdefault(meaning, i)
        return position

    @property
    def wanted(self) -> str:
        return " and ".join(f"a column {' or '.join(choices[:4])}" for choices in self.keys)


@dataclasses.dataclass(frozen=True)
class TextTable:
    """Cells by the meaning of their column, with the line that each row came from."""

    name: str
    headers: Mapping[str, str]
    cells: Mapping[str, list[str]]
    lines: list[int]
    title: list[list[str]]
    dayfirst: bool | None
    unit: str

    def __contains__(self, column: str) -> bool:
        return column in self.cells

    def __len__(self) -> int:
        return len(self.lines)

    def error(self, message: str, row: int | None = None) -> JaxvarError:
        where = "" if row is None else f", {self.unit} {self.lines[row]}"
        return JaxvarError(f"{self.name}{where}: {message}")

    def where(self, rows: Sequence[bool] | np.ndarray) -> "TextTable":
        cells = {name: list(itertools.compress(x, rows)) for name, x in self.cells.items()}
        return dataclasses.replace(
            self, cells=cells, lines=list(itertools.compress(self.lines, rows))
        )

    def parse(self, column: str, convert: Callable[[str], _T], wanted: str) -> list[_T]:
        """Every cell of a column through `convert`, which raises ValueError for a bad one."""
        cells, values = self.cells[column], {}
        for cell in dict.fromkeys(cells):
            try:
                values[cell] = convert(cell)
            except ValueError as error:
                fault = f"is not {wanted}"
                if isinstance(error, AmbiguousDate):
                    fault = "may have the day or the month first; set dayfirst to true or false"
                message = f"{self.headers[column]} = {cell!r:.60} {fault}"
                raise self.error(message, cells.index(cell)) from None
        return [values[cell] for cell in cells]

    def numbers(self, column: str) -> np.ndarray:
        """A column of numbers. A blank is NaN, and 20% is 0.2."""
        wanted = "a number" + " with a decimal comma" * (self.decimal == ",")
        return np.array(self.parse(column, functools.partial(number, mark=self.decimal), wanted))

    def within(self, column: str, low: float, high: float, wanted: str) -> np.ndarray:
        values = self.numbers(column)
        for row in np.flatnonzero(~((values > low) & (values < high)))[:1]:
            raise self.error(
                f"{self.headers[column]} = {self.cells[column][row]!r} is not {wanted}", row
            )
        return values

    def positive(self, column: str) -> np.ndarray:
        return self.within(column, 0, np.inf, "a positive number")

    def moments(self, column: str) -> list[Moment]:
        """The order of day and month is `dayfirst`, or what any date in the table shows."""
        convert = functools.partial(parse_moment, dayfirst=self._order)
        return self.parse(column, convert, "a date such as 2024-03-15")

    def dates(self, column: str) -> np.ndarray:
        return np.array([day_of(moment) for moment in self.moments(column)], "datetime64[D]")

    @functools.cached_property
    def _order(self) -> bool | None:
        if self.dayfirst is not None:
            return self.dayfirst
        return day_comes_first({x for name in ("date", "expiry") for x in self.cells.get(name, ())})

    @functools.cached_property
    def decimal(self) -> str:
        """The decimal mark of the first number that shows it. 1,234 and 1.234 do not."""
        doubtful = None
        for cell in itertools.chain.from_iterable(self.cells.values()):
            match = re.fullmatch(r"[+$-]?[\d.,'\s]*([.,])\d+([eE][+-]?\d+)?\s?%?", cell[:60])
            if re.fullmatch(r"[+$-]?[1-9]\d{0,2}[.,]\d{3}\s?%?", cell):
                doubtful = cell if "," in cell else doubtful
            elif match and cell.count(match[1]) == 1:
                return match[1]
        if doubtful:
            raise self.error(
                f"cannot tell if the comma in {doubtful!r} marks decimals or thousands; "
                "write decimals with a point, and no thousands separator"
            )
        return "."


def number(cell: str, mark: str) -> float:
    if cell.lower() in _BLANK:
        return np.nan
    text = cell.removesuffix("%").removeprefix("$").strip().replace("−", "-")
    whole, point, fraction = text.replace("\u202f", " ").replace("’", "'").partition(mark)
    if _GROUPED.fullmatch(whole):
        whole = re.sub(r"[,.' ]", "", whole)
    text = whole + "." * bool(point) + fraction
    if "." in whole or not _NUMBER.fullmatch(text) or abs(value := float(text)) > 1e100:
        raise ValueError(cell)
    return value / 100 if cell.endswith("%") else value


def read_table(
    source: Source,
    layout: Layout,
    columns: Mapping[str, str] | None = None,
    dayfirst: bool | None = None,
    sheet: str | None = None,
) -> TextTable:
    """The table whose header is the first row that `layout` accepts.

    `columns` maps meanings to headers, ahead of the layout's own. Other columns are ignored, and so
    are empty rows and comments, which start with # and a space.
    """
    name, mapping = name_of(source), {k: canonical(str(v)) for k, v in (columns or {}).items()}
    require_known("column meaning", mapping, layout.names)
    page, start, header = _find_header(name, source, sheet, layout, mapping)
    require_few(name, 0, len(header))
    with located(name):
        position = layout.positions(header, mapping)
    width, last = max(i for i, cell in enumerate(header) if cell) + 1, max(position.values())

    cells: dict[str, list[str]] = {meaning: [] for meaning in position}
    lines, lengths = [], (0, 0)
    for line, row in page.after(start):
        if not "".join(row).strip() or re.match(r"#(\s|$)", row[0]):
            continue
        if row[0].strip() == header[0] and [cell.strip() for cell in row] == header:
            continue
        if len(row) <= last or "".join(row[width:]).strip():
            raise JaxvarError(
                f"{name}, {page.unit} {line}: {len(row)} cells, but the header has {width}"
            )
        lines.append(line)
        lengths = lengths[1], len(row)
        for meaning, i in position.items():
            cells[meaning].append(row[i].strip().replace("\xa0", " "))
    if not lines:
        raise JaxvarError(f"{name} has a header but no rows")
    if lengths[1] == last + 1 < lengths[0]:  # a cell that is needed may have lost digits
        raise JaxvarError(f"{name}, {page.unit} {lines[-1]}: the last row is cut short")
    headers = {meaning: header[i] for meaning, i in position.items()}
    title = [[page.note], *page.first[: max(start, 0)]]
    return TextTable(name, headers, cells, lines, title, dayfirst, page.unit)


def _find_header(
    name: str, source: Source, sheet: str | None, layout: Layout, mapping: Mapping[str, str]
) -> tuple[Page, int, list[str]]:
    for page in pages(source, sheet):
        for index, row in enumerate(page.first):
            row = [cell.strip() for cell in row]
            if not any(page.first[:index]) and (header := layout.implied(row)):
                return page, index - 1, header
            found = {layout.spellings[x][0] for x in layout.spelled(row) if x in layout.spellings}
            if {*mapping.values()} <= {*map(canonical, row)} and layout.suffices(
                found | {*mapping}
            ):
                return page, index, row
    given = f", and the columns {', '.join(mapping.values())}" * bool(mapping)
    raise JaxvarError(f"{name}: found no header with {layout.wanted}{given}; {layout.on_no_header}")

"""A table's cells by the meaning of their column, and what they say."""

import dataclasses
import functools
import itertools
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from jaxvar.core.errors import JaxvarError, JaxvarWarning
from jaxvar.io.tables.cells import decimal_mark, number
from jaxvar.io.tables.code_pages import other_readings
from jaxvar.io.tables.layout import Layout
from jaxvar.io.tables.sources import Page
from jaxvar.market.dates import AmbiguousDate, Moment, day_comes_first, day_of, parse_moment

_T = TypeVar("_T")
_WORDS = ("name", "symbol", "root", "underlying")


class Remark(NamedTuple):
    """A section's title or a footer."""

    line: int
    text: str


class Unread(NamedTuple):
    """A column with no known meaning. `read` goes through the file again for its cells, by line."""

    header: str
    sample: Sequence[str]
    read: Callable[[], Mapping[int, str]]


class Spelling:
    """How a whole table writes dates and numbers, which some of its rows alone may not show."""

    def __init__(self, cells: Mapping[str, list[str]], dayfirst: bool | None) -> None:
        self._cells, self.given = cells, dayfirst

    @functools.cached_property
    def dayfirst(self) -> bool | None:
        if self.given is not None:
            return self.given
        dated = (k for k in self._cells if k.endswith(("date", "expiry", "time")))
        return day_comes_first({x for name in dated for x in self._cells[name]})

    @functools.cached_property
    def decimal(self) -> str:
        columns = (column for name, column in self._cells.items() if name not in _WORDS)
        return decimal_mark(itertools.chain.from_iterable(columns))


@dataclasses.dataclass(frozen=True, kw_only=True)
class TextTable:
    """`lines` has the line of each row. `notes` gathers what its readers concluded."""

    name: str
    headers: Mapping[str, str]
    cells: Mapping[str, list[str]]
    lines: list[int]
    title: list[list[str]]
    remarks: list[Remark]
    page: Page
    unread: list[Unread]
    spelling: Spelling
    notes: list[str] = dataclasses.field(default_factory=list)

    def __contains__(self, column: str) -> bool:
        return column in self.cells

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def captions(self) -> list[Remark]:
        """The rows above the header, as line 0, and then the remarks."""
        above = (", ".join(filter(None, map(str.strip, row))) for row in self.title)
        return [*(Remark(0, text) for text in above if text), *self.remarks]

    def error(self, message: str, row: int | None = None) -> JaxvarError:
        where = "" if row is None else f", {self.page.unit} {self.lines[row]}"
        return JaxvarError(f"{self.name}{where}: {message}")

    def warn(self, message: str) -> None:
        warnings.warn(f"{self.name}: {message}", JaxvarWarning, stacklevel=3)

    def require(self, sound: np.ndarray, fault: Callable[[int], str]) -> None:
        """Raise for the first row that is not sound."""
        if not sound.all():
            row = int(np.argmin(sound))
            raise self.error(fault(row), row)

    def cited(self, column: str, row: int) -> str:
        return f"{self.headers[column]} = {self.cells[column][row]!r:.60}"

    def where(self, rows: Sequence[bool] | np.ndarray) -> "TextTable":
        cells = {name: list(itertools.compress(x, rows)) for name, x in self.cells.items()}
        lines = list(itertools.compress(self.lines, rows))
        return dataclasses.replace(self, cells=cells, lines=lines)

    def adding(self, column: str, header: str, cells: list[str]) -> "TextTable":
        cells_now = {**self.cells, column: cells}
        shown = self.spelling.dayfirst
        return dataclasses.replace(
            self,
            headers={**self.headers, column: header},
            cells=cells_now,
            unread=[other for other in self.unread if other.header != header],
            spelling=Spelling(cells_now, shown) if shown is None else self.spelling,
        )

    def completed(self, layout: Layout, *meanings: str) -> "TextTable":
        """If it has none of these, with the one column whose header says one in other words."""
        if any(meaning in self for meaning in meanings):
            return self
        said = [(layout.meaning(layout.paraphrased(x.header) or ""), x) for x in self.unread]
        table = self
        for meaning in meanings:
            if len(columns := [column for name, column in said if name == meaning]) == 1:
                table = table.adding(meaning, columns[0].header, self.cells_of(columns[0]))
        return table

    def without(self, *columns: str) -> "TextTable":
        cells = {name: x for name, x in self.cells.items() if name not in columns}
        return dataclasses.replace(self, headers={k: self.headers[k] for k in cells}, cells=cells)

    def cells_of(self, column: Unread) -> list[str]:
        by_line = column.read()
        return [by_line[line] for line in self.lines]

    def parse(self, column: str, convert: Callable[[str], _T], wanted: str) -> list[_T]:
        """Every cell of a column through `convert`, which raises ValueError for a bad one."""
        cells, values = self.cells[column], {}
        for cell in dict.fromkeys(cells):
            try:
                values[cell] = convert(cell)
            except ValueError as error:
                fault, row = f"is not {wanted}", cells.index(cell)
                if isinstance(error, AmbiguousDate):
                    fault = AmbiguousDate.fault
                raise self.error(f"{self.cited(column, row)} {fault}", row) from None
        return [values[cell] for cell in cells]

    def labels(self, column: str) -> list[str]:
        """A column of words, which must not have been garbled by a wrong code page."""
        cells = self.cells[column]
        for cell in dict.fromkeys(cells) if self.page.is_western_guess else ():
            if (readings := other_readings(cell)) is not None:
                row = cells.index(cell)
                raise self.error(
                    f"{self.cited(column, row)} is not in UTF-8, and does not read as Western "
                    f"text ({readings or 'cp1252'}); give the encoding, or save the file as UTF-8",
                    row,
                )
        return cells

    def numbers(self, column: str) -> np.ndarray:
        """A column of numbers. A blank is NaN, and 20% is 0.2."""
        try:
            mark = self.spelling.decimal
        except ValueError as error:
            raise self.error(
                f"cannot tell if the comma in {error.args[0]!r} marks decimals or thousands; "
                "write decimals with a point, and no thousands separator"
            ) from None
        wanted = "a number with a decimal comma" if mark == "," else "a number"
        return np.array(self.parse(column, functools.partial(number, mark=mark), wanted), float)

    def within(self, column: str, low: float, high: float, wanted: str) -> np.ndarray:
        values = self.numbers(column)
        sound = (values > low) & (values < high)
        self.require(sound, lambda row: f"{self.cited(column, row)} is not {wanted}")
        return values

    def positive(self, column: str) -> np.ndarray:
        return self.within(column, 0, np.inf, "a positive number")

    def moments(self, column: str) -> list[Moment]:
        """The order of day and month is as given, or what any date in the table shows."""
        convert = functools.partial(parse_moment, dayfirst=self.spelling.dayfirst)
        return self.parse(column, convert, "a date such as 2024-03-15")

    def dates(self, column: str) -> np.ndarray:
        return as_days(self.moments(column))


def as_days(moments: Sequence[Moment]) -> np.ndarray:
    days = {moment: np.datetime64(day_of(moment)).astype(int) for moment in set(moments)}
    return np.array([days[moment] for moment in moments], int).astype("datetime64[D]")

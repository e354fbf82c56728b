"""Reading a table's rows, past the titles, footers and repeated headers between them."""

import contextlib
import itertools
import re
from collections.abc import Iterable, Iterator, Mapping
from functools import partial

from jaxvar.core.errors import JaxvarError, located, require_known
from jaxvar.io.tables.cells import BLANKS, SUMS, is_date, is_number, is_value
from jaxvar.io.tables.headers import NoHeader, find_header
from jaxvar.io.tables.layout import Header, Layout
from jaxvar.io.tables.sources import NumberedRow, Page, Source, name_of, pages, require_few
from jaxvar.io.tables.text_table import Remark, Spelling, TextTable, Unread

_PROBES = ("strike", "close", "price", "rate", "bid", "call_bid", "vol")
"""A row with a number in the first of these that the table has is data, with no more tests."""
_EVENT = re.compile(r"[\d.,:/$]+ [A-Za-z ]{4,}")
"""What follows the date in a row such as "1.595 Dividend", among closes."""


def read_table(
    source: Source,
    layout: Layout,
    columns: Mapping[str, str] | None = None,
    dayfirst: bool | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> TextTable:
    """The table under the first header that `layout` accepts.

    `columns` maps meanings to headers, ahead of the layout's own. Empty rows are passed over, and
    so are comments, which start with # and a space.
    """
    name, mapping = name_of(source), {k: str(v) for k, v in (columns or {}).items()}
    require_known("column meaning", mapping, layout.names)
    found = pages(source, sheet, encoding, mapping.values())
    header, layout = _header_in_any_words(name, found, layout, mapping)
    require_few(name, 0, len(header.cells))
    with located(name):
        reader = _RowReader(header, layout, mapping)
    position, lines = reader.position, []
    cells: dict[str, list[str]] = {meaning: [] for meaning in position}
    for line, row in reader.rows(name):
        lines.append(line)
        for meaning, i in reader.position.items():
            cells[meaning].append(row[i].strip().replace("\xa0", " "))
    if not lines:
        raise JaxvarError(f"{name} has a header but no rows")

    def column(i: int) -> dict[int, str]:
        rows = _RowReader(header, layout, mapping).rows(name)
        return {line: row[i].strip() if i < len(row) else "" for line, row in rows}

    unread = {i: x for i, x in enumerate(header.cells) if x and i not in position.values()}
    table = TextTable(
        name=name,
        headers={meaning: header.cells[i] for meaning, i in position.items()},
        cells=cells,
        lines=lines,
        title=[[header.page.note], *header.title],
        remarks=reader.remarks,
        page=header.page,
        unread=[Unread(x, header.sample[i], partial(column, i)) for i, x in unread.items()],
        spelling=Spelling(cells, dayfirst),
    )
    if header.left_out:
        table.warn(f"the columns {header.left_out!r:.200} have no known label, and are left out")
    return table


def _header_in_any_words(
    name: str, found: Iterable[Page], layout: Layout, mapping: Mapping[str, str]
) -> tuple[Header, Layout]:
    found, again = itertools.tee(found)
    try:
        return find_header(name, found, layout, mapping), layout
    except NoHeader:
        with contextlib.suppress(NoHeader):
            return find_header(name, again, loose := layout.loosened(), mapping), loose
        raise


class _RowReader:
    """Tells data from remarks. `position` follows a later header that has another order."""

    def __init__(self, header: Header, layout: Layout, mapping: Mapping[str, str]) -> None:
        self.header, self.layout, self.mapping = header, layout, mapping
        self.remarks: list[Remark] = []
        self._take(header.cells, layout.positions(header.cells, header.sample, mapping))

    def _take(self, cells: list[str], position: dict[str, int]) -> None:
        self.cells, self.position, self.last = cells, position, max(position.values())
        self.width = max(i for i, cell in enumerate(cells) if cell or i == self.last) + 1
        self.probe = next((position[k] for k in _PROBES if k in position), self.last)

    def rows(self, name: str) -> Iterator[NumberedRow]:
        unit = self.header.page.unit
        previous: list[str] = []
        line_of_previous = length_before = 0
        for line, row in self._numbered(name):
            if not "".join(row).strip() or (row[0][:1] == "#" and not row[0][1:2].strip()):
                continue
            if not self._is_plainly_data(row) and self._is_aside(line, row, previous, name):
                continue
            if len(row) <= self.last or "".join(row[self.width :]).strip():
                raise JaxvarError(
                    f"{name}, {unit} {line}: {len(row)} cells, but the header has {self.width}"
                )
            yield line, row
            length_before, previous, line_of_previous = len(previous), row, line
        if len(previous) == self.last + 1 < length_before:
            # A cell that is needed may have lost digits.
            raise JaxvarError(f"{name}, {unit} {line_of_previous}: the last row is cut short")

    def _numbered(self, name: str) -> Iterator[NumberedRow]:
        with located(name if self.header.page.is_matrix else None):
            yield from self.header.page.after(self.header.last)

    def _is_plainly_data(self, row: list[str]) -> bool:
        return (
            len(row) > self.last
            and row[self.probe][:1].isdigit()
            and is_number(row[self.probe])
            and (self.layout.has_sums or row[0].lower() not in SUMS)
        )

    def _is_aside(self, line: int, row: list[str], previous: list[str], name: str) -> bool:
        """Whether this is a header or a remark, which is then noted."""
        cells = [cell.strip() for cell in row]
        if cells == self.cells or self._is_new_header(line, cells, name):
            return True
        if self.layout.has_sums and len(cells) > self.last:
            return all(cells[i].lower() in BLANKS for i in self.position.values())
        is_passed_on = self.header.page.is_matrix and len(cells) == 1
        if not (is_passed_on or _is_remark(cells, previous, self.width)):
            return False
        self.remarks.append(Remark(line, ", ".join(filter(None, cells))))
        return True

    def _is_new_header(self, line: int, cells: list[str], name: str) -> bool:
        layout, sample = self.layout, [[] for _ in cells]  # type: ignore[var-annotated]
        if sum(map(bool, cells)) < 2 or any(map(is_value, cells)):
            return False
        if sorted(cells) == sorted(self.cells) and len(set(cells)) == len(cells):
            self._take(cells, {k: cells.index(self.cells[i]) for k, i in self.position.items()})
            return True
        if self.mapping or not layout.suffices(layout.meanings(cells, sample)):
            return False
        with located(place := f"{name}, {self.header.page.unit} {line}"):
            position = layout.positions(cells, sample, {})
        if position.items() <= self.position.items():  # the last row of a header of several
            return True
        if not position.keys() >= self.position.keys():
            raise JaxvarError(f"{place}: another table begins here, with other columns; keep one")
        self._take(cells, {meaning: position[meaning] for meaning in self.position})
        return True


def _is_remark(cells: list[str], previous: list[str], width: int) -> bool:
    """Words, a lone date or a sum. A damaged row of data is none of these, and so is refused."""
    filled = [(i, cell) for i, cell in enumerate(cells) if cell.lower() not in BLANKS]
    if not filled:
        return True
    place, first = filled[0]
    if first.lower().rstrip(":") in SUMS or not any(is_value(cell) for _, cell in filled):
        return True
    if is_number(first):
        return False
    if len(cells) == len(filled) == 2 < len(previous) and is_date(first) and is_number(previous[1]):
        return bool(_EVENT.fullmatch(cells[1]))
    if place < len(previous) and _shape(first) == _shape(previous[place]):
        return False
    is_sparse = len(cells) < width or 2 * len(filled) <= width
    return is_sparse and (not is_value(first) or len({cell for _, cell in filled}) == 1)


def _shape(cell: str) -> str:
    return re.sub(r"[\d.]+", "9", re.sub(r"[^\W\d]+", "a", cell.strip()))

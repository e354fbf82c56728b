"""A matrix as a table with a row for each of its cells."""

from collections.abc import Iterator, Mapping

from jaxvar.core.errors import JaxvarError
from jaxvar.io.tables.cells import BLANKS, SUMS, is_number, is_value, mostly
from jaxvar.io.tables.layout import Header
from jaxvar.io.tables.sources import MOST_ROWS, NumberedRow, Page


def unpivot(
    header: Header, kept: Mapping[int, str], labels: Mapping[int, str], names: tuple[str, str]
) -> Header:
    """The columns in `kept`, under new names; then a column's label and its cell, under `names`.

    Blank cells give no row. A row with no label or no value is passed on as a remark.
    """
    page, width = header.page, len(header.cells)

    def after(_: int) -> Iterator[NumberedRow]:
        count = 0
        for line, row in page.after(header.last):
            cells = [cell.strip() for cell in row]
            if cells == header.cells:
                continue
            values = {i: cells[i] for i in labels if i < len(cells)}
            is_unlabelled = kept and not any(cells[k] for k in kept if k < len(cells))
            if len(cells) == 1 and is_number(cells[0]):
                raise JaxvarError(f"{page.unit} {line}: 1 cell, but the header has {width}")
            if not any(map(is_value, values.values())) or cells[0].lower() in SUMS or is_unlabelled:
                yield line, [" ".join(filter(None, cells))]
                continue
            if len(values) < len(labels) or any(cells[width:]):
                raise JaxvarError(
                    f"{page.unit} {line}: {len(row)} cells, but the header has {width}"
                )
            if (count := count + len(values)) > MOST_ROWS:
                raise JaxvarError(f"the matrix has more than {MOST_ROWS:,} cells, the limit")
            for i, value in values.items():
                if value.lower() not in BLANKS:
                    yield (
                        line,
                        [*(cells[k] if k < len(cells) else "" for k in kept), labels[i], value],
                    )

    cells = [*kept.values(), *names]
    long = Page([cells], after, page.note, page.unit, page.is_western_guess, is_matrix=True)
    others = (i for i in range(1, width) if i not in kept and i not in labels)
    left_out = [header.cells[i] for i in others if mostly(is_number, header.sample[i])]
    return Header(long, 0, cells, [[] for _ in cells], [*header.title, header.cells[:1]], left_out)

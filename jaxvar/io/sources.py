"""Rows of text cells from delimited text, JSON, a workbook, Parquet or a DataFrame."""

import csv
import datetime
import io
import itertools
import json
import os
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple, TypeAlias

from jaxvar.core.errors import JaxvarError, require_known
from jaxvar.core.files import decode, read_bytes, require_small

Source: TypeAlias = Any
"""A path, a DataFrame, or a tuple of DataFrames with the same columns, such as yfinance gives."""

MOST_ROWS, MOST_COLUMNS = 1_000_000, 500
_TITLE_LINES = 50


class Page(NamedTuple):
    """A source as rows: its first ones, and `after(i)`, the numbered ones after the i-th."""

    first: list[list[str]]
    after: Callable[[int], Iterable[tuple[int, list[str]]]]
    note: str = ""
    unit: str = "row"


def name_of(source: Source) -> str:
    return str(source) if isinstance(source, str | os.PathLike) else "the DataFrame"


def require_few(name: str, rows: int, columns: int = 0) -> None:
    if rows > MOST_ROWS + _TITLE_LINES:
        raise JaxvarError(f"{name} has more than {MOST_ROWS:,} rows, the limit; split it")
    if columns > MOST_COLUMNS:
        raise JaxvarError(f"{name} has more than {MOST_COLUMNS} columns, the limit")


def pages(source: Source, sheet: str | None = None) -> Iterator[Page]:
    """A page for each delimiter that text may have, or for each sheet of a workbook."""
    name = name_of(source)
    if not isinstance(source, str | os.PathLike):
        yield _of_frames(source)
        return
    data = read_bytes(source)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise JaxvarError(f"{name} is an old or encrypted Excel file; save it as .xlsx or .csv")
    if data.startswith(b"PK\x03\x04"):
        yield from guarded(name, "workbook", lambda: _of_workbook(name, data, sheet))
    elif data.startswith(b"PAR1"):
        yield _of_frames(guarded(name, "Parquet file", lambda: _parquet(name, data)))
    elif re.match(r'\s*(\[\s*)?\{\s*"', (text := decode(name, data))[:1000]):
        yield guarded(name, "JSON table", lambda: _of_json(name, text))
    else:
        require_few(name, text.count("\n"))
        lines = text.split("\n")
        yield from (_of_text(name, lines, delimiter) for delimiter in ",;\t| ")


def guarded(name: str, kind: str, read: Callable[[], Any]) -> Any:
    try:
        return read()
    except JaxvarError:
        raise
    except Exception as error:  # a parser has many errors for a damaged file, and no base class
        raise JaxvarError(f"{name} is not a whole {kind}: {error!s:.200}") from None


def _of_text(name: str, lines: list[str], delimiter: str) -> Page:
    def after(start: int) -> Iterator[tuple[int, list[str]]]:
        reader = csv.reader(
            lines[start + 1 :], delimiter=delimiter, skipinitialspace=True, strict=True
        )
        try:
            yield from ((start + 1 + reader.line_num, row) for row in reader)
        except csv.Error as error:
            line = start + 1 + reader.line_num
            raise JaxvarError(f"{name}, line {line}: not a well-formed table: {error}") from None

    def cells(line: str) -> list[str]:
        return next(csv.reader([line[:50_000]], delimiter=delimiter, skipinitialspace=True))

    return Page([cells(line) for line in lines[:_TITLE_LINES]], after, unit="line")


def _of_rows(rows: list[list[str]], note: str = "", offset: int = 1) -> Page:
    return Page(rows[:_TITLE_LINES], lambda i: enumerate(rows[i + 1 :], i + 1 + offset), note)


def _text(value: Any) -> str:
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() and abs(value) < 1e15 else repr(float(value))
    if isinstance(value, datetime.date):
        return value.isoformat()
    return "" if value is None else str(value)


def _of_frames(source: Any) -> Page:
    import pandas

    parts = source if isinstance(source, tuple | list) else [source]
    frames = [x.to_frame() if isinstance(x, pandas.Series) else x for x in parts]
    frames = [x for x in frames if isinstance(x, pandas.DataFrame)]
    if not frames:
        raise JaxvarError(f"a table is a path or a DataFrame, not {source!r:.60}")
    require_few(name_of(source), sum(map(len, frames)), max(x.shape[1] for x in frames))
    frame = frames[0] if len(frames) == 1 else pandas.concat(frames)
    columns = [(k[0] if isinstance(k, tuple) else k, column) for k, column in frame.items()]
    for level, name in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        name = name or "date" * isinstance(values, pandas.DatetimeIndex)
        columns += [(name, values)] * (bool(name) and name not in frame.columns)

    def cells(column: Any) -> list[str]:
        """Equal values share one string, so a column costs no more than its codes."""
        if column.dtype == object:
            return [
                "" if gap else _text(x) for x, gap in zip(column, pandas.isna(column), strict=True)
            ]
        codes, values = pandas.factorize(column)
        texts = [*map(_text, values.tolist()), ""]
        return [texts[code] for code in codes]

    rows = map(list, zip(*(cells(column) for _, column in columns), strict=True))
    return _of_rows([[str(name) for name, _ in columns], *rows], offset=0)


def _parquet(name: str, data: bytes) -> Any:
    from pyarrow import parquet

    meta = parquet.read_metadata(io.BytesIO(data))
    require_few(name, meta.num_rows, meta.num_columns)
    require_small(name, sum(meta.row_group(i).total_byte_size for i in range(meta.num_row_groups)))
    require_small(name, 4 * meta.num_rows * meta.num_columns)
    return (
        parquet.ParquetFile(io.BytesIO(data), read_dictionary=meta.schema.names).read().to_pandas()
    )


def _of_workbook(name: str, data: bytes, wanted: str | None) -> list[Page]:
    import openpyxl

    with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        require_known("sheet", [wanted] * (wanted is not None), book.sheetnames)
        found, cells = [], 0
        for sheet in book.worksheets if wanted is None else [book[wanted]]:
            require_few(name, (sheet.max_row or 0) % 2**20)  # Excel's last row means "all"
            sheet.reset_dimensions()
            rows: list[list[str]] = []
            for row in sheet.iter_rows(values_only=True):
                rows.append([_text(value) for value in row])
                require_few(name, len(rows), len(row))
                require_small(name, 4 * (cells := cells + len(row)))
            width = max(map(len, rows), default=0)
            found.append(
                _of_rows([row + [""] * (width - len(row)) if row else row for row in rows])
            )
    return found


def _of_json(name: str, text: str) -> Page:
    """A list of records, or Cboe's delayed quotes, whose time stamp is in UTC."""
    require_few(name, text.count("{"))
    records, note = json.loads(text), ""
    if isinstance(records, dict):
        if "options" not in records.get("data", {}):
            raise JaxvarError(f"{name} is neither a list of records nor Cboe's delayed quotes")
        note = f"Date: {records['timestamp']} UTC" if "timestamp" in records else ""
        records = records["data"]["options"]
    header = list(dict.fromkeys(itertools.chain.from_iterable(records)))
    require_few(name, len(records), len(header))
    require_small(name, 4 * len(records) * len(header))
    rows = ([_text(record.get(key)) for key in header] for record in records)
    return _of_rows([header, *rows], note, offset=0)

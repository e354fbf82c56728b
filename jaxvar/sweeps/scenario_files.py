"""Scenarios from a table, with a column for each factor."""

import itertools
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas
import pyarrow
from pyarrow import parquet

from jaxvar.core.errors import JaxvarError, canonical, located, unknown
from jaxvar.io.tables.cells import is_number, mostly
from jaxvar.io.tables.layout import Layout, Sample, sample_of
from jaxvar.io.tables.rows import read_table
from jaxvar.io.tables.sources import guarded
from jaxvar.sweeps.scenarios import Chunk, Scenarios

LABEL = "name"
_LABELS = "name | scenario label date id"
_REMARKS = re.compile(r"(remark|comment|note|description)s?|unnamed\d+|")
_READ_ROWS, _SAMPLE_ROWS = 2**16, 100


class _Factors(Layout):
    """A column of words is remarks. Any other that is not known is an error, since a misspelt
    factor would not move."""

    on_a_clash, on_no_header = "keep one", "or for another factor"
    has_sums = True

    def __init__(self, factors: Sequence[str]) -> None:
        super().__init__({k: canonical(k) for k in factors} | {LABEL: _LABELS}, factors)

    def check(self, header: list[str], sample: Sample) -> None:
        for cell, cells in zip(header, sample, strict=True):
            name, is_words = self.spelling(cell), mostly(lambda x: not is_number(x), cells)
            known = name in self.spellings or (cell.isascii() and _REMARKS.fullmatch(name))
            if not (known or is_words):
                raise unknown("factor", cell, _plain(self.names))


def _plain(factors: Iterable[str]) -> list[str]:
    return [name for name in factors if not name.endswith(("_shift", "_scale"))]


def read_scenarios(source: Any, factors: Sequence[str], encoding: str | None = None) -> Scenarios:
    """From a mapping of columns, a DataFrame or a file. Only a Parquet file is streamed."""
    layout = _Factors(factors)
    if isinstance(source, Mapping):
        source = guarded("the mapping", "table", lambda: pandas.DataFrame(dict(source)))
    if isinstance(source, pandas.DataFrame):
        frame = source.reset_index() if source.index.name else source
        frame = frame.set_axis(list(map(str, frame.columns)), axis=1)
        starts = range(0, len(frame), _READ_ROWS)
        with located("the table of scenarios"):
            return _of_frames(
                lambda: (frame.iloc[i : i + _READ_ROWS] for i in starts), len(frame), layout
            )
    if not isinstance(source, str | os.PathLike):
        raise JaxvarError(f"scenarios are jv.Scenarios, a table or a path, not {source!r:.60}")
    if _is_parquet(source):
        count = guarded(str(source), "Parquet file", lambda: parquet.read_metadata(source).num_rows)
        with located(source):
            return _of_frames(lambda: _parquet_frames(source), count, layout)
    table = read_table(source, layout, encoding=encoding)
    labels = table.cells.get(LABEL, [])
    table.require(
        np.array([canonical(label) not in ("total", "grandtotal", "sum") for label in labels]),
        lambda row: f"{labels[row]!r} is a spreadsheet's sum, not a scenario; delete it",
    )
    columns = {k: table.labels(k) if k == LABEL else table.numbers(k) for k in table.cells}
    return read_scenarios(columns, factors)


def _is_parquet(path: Any) -> bool:
    try:
        with open(path, "rb") as file:
            return file.read(4) == b"PAR1"
    except (OSError, ValueError):  # the reader of other tables reports it
        return False


def _parquet_frames(path: Any) -> Iterator[pandas.DataFrame]:
    try:
        with parquet.ParquetFile(path, pre_buffer=False, buffer_size=2**20) as file:
            names = [k for k in file.schema_arrow.names if not k.startswith("__index_level_")]
            for batch in file.iter_batches(_READ_ROWS, columns=names):
                yield batch.to_pandas(ignore_metadata=True)
    except (OSError, pyarrow.ArrowException) as error:
        raise JaxvarError(f"it is not a whole Parquet file: {error!s:.200}") from None


def _of_frames(
    frames: Callable[[], Iterator[pandas.DataFrame]], count: int, layout: _Factors
) -> Scenarios:
    if not count:
        raise JaxvarError("it has no rows")
    first = next(frames())
    cells = first.head(_SAMPLE_ROWS).map(str).to_numpy().tolist()
    position = layout.positions(list(first.columns), sample_of(cells, first.shape[1]), {})
    label = position.pop(LABEL, None)
    names = tuple(name for name in layout.names if name in position)
    columns = [position[name] for name in names]
    for header, kind in first.dtypes.iloc[columns].items():
        if kind.kind not in "iuf":
            raise JaxvarError(f"the column {header} holds {kind}, not numbers")

    def chunks(size: int) -> Iterator[Chunk]:
        start, held = 0, None
        for frame in frames():
            held = frame if held is None or held.empty else pandas.concat([held, frame])
            while len(held) >= min(size, count - start) > 0:
                part, held = held.iloc[:size], held.iloc[size:]
                values = part.iloc[:, columns].to_numpy(float, na_value=np.nan)
                labels = None if label is None else list(map(str, part.iloc[:, label]))
                yield Chunk(start, values, labels)
                start += len(part)

    def witnesses() -> Iterator[np.ndarray]:
        parts = ((c.values, np.array(c.labels or [], str)) for c in chunks(_READ_ROWS))
        return itertools.chain.from_iterable(parts)

    return Scenarios(names, count, chunks, witnesses)

"""Tables whose cells have types: Parquet files and DataFrames."""

from __future__ import annotations

from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from fenxr.progress.stages import current
from fenxr.records import names
from fenxr.records.cells import as_text, plain
from fenxr.records.formats import bounds
from fenxr.records.formats.pages import Layout
from fenxr.records.formats.table import BATCH_ROWS, SAMPLE_ROWS, Batch, Opener, Table, partition

_BATCH_BYTES = 2**26
_SAMPLE_COLUMNS = 2000


class Parquet(Table):
    def __init__(self, name: str, opener: Opener) -> None:
        super().__init__(name)
        self._open = opener
        with opener() as file:
            self._layout = Layout(name, file)
        schema = self._layout.schema
        self._constants = {k: v for k, v in partition(name).items() if k not in schema.names}
        self.header = [*schema.names, *self._constants]
        self._nested = {field.name for field in schema if pa.types.is_nested(field.type)}
        flat = [name for name in schema.names if name not in self._nested][:_SAMPLE_COLUMNS]
        with closing(self._parts(flat, SAMPLE_ROWS, once=True)) as parts:
            head = next(parts, pa.table({})).slice(0, SAMPLE_ROWS)
        cells = {name: _texts(head[name]) for name in head.column_names}
        self.sample = [
            [
                cells[name][row] if name in cells else self._constants.get(name, "")
                for name in self.header
            ]
            for row in range(len(head))
        ]

    def batches(self, positions: Sequence[int]) -> Generator[Batch, None, None]:
        wanted, row = [self.header[at] for at in positions], 1
        if nested := self._nested.intersection(wanted):
            raise _nested(min(nested), self.name)
        stored = [name for name in wanted if name not in self._constants]
        for part in self._parts(stored, BATCH_ROWS):
            columns = [
                part[name] if name in stored else pa.repeat(self._constants[name], len(part))
                for name in wanted
            ]
            yield Batch(_plain(columns, wanted, self.name), np.arange(row, row + len(part)))
            row += len(part)

    def _parts(
        self, stored: list[str], rows: int, once: bool = False
    ) -> Generator[pa.Table, None, None]:
        """Yield about `rows` at a time, in steps so short that no repeated text fills memory."""
        with (
            self._open() as file,
            pq.ParquetFile(file, buffer_size=2**20, pre_buffer=False) as parquet,
        ):
            sizes = [
                parquet.metadata.row_group(at).num_rows for at in range(parquet.num_row_groups)
            ]
            groups = range(len(sizes))[: np.cumsum(sizes).searchsorted(rows) + 1 if once else None]
            width = self._layout.row_bytes(file, parquet, stored, len(groups))
            step = min(max(_BATCH_BYTES // width, 1), rows)
            skipped = self._layout.unread_bytes(parquet, stored) / max(parquet.metadata.num_rows, 1)
            batches = parquet.iter_batches(step, list(groups), stored, use_threads=False)
            for part in _gathered(batches, rows):
                current().advance(skipped * len(part))
                yield part


def _gathered(batches: Iterator[pa.RecordBatch], rows: int) -> Iterator[pa.Table]:
    held, count, size = [], 0, 0
    for batch in batches:
        held.append(batch)
        count, size = count + len(batch), size + batch.get_total_buffer_size()
        if count >= rows or size >= _BATCH_BYTES:
            yield pa.Table.from_batches(held)
            held, count, size = [], 0, 0
    if count:
        yield pa.Table.from_batches(held)


class Frame(Table):
    """A pandas DataFrame, or a Dask one, which is computed a partition at a time."""

    is_file = False

    def __init__(self, name: str, frame: Any) -> None:
        super().__init__(name)
        self._frame = frame
        whole = frame if isinstance(frame, pd.DataFrame) else frame.partitions[0].compute()
        head = whole.head(SAMPLE_ROWS)
        self.header = [str(name) for name in (*head.columns, *_levels(head))]
        columns = [_series(head, at) for at in range(len(self.header))]
        texts = [
            column.map(as_text, na_action="ignore").astype(object).fillna("") for column in columns
        ]
        self.sample = [list(row) for row in zip(*texts, strict=True)]

    def batches(self, positions: Sequence[int]) -> Generator[Batch, None, None]:
        frame, row = self._frame, 1
        wanted = [self.header[at] for at in positions]
        parts = [frame] if isinstance(frame, pd.DataFrame) else frame.to_delayed()
        for part in parts:
            part = part if isinstance(part, pd.DataFrame) else part.compute()
            for start in range(0, len(part), BATCH_ROWS):
                piece = part.iloc[start : start + BATCH_ROWS]
                columns = [_arrow(_series(piece, at)) for at in positions]
                rows, whole = np.arange(row, row + len(piece)), partial(_cells, piece, row)
                yield Batch(_plain(columns, wanted, self.name), rows, whole=whole)
                row += len(piece)


def _cells(frame: pd.DataFrame, first: int, row: int) -> list[str]:
    return [as_text(cell) for cell in frame.iloc[row - first].where(pd.notna, None)]


def _texts(column: pa.ChunkedArray) -> list[str]:
    """Return the start of each cell. A kind that has no text, such as bytes, gives blanks."""
    if pa.types.is_duration(column.type):
        return list(map(as_text, column.to_pylist()))
    try:
        cells = pc.utf8_slice_codeunits(column.cast(pa.string()), 0, bounds.CELL_BYTES)
    except pa.ArrowException:
        return [""] * len(column)
    return cells.fill_null("").to_pylist()


def _levels(frame: pd.DataFrame) -> list[Any]:
    """Return the names of the index levels that can stand as columns."""
    if isinstance(frame.index, pd.DatetimeIndex) and frame.index.name is None:
        dated = any(names.time_part(str(name)) for name in frame)
        return [] if dated else ["timestamp"]
    return [name for name in frame.index.names if name is not None and name not in frame.columns]


def _series(frame: pd.DataFrame, at: int) -> pd.Series:
    if at < frame.shape[1]:
        return frame.iloc[:, at]
    level = _levels(frame)[at - frame.shape[1]] if frame.index.nlevels > 1 else 0
    return frame.index.get_level_values(level).to_series()


def _arrow(series: pd.Series) -> pa.Array | pa.ChunkedArray:
    if isinstance(series.dtype, pd.PeriodDtype):
        series = series.dt.start_time
    if series.dtype != object or pd.api.types.infer_dtype(series) == "string":
        return pa.array(series, from_pandas=True)
    # As text, each of a mixed column's cells keeps its own kind and its own offset.
    return pa.array(
        series.map(as_text, na_action="ignore").astype(object), pa.string(), from_pandas=True
    )


def _plain(columns: list[Any], wanted: list[str], name: str) -> list[pa.Array]:
    for column, title in zip(columns, wanted, strict=True):
        if pa.types.is_nested(column.type):
            raise _nested(title, name)
        # Other text is in memory already, but categories are about to be spelled out.
        if pa.types.is_dictionary(column.type):
            bounds.check_cells(name, column)
    return [plain(column) for column in columns]


def _nested(title: str, name: str) -> TypeError:
    return TypeError(f"{title!r} in {name} holds lists or structs. Choose a plain column.")

"""Tables whose cells have types: Parquet files, spreadsheets and DataFrames."""

from __future__ import annotations

import datetime as dt
import re
import warnings
from collections.abc import Collection, Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import islice
from typing import Any
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from fenxr.io.records import names
from fenxr.io.records.cells import plain
from fenxr.io.records.table import BATCH_ROWS, Batch, Table
from fenxr.io.records.text import Opener


class Parquet(Table):
    def __init__(self, name: str, opener: Opener) -> None:
        super().__init__(name)
        self._open = opener
        with opener() as file, pq.ParquetFile(file) as parquet:
            stored = parquet.schema_arrow.names
            odd = [n for n in stored if _needs_sample(n)]
            head = next(parquet.iter_batches(20, columns=odd), None) if odd else None
        # A partitioned data set keeps a column in the names of its folders: date=2024-03-31.
        folders = re.findall(r"([^/\\=]+)=([^/\\]*)(?=[/\\])", name)
        self._constants = {key: unquote(value) for key, value in folders if key not in stored}
        self.header = [*stored, *self._constants]
        rows = [] if head is None else head.to_pylist()
        self.sample = [[_text(row.get(name)) for name in self.header] for row in rows]

    def batches(self, positions: Sequence[int]) -> Generator[Batch, None, None]:
        wanted, row = [self.header[at] for at in positions], 1
        stored = [name for name in wanted if name not in self._constants]
        with (
            self._open() as file,
            pq.ParquetFile(file, buffer_size=2**20, pre_buffer=False) as parquet,
        ):
            for batch in parquet.iter_batches(BATCH_ROWS, columns=stored, use_threads=False):
                columns = [
                    batch[name] if name in stored else pa.repeat(self._constants[name], len(batch))
                    for name in wanted
                ]
                yield Batch(_plain(columns, wanted, self.name), np.arange(row, row + len(batch)))
                row += len(batch)


class Frame(Table):
    """A pandas DataFrame, or a Dask one, which is computed a partition at a time."""

    def __init__(self, name: str, frame: Any) -> None:
        super().__init__(name)
        self._frame = frame
        if isinstance(frame, pd.DataFrame):
            head = frame.head(20)
        else:
            from dask.dataframe.dispatch import make_meta

            # Nothing is computed to learn the columns, unless their names leave a doubt.
            rows = 20 if any(_needs_sample(str(name)) for name in frame.columns) else 0
            head = frame.partitions[0].compute().head(rows) if rows else make_meta(frame)
        self.header = [str(name) for name in (*head.columns, *_levels(head))]
        columns = [_series(head, at) for at in range(len(self.header))]
        self.sample = [[_text(cell) for cell in row] for row in zip(*columns, strict=True)]

    def batches(self, positions: Sequence[int]) -> Generator[Batch, None, None]:
        frame, row = self._frame, 1
        wanted = [self.header[at] for at in positions]
        parts = [frame] if isinstance(frame, pd.DataFrame) else frame.to_delayed()
        for part in parts:
            part = part if isinstance(part, pd.DataFrame) else part.compute()
            for start in range(0, len(part), BATCH_ROWS):
                piece = part.iloc[start : start + BATCH_ROWS]
                columns = [_arrow(_series(piece, at)) for at in positions]
                yield Batch(_plain(columns, wanted, self.name), np.arange(row, row + len(piece)))
                row += len(piece)


class Sheet(Table):
    def __init__(
        self, name: str, opener: Opener, title: str, head: list[list[str]], named: Collection[str]
    ) -> None:
        super().__init__(f"{name}, sheet {title!r}")
        self._open, self._title = opener, title
        self.header, self._skip = names.find_header(head, named)
        self.sample = head[self._skip :]

    def batches(self, positions: Sequence[int]) -> Generator[Batch, None, None]:
        with _workbook(self._open) as book:
            rows = islice(enumerate(_rows(book[self._title]), 1), self._skip, None)
            filled = (
                (number, [row[at] if at < len(row) else None for at in positions])
                for number, row in rows
                if any(_text(cell).strip() for cell in row)
            )
            while part := _quietly(filled, BATCH_ROWS // 8):
                numbers, cells = zip(*part, strict=True)
                columns = [
                    pa.array([_text(cell) for cell in column], pa.string())
                    for column in zip(*cells, strict=True)
                ]
                yield Batch(columns, np.array(numbers))


def sheets(name: str, opener: Opener, named: Collection[str]) -> list[Table]:
    with _workbook(opener) as book:
        heads = {sheet.title: _quietly(_rows(sheet), 200) for sheet in book.worksheets}
    return [
        Sheet(name, opener, title, [[_text(cell) for cell in row] for row in head], named)
        for title, head in heads.items()
    ]


@contextmanager
def _workbook(opener: Opener) -> Iterator[Any]:
    import openpyxl

    with opener() as file:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        with closing(book):
            yield book


def _rows(sheet: Any) -> Iterator[tuple[Any, ...]]:
    # Some programs record a wrong size, and rows beyond it would be lost.
    sheet.reset_dimensions()
    return sheet.iter_rows(values_only=True)


def _quietly(rows: Iterator[Any], count: int) -> list[Any]:
    """Take rows without openpyxl's remarks on styles and extensions."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return list(islice(rows, count))


def _text(cell: object) -> str:
    if isinstance(cell, dt.timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return "" if cell is None else str(cell)


def _needs_sample(name: str) -> bool:
    """Return whether a column's name leaves open what it holds."""
    return any(pattern.fullmatch(names.key(name)) for pattern in (names.EITHER, *names.CLOCKS))


def _levels(frame: pd.DataFrame) -> list[Any]:
    """Return the names of the index levels that can stand as columns."""
    if isinstance(frame.index, pd.DatetimeIndex) and frame.index.name is None:
        dated = any(p.fullmatch(names.key(str(c))) for c in frame for p in names.TIMES)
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
        series.map(_text, na_action="ignore").astype(object), pa.string(), from_pandas=True
    )


def _plain(columns: list[Any], wanted: list[str], name: str) -> list[pa.Array]:
    for column, title in zip(columns, wanted, strict=True):
        if pa.types.is_nested(column.type):
            raise TypeError(f"{title!r} in {name} holds {column.type}. Choose a plain column.")
    return [plain(column) for column in columns]

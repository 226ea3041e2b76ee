"""Arrays over (day, origin, destination, time) as a long table, written a tile at a time."""

from __future__ import annotations

import gzip
import math
import os
import unicodedata
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from contextlib import ExitStack
from itertools import chain, product
from typing import Any, Literal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute
import pyarrow.csv
import pyarrow.parquet
import xarray as xr

from fenxr.execution import tiling
from fenxr.store.commit import staged_file
from fenxr.store.target import PathLike

Format = Literal["zarr", "parquet", "csv", "csv.gz"]
FORMATS: tuple[Format, ...] = ("zarr", "parquet", "csv", "csv.gz")

_BATCH_ROWS = 2**19


def format_of(path: PathLike) -> Format:
    name = os.fspath(path)
    for form in FORMATS:
        if name.rstrip("/\\").lower().endswith(f".{form}"):
            return form
    raise ValueError(f"out={name!r} names no format. End it with .zarr, .parquet, .csv or .csv.gz.")


def tiled(flows: xr.DataArray, dims: Sequence[Hashable]) -> xr.DataArray:
    """Return flows as a Dask array, in tiles unless they are one already.

    `dims` names the day, origin, destination and time.
    """
    if flows.chunks is not None:
        return flows
    lengths = *tiling.tile_shape(tuple(flows.sizes.get(dim, 1) for dim in dims)), -1, -1
    return flows.chunk({d: n for d, n in zip(dims, lengths, strict=True) if d in flows.dims})


def write_table(
    dataset: xr.Dataset,
    path: PathLike,
    dims: Sequence[Hashable],
    where: xr.DataArray,
    overwrite: bool = False,
) -> tuple[int, Counter[str]]:
    """Write a row for each entry at which `where` holds, as Parquet or CSV.

    `dims` names the day, origin, destination and time. The dataset need not have the day.
    Returns the number of rows, and the number that are true in each boolean column.
    """
    form, rows = format_of(path), 0
    true: Counter[str] = Counter()
    tables = _tables(dataset, dims, where, as_text=form != "parquet")
    with staged_file(path, overwrite) as file, ExitStack() as stack:
        first = next(tables)
        if form == "parquet":
            writer = pa.parquet.ParquetWriter(file, first.schema, compression="zstd")
        elif form == "csv.gz":
            packed = stack.enter_context(gzip.GzipFile("", "wb", 6, file))
            writer = pa.csv.CSVWriter(packed, first.schema)
        else:
            writer = pa.csv.CSVWriter(file, first.schema)
        stack.enter_context(writer)
        for table in chain([first], tables):
            if len(table):
                writer.write_table(table)
                rows += len(table)
                flags = (field.name for field in table.schema if field.type == pa.bool_())
                true.update({name: pa.compute.sum(table[name]).as_py() for name in flags})
    return rows, true


def as_spreadsheet_text(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would take for a formula.

    >>> as_spreadsheet_text("=1+1"), as_spreadsheet_text("Majestic")
    ("'=1+1", 'Majestic')
    """
    control = bool(text) and unicodedata.category(text[0]) == "Cc"
    return f"'{text}" if control or text.lstrip().startswith(tuple("=+-@")) else text


def _tables(
    dataset: xr.Dataset, dims: Sequence[Hashable], where: xr.DataArray, as_text: bool
) -> Iterator[pa.Table]:
    """Yield at least one table, in the order of `dims`."""
    day, origin, *_ = dims
    keys = [dim for dim in dims if dim in dataset.dims or dim in dataset.coords]
    if day in keys and day not in dataset.dims:
        dataset, where = dataset.expand_dims(day), where.expand_dims(day)
    labels = {dim: _labels(dataset.get_index(dim), as_text, dim == day) for dim in keys}
    names = [str(name) for name in (*keys, *dataset.data_vars)]
    names = [as_spreadsheet_text(name) for name in names] if as_text else names
    arrays = xr.Dataset(
        {i: a.variable.transpose(*keys) for i, a in enumerate((where, *dataset.data_vars.values()))}
    )
    shape = tuple(dataset.sizes.get(dim, 1) for dim in dims)
    lengths = tiling.tile_shape(shape)
    # Small tiles are computed several at a time, so that several cores have work.
    days = lengths[0] * max(tiling.TILE_ENTRIES // (lengths[0] * math.prod(shape[1:])), 1)
    spans = tiling.runs(slice(0, shape[0]), days), tiling.runs(slice(0, shape[1]), lengths[1])
    for span in product(*spans):
        cut = dict(zip((day, origin), span, strict=True))
        tile = arrays.isel(cut, missing_dims="ignore").compute()
        kept, *columns = (array.to_numpy().ravel() for array in tile.data_vars.values())
        for batch in tiling.runs(slice(0, len(kept)), _BATCH_ROWS):
            at = batch.start + np.flatnonzero(kept[batch])
            places = zip(keys, np.unravel_index(at, tile[0].shape), strict=True)
            ends = [labels[dim][cut.get(dim, slice(None))].take(i) for dim, i in places]
            values = [pa.array(_native(column[at]), from_pandas=True) for column in columns]
            yield pa.table([*ends, *values], names)


def _native(values: np.ndarray) -> np.ndarray:
    """Return values in the byte order that Arrow takes. Classic netCDF has the other."""
    return values.astype(values.dtype.newbyteorder("="), copy=False)


def _labels(index: pd.Index, as_text: bool, is_day: bool) -> pa.Array:
    if isinstance(index, pd.DatetimeIndex) and is_day and index.is_normalized:
        return pa.array(index.date)
    if index.dtype.kind in "biuf":
        return pa.array(_native(index.to_numpy()))
    if index.dtype.kind in "mM" and not as_text:
        return pa.array(index)
    return pa.array([_text(label, as_text) for label in index], pa.string())


def _text(label: Any, guarded: bool) -> str:
    if isinstance(label, int | float | np.number):
        return str(label)
    if isinstance(label, pd.Timedelta):
        text = clock_text(label)
    else:
        text = label.decode(errors="replace") if isinstance(label, bytes) else str(label)
    return as_spreadsheet_text(text) if guarded else text


def clock_text(time: pd.Timedelta) -> str:
    """Return a time since midnight as a timetable does, in which the hours go past 24.

    >>> clock_text(pd.Timedelta(hours=25.5))
    '25:30:00'
    """
    days, hours, minutes, seconds, *_ = abs(time).components
    nanoseconds = abs(time).microseconds * 1000 + abs(time).nanoseconds
    sign, fraction = "-" * (time < pd.Timedelta(0)), f".{nanoseconds:09}".rstrip("0").rstrip(".")
    return f"{sign}{24 * days + hours:02}:{minutes:02}:{seconds:02}{fraction}"

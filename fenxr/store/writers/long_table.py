"""A row for each entry, as Parquet or CSV."""

from __future__ import annotations

import gzip
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import chain
from typing import IO

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from fenxr.store.writers.entries import Entries
from fenxr.store.writers.text import as_spreadsheet_text, label_column, native


def write_long(entries: Entries, file: IO[bytes], form: str) -> None:
    write_tables(_tables(entries, as_text=form != "parquet"), file, form)


def write_tables(tables: Iterator[pa.Table], file: IO[bytes], form: str) -> None:
    """Write at least one table, as "parquet", "csv" or "csv.gz"."""
    with ExitStack() as stack:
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


def _tables(entries: Entries, as_text: bool) -> Iterator[pa.Table]:
    day = entries.names.get("day")
    labels = {dim: label_column(own, as_text, dim == day) for dim, own in entries.labels.items()}
    names = [str(name) for name in (*labels, *entries.dataset.data_vars)]
    names = [as_spreadsheet_text(name) for name in names] if as_text else names
    for rows in entries.rows():
        keys = [labels[dim].take(at) for dim, at in rows.at.items()]
        values = [pa.array(native(column), from_pandas=True) for column in rows.values.values()]
        yield pa.table([*keys, *values], names)

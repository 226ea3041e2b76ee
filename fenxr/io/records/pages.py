"""The sizes that a Parquet file declares. Arrow allocates them unchecked, and hides them."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterator
from typing import IO, Any

import pyarrow.parquet as pq

from fenxr.io.records import bounds
from fenxr.io.records.bounds import PastLimit, size_text

_REWRITE = "It may be damaged. If not, write it again with smaller pages and fewer row groups."
# Numbers from parquet.thrift: the fields of a PageHeader, and an encoding.
_SIZE, _PACKED_SIZE, _DATA, _DICTIONARY, _DATA_V2 = 2, 3, 5, 7, 8
_SHARED_PREFIXES = 7


def open_checked(name: str, file: IO[bytes]) -> pq.ParquetFile:
    size = file.seek(0, os.SEEK_END)
    file.seek(max(size - 8, 0))
    footer = int.from_bytes(file.read(4), "little")
    if file.read() == b"PAR1" and footer > bounds.FOOTER_BYTES:
        what = f"declares a footer of {size_text(footer)}"
        raise PastLimit(name, what, size_text(bounds.FOOTER_BYTES), _REWRITE)
    parquet = pq.ParquetFile(
        file, buffer_size=2**20, pre_buffer=False, thrift_container_size_limit=4 * bounds.COLUMNS
    )
    groups = map(parquet.metadata.row_group, range(parquet.num_row_groups))
    rows = sum(abs(group.num_rows) for group in groups)
    if rows > (most := (bounds.FREE_BYTES + bounds.RATIO * size) // 8):
        what = f"declares {rows:,} rows in {size:,} bytes"
        raise PastLimit(name, what, f"{most:,} rows for that size", "It may be damaged.")
    return parquet


def row_bytes(name: str, file: IO[bytes], parquet: pq.ParquetFile, wanted: Collection[str]) -> int:
    """Check the pages of some columns, and return the most that a row's text may unpack to."""
    metadata, total, end = parquet.metadata, 1, file.seek(0, os.SEEK_END)
    for at in range(metadata.num_columns):
        column, widest = parquet.schema.column(at), 0
        if column.path not in wanted:
            continue
        for group in range(metadata.num_row_groups):
            for page in _pages(file, metadata.row_group(group).column(at), end):
                widest = max(widest, _cell_bytes(name, page))
        total += widest if column.physical_type.endswith("BYTE_ARRAY") else 0
    return total


def _cell_bytes(name: str, page: dict[int, Any]) -> int:
    size = page[_SIZE]
    if size > max(bounds.FREE_BYTES, bounds.HELD_RATIO * page[_PACKED_SIZE]):
        limit = f"{size_text(bounds.FREE_BYTES)}, or {bounds.HELD_RATIO} times its packed size"
        raise PastLimit(name, f"declares a page of {size_text(size)}", limit, _REWRITE)
    if _DICTIONARY in page:
        if page[_DICTIONARY].get(1, 0) > size:
            raise OSError("a dictionary declares more values than it has bytes")
        return int(size)
    data, encoding = (page[_DATA], 2) if _DATA in page else (page.get(_DATA_V2, {}), 4)
    # Where cells share their text, each may be as long as the whole page.
    return int(size if data.get(encoding) == _SHARED_PREFIXES else size // max(data.get(1, 1), 1))


def _pages(file: IO[bytes], chunk: pq.ColumnChunkMetaData, size: int) -> Iterator[dict[int, Any]]:
    at = chunk.data_page_offset
    if 0 < (chunk.dictionary_page_offset or 0) < at:
        at = chunk.dictionary_page_offset
    end, values = at + chunk.total_compressed_size, 0
    while at < end and values < chunk.num_values:
        if not 0 <= at < end <= size:
            raise OSError("a column lies outside the file")
        file.seek(at)
        page = _struct(file, 0)
        sizes = [page.get(_SIZE), page.get(_PACKED_SIZE)]
        kinds = [page[kind] for kind in (_DATA, _DICTIONARY, _DATA_V2) if kind in page]
        if not all(isinstance(kind, dict) for kind in kinds):
            raise OSError("a page's header is not valid")
        if not all(isinstance(n, int) and n >= 0 for n in sizes + [k.get(1) for k in kinds]):
            raise OSError("a page's header is not valid")
        if (at := file.tell() + page[_PACKED_SIZE]) > size:
            raise OSError("a page lies outside the file")
        values += page.get(_DATA, page.get(_DATA_V2, {1: 0}))[1]
        yield page


def _struct(file: IO[bytes], depth: int) -> dict[int, Any]:
    """Read the integers and inner structs of a struct in Thrift's compact protocol."""
    fields: dict[int, Any] = {}
    field = 0
    while head := _byte(file):
        kind = head & 15
        field = field + (head >> 4) if head >> 4 else _signed(file)
        if kind in (4, 5, 6):
            fields[field] = _signed(file)
        elif kind == 8:
            file.seek(_unsigned(file) % 2**32, os.SEEK_CUR)
        elif kind == 12 and depth < 4:
            fields[field] = _struct(file, depth + 1)
        elif kind not in (1, 2):  # true and false have no body
            raise OSError("a page's header is not valid")
    return fields


def _byte(file: IO[bytes]) -> int:
    if not (byte := file.read(1)):
        raise EOFError("it ends inside a page's header")
    return byte[0]


def _unsigned(file: IO[bytes]) -> int:
    number = 0
    for shift in range(0, 70, 7):
        byte = _byte(file)
        number |= (byte & 127) << shift
        if byte < 128:
            break
    return number


def _signed(file: IO[bytes]) -> int:
    number = _unsigned(file)
    return (number >> 1) ^ -(number & 1)

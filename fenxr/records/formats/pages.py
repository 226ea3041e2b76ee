"""The sizes that a Parquet file declares. Arrow allocates them unchecked, and hides them."""

from __future__ import annotations

import io
from collections.abc import Collection, Iterator
from itertools import compress
from typing import IO, Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from fenxr.records.formats import bounds, thrift
from fenxr.records.formats.bounds import PastLimit, size_text
from fenxr.records.formats.thrift import get

_REWRITE = "It may be damaged. If not, write it again with smaller pages and fewer row groups."
# The numbers of fields in parquet.thrift. A FileMetaData, a RowGroup and a ColumnChunk:
_GROUPS, _COLUMNS, _ROWS, _COLUMN = 4, 1, 3, 3
# A ColumnMetaData:
_VALUES, _LENGTH, _DATA_AT, _DICTIONARY_AT = 5, 7, 9, 11
# A PageHeader, and the header of its kind:
_SIZE, _PACKED_SIZE, _DATA, _DICTIONARY, _DATA_V2, _COUNT = 2, 3, 5, 7, 8, 1
_DELTA_BYTE_ARRAY = 7
# Under this, the size of a dictionary is a close enough bound for its longest entry.
_SMALL_DICTIONARY = 2**12


class _Chunk(NamedTuple):
    start: int
    length: int
    values: int


class Layout:
    """Where a file's pages are. Arrow's own view of that aborts the process on some damage."""

    def __init__(self, name: str, file: IO[bytes]) -> None:
        self._name, self._size = name, file.seek(0, io.SEEK_END)
        file.seek(max(self._size - 8, 0))
        footer = int.from_bytes(file.read(4), "little")
        if file.read() == b"PAR1" and footer > bounds.FOOTER_BYTES:
            what = f"declares a footer of {size_text(footer)}"
            raise PastLimit(name, what, size_text(bounds.FOOTER_BYTES), _REWRITE)
        with pq.ParquetFile(file, thrift_container_size_limit=4 * bounds.COLUMNS) as parquet:
            self.schema = parquet.schema_arrow
        file.seek(self._size - 8 - footer)
        groups = get(thrift.struct(io.BytesIO(file.read(footer))), _GROUPS, list)
        rows = sum(get(group, _ROWS, int) for group in groups)
        if rows > (most := (bounds.FREE_BYTES + bounds.RATIO * self._size) // 8):
            what = f"declares {rows:,} rows in {self._size:,} bytes"
            raise PastLimit(name, what, f"{most:,} rows for that size", "It may be damaged.")
        self._groups = [list(map(_chunk, get(group, _COLUMNS, list))) for group in groups]

    def unread_bytes(self, parquet: pq.ParquetFile, wanted: Collection[str]) -> int:
        """Return the size of the columns that are not wanted."""
        unread = [column.path not in wanted for column in parquet.schema]
        return sum(chunk.length for chunks in self._groups for chunk in compress(chunks, unread))

    def row_bytes(
        self, file: IO[bytes], parquet: pq.ParquetFile, wanted: Collection[str], groups: int
    ) -> int:
        """Check some columns in the first `groups`. Return the most that a row may unpack to."""
        total = 1
        if any(len(chunks) != len(parquet.schema) for chunks in self._groups):
            raise OSError("a row group lacks some columns")
        for at in range(len(parquet.schema)):
            column, widest = parquet.schema.column(at), 0
            if column.path not in wanted:
                continue
            text = column.physical_type == "BYTE_ARRAY"
            # Categories stay packed while they are read.
            text &= not pa.types.is_dictionary(self.schema.field(column.path).type)
            for group, chunks in enumerate(self._groups[:groups]):
                for shared, size in list(self._pages(file, chunks[at])):
                    if text and shared and size > _SMALL_DICTIONARY:
                        size = _longest_entry(file, parquet.metadata, group, column.path) or size
                    widest = max(widest, size)
            total += widest if text else max(column.length or 0, 0)
        return total

    def _pages(self, file: IO[bytes], chunk: _Chunk) -> Iterator[tuple[bool, int]]:
        """Yield whether each page is a dictionary, and the bytes to allow for each of its cells."""
        at, values = chunk.start, 0
        while at < chunk.start + chunk.length and values < chunk.values:
            file.seek(min(at, self._size))
            page = thrift.struct(file)
            size, packed = get(page, _SIZE, int), get(page, _PACKED_SIZE, int)
            if (at := file.tell() + packed) > self._size:
                raise OSError("a page lies outside the file")
            if size > max(bounds.FREE_BYTES, bounds.HELD_RATIO * packed):
                what, free = f"declares a page of {size_text(size)}", size_text(bounds.FREE_BYTES)
                limit = f"{free}, or {bounds.HELD_RATIO} times its packed size"
                raise PastLimit(self._name, what, limit, _REWRITE)
            if _DICTIONARY in page:
                if get(page[_DICTIONARY], _COUNT, int) > size:
                    raise OSError("a dictionary declares more values than it has bytes")
                yield True, size
            for kind, encoding in ((_DATA, 2), (_DATA_V2, 4)):
                if kind in page:
                    values += (count := get(page[kind], _COUNT, int))
                    # Where cells share their start, each may be as long as the whole page.
                    shared = page[kind].get(encoding) == _DELTA_BYTE_ARRAY
                    yield False, size if shared else size // max(count, 1)


def _chunk(fields: dict[int, Any]) -> _Chunk:
    column = get(fields, _COLUMN, dict)
    data, dictionary = get(column, _DATA_AT, int), get(column, _DICTIONARY_AT, int, 0)
    start = dictionary if 0 < dictionary < data or not data else data
    return _Chunk(start, get(column, _LENGTH, int), get(column, _VALUES, int))


def _longest_entry(file: IO[bytes], metadata: pq.FileMetaData, group: int, path: str) -> int | None:
    """Measure a column's dictionary, all of which comes with its first row."""
    parquet = pq.ParquetFile(
        file, metadata=metadata, read_dictionary=[path], buffer_size=2**16, pre_buffer=False
    )
    first = next(parquet.iter_batches(1, [group], [path], use_threads=False), None)
    if first is None or not pa.types.is_dictionary(first[0].type):
        return None
    longest: int | None = pc.max(pc.binary_length(first[0].dictionary)).as_py()
    return longest

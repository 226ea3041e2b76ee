"""The sheets of an xlsx file."""

from __future__ import annotations

import re
import zipfile
from collections.abc import Collection, Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import partial
from itertools import islice
from typing import IO, Any

import numpy as np
import pyarrow as pa

from fenxr.execution.quiet import ignoring
from fenxr.records import names
from fenxr.records.cells import as_text
from fenxr.records.formats import bounds, streams
from fenxr.records.formats.bounds import PastLimit, size_text
from fenxr.records.formats.table import BATCH_ROWS, Batch, Opener, Table
from fenxr.records.formats.unpacking import check_member

_AS_CSV = "It may be damaged. If not, save its records as CSV."
_PIECE_END = re.compile(rb"</(?:\w+:)?(?:row|si)>")


class Sheet(Table):
    def __init__(
        self, name: str, opener: Opener, title: str, head: list[list[str]], named: Collection[str]
    ) -> None:
        super().__init__(f"{name}, sheet {title!r}")
        self._open, self._title = opener, title
        self.header, self._skip = names.find_header(head, named)
        self.sample = head[self._skip :]

    def batches(self, positions: Sequence[int]) -> Generator[Batch, None, None]:
        with _workbook(self.name, self._open) as book:
            rows = islice(enumerate(_rows(self.name, book[self._title]), 1), self._skip, None)
            filled = (
                (number, [as_text(row[at]) if at < len(row) else "" for at in positions], row)
                for number, row in rows
                if row and any(cell is not None and as_text(cell).strip() for cell in row)
            )
            while part := _quietly(self.name, filled, BATCH_ROWS // 8):
                numbers, cells, full = zip(*part, strict=True)
                # Cells share their text until Arrow copies it.
                bounds.check_cell(self.name, max(len(cell) for row in cells for cell in row))
                columns = [pa.array(column, pa.string()) for column in zip(*cells, strict=True)]
                whole = partial(_cells, dict(zip(numbers, full, strict=True)))
                yield Batch(columns, np.array(numbers), whole=whole)


def sheets(name: str, opener: Opener, named: Collection[str]) -> list[Table]:
    with _workbook(name, opener) as book:
        heads = {sheet.title: _quietly(name, _rows(name, sheet), 200) for sheet in book.worksheets}
    return [
        Sheet(name, opener, title, [list(map(_start, row)) for row in head], named)
        for title, head in heads.items()
    ]


def _cells(rows: dict[int, tuple[Any, ...]], number: int) -> list[str]:
    return list(map(_start, rows[number]))


def _start(cell: object) -> str:
    return as_text(cell)[: bounds.CELL_BYTES]


class _Parts(zipfile.ZipFile):
    """A workbook's archive, which checks each part that openpyxl reads."""

    def __init__(self, name: str, file: IO[bytes]) -> None:
        super().__init__(file)
        self._name, self._file = name, file

    def open(self, name: Any, *_: Any, **__: Any) -> IO[bytes]:
        part = self.getinfo(name)
        check_member(self._name, part)
        if part.file_size > max(bounds.PART_BYTES, bounds.HELD_RATIO * part.compress_size):
            what = f"declares {size_text(part.file_size)} for {name}"
            limit = f"{size_text(bounds.PART_BYTES)}, or {bounds.HELD_RATIO} times its packed size"
            raise PastLimit(self._name, what, limit, _AS_CSV)
        return streams.stream(self._chunks(part))

    def _chunks(self, part: zipfile.ZipInfo) -> streams.Chunks:
        piece, before = 0, b""
        for chunk in streams.from_zip(self._file, part):
            piece = 0 if _PIECE_END.search(chunk) else piece + len(chunk)
            if piece > bounds.PIECE_BYTES:
                what = f"has too long a row, text or list in {part.filename}"
                raise PastLimit(self._name, what, size_text(bounds.PIECE_BYTES), _AS_CSV)
            if b"<!ENTITY" in (before + chunk).replace(b"\0", b""):
                raise ValueError(f"{self._name} defines XML entities, which expand. {_AS_CSV}")
            before = chunk[-32:]
            yield chunk


@contextmanager
def _workbook(name: str, opener: Opener) -> Iterator[Any]:
    from openpyxl.reader.excel import ExcelReader

    with opener() as file:
        reader = ExcelReader(file, read_only=True, data_only=True, keep_links=False)
        reader.archive = _Parts(name, file)
        with _openpyxl(name):
            reader.read()
        with closing(reader.wb):
            yield reader.wb


def _rows(name: str, sheet: Any) -> Iterator[tuple[Any, ...]]:
    # Some programs record a wrong size, and rows beyond it would be lost.
    sheet.reset_dimensions()
    rows = sheet.iter_rows(values_only=True)
    yield from islice(rows, bounds.SHEET_ROWS)
    if next(rows, None) is not None:
        raise PastLimit(name, "declares too many rows", f"{bounds.SHEET_ROWS:,}", _AS_CSV)


def _quietly(name: str, rows: Iterator[Any], count: int) -> list[Any]:
    with _openpyxl(name):
        return list(islice(rows, count))


@contextmanager
def _openpyxl(name: str) -> Iterator[None]:
    """Hush its remarks on styles and extensions, and take its many kinds of error as damage."""
    try:
        with ignoring(module="openpyxl"):
            yield
    except (LookupError, TypeError, AttributeError, ValueError) as error:
        # openpyxl wraps the cause in a message that does not name it.
        cause = error.__cause__ or error
        ours = isinstance(cause, ValueError) and name in str(cause)
        raise (cause if ours else zipfile.BadZipFile(cause)) from None

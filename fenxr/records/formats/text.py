"""Text in columns. Arrow parses it, a block of whole lines at a time."""

from __future__ import annotations

import csv
import io
import logging
import re
from collections import Counter
from collections.abc import Callable, Collection, Generator, Iterator, Sequence
from contextlib import closing
from functools import cache, partial
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.csv

from fenxr.numerics.passes import Array
from fenxr.records.cells import matching, plain
from fenxr.records.formats import bounds, dialects, encodings
from fenxr.records.formats.bounds import PastLimit, size_text
from fenxr.records.formats.table import BATCH_ROWS, Batch, Opener, Table

BLOCK_BYTES = 2**24
_HEAD_BYTES = 2**18
_MAY_COMMENT = re.compile(rb"\n[ \t]*[#%]")
# The most lines by which a block grows to reach the end of a quoted cell.
_QUOTED_LINES = 1000
_LINE_ENDS = "Check that it is a table, with one record on each line."


class Text(Table):
    unit = "line"

    def __init__(
        self, name: str, opener: Opener, encoding: str | None, named: Collection[str]
    ) -> None:
        super().__init__(name)
        self._open, self._doubted = opener, False
        with opener() as file:
            start = file.read(4096)
        marked = encodings.marked(start)
        self._encoding = marked or encoding
        self._wide = (self._encoding or "").startswith(("utf-16", "utf-32"))
        if not self._wide and re.search(rb"[\1-\7]", start) and b"\0" in start:
            raise ValueError(f"{name} is not text. Save it as CSV, Parquet or xlsx.")
        with closing(self._blocks(_HEAD_BYTES, 0)) as blocks:
            head = next(blocks, b"").decode()
        self._dialect, self.header, self.sample, self._skip = dialects.read_head(name, head, named)
        self._delimiter = self._dialect.delimiter
        self.semicolons = self._delimiter == ";"
        head = self._dialect.delimited(self._dialect.uncommented(head)[0])
        self._quotes_text = _quotes_text(head, self._skip, self._delimiter)
        # Some programs end every row but the header with a delimiter.
        widths = Counter(len(row) for row in self.sample if not any(row[len(self.header) :]))
        self._width = max([len(self.header), *(width for width, _ in widths.most_common(1))])

    def batches(self, positions: Sequence[int]) -> Generator[Batch, None, None]:
        line, rows = self._skip + 1, 0
        for block in self._blocks(BLOCK_BYTES, self._skip):
            block = self._bare(block, line)
            count = int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))
            whole = partial(self._cells, cache(partial(block.split, b"\n")), line)
            for batch in self._parse(block, positions, np.arange(line, line + count)):
                batch.whole = whole
                rows += len(batch.rows) + len(batch.malformed)
                yield batch
            line += count
            bounds.check_blank_lines(self.name, line, rows)

    def _bare(self, block: bytes, first: int) -> bytes:
        """Return the same lines with comments left empty, and one delimiter between cells."""
        dialect = self._dialect
        if (b"#" in block or b"%" in block) and _MAY_COMMENT.search(b"\n" + block):
            text, comments = dialect.uncommented(block.decode())
            block = text.encode()
            if comments:
                self.notes["lines that start with # or % taken as comments"] = None
            for at, comment in [] if dialect.spaces or self._doubted else comments.items():
                if dialect.is_row(comment) and len(dialect.cells(comment)) == self._width:
                    self._doubted = True
                    self.doubts[
                        f"{self.place(first + at)} is taken as a comment, though it has the cells "
                        f"of a row: {comment[:80]!r}. If it is one, put its first cell in quotes"
                    ] = None
                    break
        return dialect.delimited(block.decode()).encode() if dialect.spaces else block

    def _cells(self, lines: Callable[[], list[bytes]], first: int, line: int) -> list[str]:
        return next(iter(dialects.split(lines()[line - first].decode(), self._delimiter)[0]), [])

    def _blocks(self, size: int, skip: int) -> Generator[bytes, None, None]:
        """Yield UTF-8 that ends with a line's end, outside quotes."""
        # Latin-1 hands every byte through, so a code page can be settled when one first shows.
        outer = self._encoding if self._wide else "latin-1"
        with self._open() as file, io.TextIOWrapper(file, outer) as lines:
            try:
                for _ in range(skip):
                    lines.readline(bounds.LINE_BYTES + 1)
                for text in self._runs(lines, size, skip + 1):
                    text = text.rstrip("\x1a")
                    text += "" if text.endswith("\n") else "\n"
                    block = text.encode() if self._wide else self._utf8(text.encode("latin-1"))
                    yield block.removeprefix("\ufeff".encode())
            except UnicodeError as error:
                raise ValueError(
                    f"{self.name} is not all in {self._encoding} ({error}). Pass the right "
                    "`encoding`, or save the file as UTF-8."
                ) from None

    def _runs(self, file: IO[str], size: int, line: int) -> Iterator[str]:
        """Yield whole lines, about `size` characters or a batch of rows at a time."""
        parts: list[str] = []
        first, held, quotes = line, 0, 0
        while text := file.read(min(size - held, _HEAD_BYTES)):
            # Only the last line of so short a piece can be past the limit.
            begun = len(text) - text.rfind("\n") - 1
            text += file.readline(bounds.LINE_BYTES + 1 - begun)
            line += text.count("\n")
            if len(text) - text.rfind("\n") - 1 > bounds.LINE_BYTES:
                raise self._too_long(line)
            parts.append(text)
            held += len(text)
            quotes += text.count('"') if '"' in text else 0
            if held >= size or line - first >= BATCH_ROWS:
                rest = self._rest_of_cell(file, line) if quotes % 2 else ""
                yield "".join([*parts, rest])
                line += rest.count("\n")
                parts, first, held, quotes = [], line, 0, 0
        if parts:
            yield "".join(parts)

    def _rest_of_cell(self, file: IO[str], line: int) -> str:
        """Return the lines up to a closing quote, if one is near. The open one may be a stray."""
        parts, size = [], 0
        for at in range(_QUOTED_LINES):
            parts.append(text := file.readline(bounds.LINE_BYTES + 1))
            if len(text.removesuffix("\n")) > bounds.LINE_BYTES:
                raise self._too_long(line + at)
            size += len(text)
            if text.count('"') % 2 or not text or size > bounds.LINE_BYTES:
                break
        return "".join(parts)

    def _too_long(self, line: int) -> PastLimit:
        return PastLimit(self.place(line), "is too long", size_text(bounds.LINE_BYTES), _LINE_ENDS)

    def _utf8(self, data: bytes) -> bytes:
        if data.isascii():
            return data
        if self._encoding is None:
            try:
                data.decode()
                self._encoding = "utf-8"
            except UnicodeDecodeError:
                self._encoding, cell = encodings.code_page(data, self.name)
                note = f"text taken as {self._encoding}, as in {cell!r} (see `encoding`)"
                self.notes[note] = None
                logging.getLogger("fenxr").warning("%s is not UTF-8: %s", self.name, note)
        return data.decode(self._encoding).encode()

    def _parse(self, block: bytes, positions: Sequence[int], lines: Array) -> Iterator[Batch]:
        uneven: list[tuple[int, str]] = []

        def set_aside(row: pa.csv.InvalidRow) -> str:
            uneven.append((row.number - 1, row.text))
            return "skip"

        wanted = [str(at) for at in positions]
        table = pa.csv.read_csv(
            pa.BufferReader(block),
            pa.csv.ReadOptions(
                column_names=[str(at) for at in range(self._width)],
                block_size=len(block) + 1,
                use_threads=False,
            ),
            pa.csv.ParseOptions(
                delimiter=self._delimiter,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=set_aside,
            ),
            pa.csv.ConvertOptions(
                include_columns=wanted,
                column_types=dict.fromkeys(wanted, pa.string()),
                null_values=["", "NA"] if self._quotes_text else [""],
                quoted_strings_can_be_null=not self._quotes_text,
                strings_can_be_null=True,
                check_utf8=False,
            ),
        )
        first = int(lines[0])
        if len(table) + len(uneven) != len(lines):
            lines = self._record_lines(block, first)
        rows = np.delete(lines, [index for index, _ in uneven])
        columns = [plain(column) for column in table.columns]
        keep = self._filled(block, columns, rows - first)
        if keep is not None:
            columns, rows = [column.filter(keep) for column in columns], rows[keep]
        yield Batch(columns, rows)
        if uneven:
            yield self._mended([(int(lines[index]), text) for index, text in uneven], positions)

    def _record_lines(self, block: bytes, first: int) -> Array:
        """Return the line where each row starts. An open quote would swallow rows unseen."""
        texts = block.decode().split("\n")[:-1]
        reader = csv.reader(texts, delimiter=self._delimiter, strict=True)
        starts = [0]
        while starts[-1] < len(texts):
            try:
                next(reader)
            except csv.Error as error:
                if reader.line_num > starts[-1] + 1 or "end of data" in str(error):
                    raise ValueError(
                        f"A quote that opens in {self.place(first + starts[-1])} is not closed: "
                        f"{texts[starts[-1]][:120]!r}. Close it or remove it."
                    ) from None
            starts.append(reader.line_num)
        return first + np.array(starts[:-1])

    def _filled(self, block: bytes, columns: list[pa.Array], lines: Array) -> Array | None:
        """Return which rows have anything in any column, or None if all have."""
        blank = np.ones(len(lines), bool)
        for column in columns:
            if not column.null_count and _all_start_with_ink(column):
                return None
            blank &= ~matching(column, r"\S")
            if not blank.any():
                return None
        texts, filler = block.split(b"\n"), f' \t"{self._delimiter}'.encode()
        blank[blank] = [not texts[line].strip(filler) for line in lines[blank]]
        return ~blank

    def _mended(self, uneven: list[tuple[int, str]], positions: Sequence[int]) -> Batch:
        """Keep rows that only lack unused cells at their end, or have empty ones to spare."""
        kept, lines, malformed = [], [], []
        for line, text in uneven:
            if not text.strip(f" \t{self._delimiter}"):
                continue
            cells = next(iter(dialects.split(text, self._delimiter)[0]), [text])
            if not any(map(str.strip, cells)):
                continue
            # A cell too many may be a name's own comma, which has pushed the others along.
            spare = cells[max(positions) + 1 :] if len(cells) > len(self.header) else []
            # Between spaces an empty cell leaves no trace, so any may be the one that is missing.
            fits = len(cells) > max(positions) and not self._dialect.spaces
            if fits and not any(map(str.strip, spare)):
                kept.append(cells)
                lines.append(line)
            else:
                malformed.append((line, text))
        columns = [pa.array([cells[at] for cells in kept], pa.string()) for at in positions]
        return Batch(columns, np.array(lines, int), malformed)


def _quotes_text(head: str, skip: int, delimiter: str) -> bool:
    """Return whether every word is in quotes, as R writes them. A bare NA is then no name."""
    rows, ends = head.split("\n", skip)[-1], f"[\n{delimiter}]"
    cells = re.split(ends, re.sub('(?:"[^"]*")+', '"', rows[: 2**15]))[:-1]
    words = {cell for cell in cells if cell[:1].isalpha()}
    # Any program quotes a name that holds a delimiter or a quote, so those show no habit.
    quoted = re.findall('"((?:[^"]|"")*)"', head[: 2**15])
    habit = any('"' not in text and not re.search(ends, text) for text in quoted)
    return habit and '"' in cells and words <= {"NA", "NaN", "Inf", "TRUE", "FALSE"}


def _all_start_with_ink(column: pa.Array) -> bool:
    """Return whether no cell is empty or starts with a space. It is far quicker than a pattern."""
    _, offsets, data = column.buffers()
    starts = np.frombuffer(offsets, np.int32, len(column) + 1, 4 * column.offset)
    return bool(np.diff(starts).all() and (np.frombuffer(data, np.uint8)[starts[:-1]] > 32).all())

"""Small text tables by day. Unlike records, they may have only one or two columns."""

from __future__ import annotations

import csv
import re
from collections.abc import Collection, Generator, Sequence

import numpy as np
import pyarrow as pa

from fenxr.records import names
from fenxr.records.formats.table import Batch, Table
from fenxr.records.formats.text import BLOCK_BYTES, Text

_DATE_AND_WORDS = re.compile(r"^ *(\d[\d./-]{5,}) +(?=[^\W\d]|$)", re.MULTILINE)


class Listing(Table):
    unit = "line"

    def __init__(self, source: Text, named: Collection[str]) -> None:
        super().__init__(source.name)
        text = b"".join(source._blocks(BLOCK_BYTES, 0)).decode()
        lines = ["" if line.startswith("#") else line for line in text.split("\n")]
        delimiter = _delimiter(lines)
        if delimiter == "," and any(map(_DATE_AND_WORDS.match, lines)):
            lines, delimiter = [_DATE_AND_WORDS.sub("\\1\t", line) for line in lines], "\t"
        self.semicolons, rows = delimiter == ";", _rows(lines, delimiter, self)
        heads = (line for line, row in rows.items() if {*map(names.key, row)} & {*named})
        first = next((line for line, row in rows.items() if _is_data(row)), len(lines))
        head = next((line for line in heads if not _is_data(rows[line])), None)
        if head is None or head > first:
            head = max((line for line in rows if line < first), default=0)
        self._rows = {line: row for line, row in rows.items() if line > head}
        width = max(map(len, self._rows.values()), default=0)
        # One cell above wider rows is a title.
        is_header = head and (len(rows[head]) > 1 or width == 1)
        self.header = rows[head] if is_header else [""] * width

    def batches(self, positions: Sequence[int]) -> Generator[Batch, None, None]:
        width = len(self.header)
        malformed = [(at, ",".join(row)) for at, row in self._rows.items() if len(row) > width]
        full = [row + [""] * width for row in self._rows.values()]
        columns = [pa.array([row[at] for row in full], pa.string()) for at in positions]
        yield Batch(columns, np.array(list(self._rows), int), malformed)


def _delimiter(lines: list[str]) -> str:
    """Return the one in most lines. A comma may be a decimal mark, so the others go first."""
    bare = [re.sub('"[^"]*"', "", line) for line in lines]
    counts = {mark: sum(mark in line for line in bare) for mark in "\t;|,"}
    return max(counts, key=lambda mark: counts[mark]) if any(counts.values()) else ","


def _rows(lines: list[str], delimiter: str, table: Table) -> dict[int, list[str]]:
    """Return the rows that have anything, by their line, without the empty cells at their end."""
    reader = csv.reader((f"{x}\n" for x in lines), delimiter=delimiter, skipinitialspace=True)
    found, line = {}, 1
    try:
        for row in reader:
            if reader.line_num == len(lines) > line:
                raise csv.Error("a quote is not closed")
            cells = [" ".join(cell.split()) for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            found[line], line = cells, reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"{table.place(line)} could not be read: {error}.") from None
    return {line: cells for line, cells in found.items() if cells}


def _is_data(row: list[str]) -> bool:
    """A row that starts like a date counts, so a mistyped one is refused, not taken as a title."""
    return any(names.is_date(c) or re.fullmatch(r"\d[\d.,]*|\d+[-/.]\S+", c) for c in row)

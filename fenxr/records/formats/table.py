"""What every source looks like to the reader: named columns, in batches."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import IO, Any
from urllib.parse import unquote

import pyarrow as pa

from fenxr.numerics.passes import Array

Opener = Callable[[], AbstractContextManager[IO[bytes]]]

BATCH_ROWS = 2**19
SAMPLE_ROWS = 200


def partition(name: str) -> dict[str, str]:
    """Return the columns that a partitioned data set keeps in its folders: date=2024-03-31."""
    folders = re.findall(r"([^/\\=]+)=([^/\\]*)(?=[/\\])", name)
    return {key: unquote(value) for key, value in folders}


@dataclass
class Batch:
    columns: list[pa.Array]
    #: Where each row is in its table, counted from 1.
    rows: Array
    #: The place and text of each row that does not have the table's columns.
    malformed: list[tuple[int, str]] = field(default_factory=list)
    #: Other rows that were read and are not among these: how many, for each reason.
    aside: dict[str, int] = field(default_factory=dict)
    #: Gives all the cells at one of `rows`, where cells can have slipped from their columns.
    whole: Callable[[int], list[str]] | None = None


class Table(ABC):
    """One file, sheet or DataFrame."""

    unit = "row"
    semicolons = False
    is_file = True

    def __init__(self, name: str) -> None:
        self.name = name
        #: The columns' names, which are empty where there is no header.
        self.header: list[str] = []
        #: The first rows, as text.
        self.sample: list[list[str]] = []
        #: Whether it only came along in a folder, archive or workbook, and may be something else.
        self.optional = False
        #: What a user should be told of how it was read.
        self.notes: dict[str, None] = {}
        #: What a user must be warned of, each a sentence without its full stop.
        self.doubts: dict[str, None] = {}
        #: The positions of the origin, destination, time and value, in a table made for them.
        self.roles: dict[str, Any] = {}

    @abstractmethod
    def batches(self, positions: Sequence[int]) -> Generator[Batch, None, None]:
        """Yield the columns at `positions`, leaving out wholly blank lines."""

    def title(self, at: int) -> str | int:
        """Return what a user would call a column."""
        return self.header[at] or at

    def cells(self, at: int) -> list[str]:
        """Return the cells of a column in the sample, without the blank ones."""
        return [cell for row in self.sample if at < len(row) and (cell := row[at].strip())]

    def place(self, row: int) -> str:
        return f"{self.name}, {self.unit} {row}"

"""The values of a JSON or JSON Lines file, one at a time, each with the place where it lies."""

from __future__ import annotations

import io
import re
from collections.abc import Collection, Generator, Iterator
from contextlib import contextmanager
from typing import IO, Any, NamedTuple

from fenxr.records import names
from fenxr.records.formats import bounds
from fenxr.records.formats.bounds import PastLimit, size_text
from fenxr.records.formats.json_cursor import DECODER, Cursor
from fenxr.records.formats.table import Opener

Path = tuple[str, ...]
#: The keys down to an array or object, a value's number or key in that, and the value.
Entry = tuple[Path, int | str, Any]

_START = re.compile(r'\x1e?(\{\s*["}]|\[\s*([\[{\]]|("[^"\n]*"|-?[\d.]+)\s*,))')
#: GeoJSON, ArcGIS, Opendatasoft and Elasticsearch put each record in one of these.
_ENVELOPES = ("properties", "attributes", "fields", "record", "_source", "data")


class Broken(NamedTuple):
    """A line that is not JSON."""

    text: str


def is_json(opening: str) -> bool:
    return bool(_START.match(opening))


def flat(record: dict[str, Any], prefix: str = "", depth: int = 0) -> dict[str, Any]:
    """Return a record with its objects' fields beside its own, as "start.id"."""
    if not prefix and dict not in map(type, record.values()):
        return record
    cells = {}
    for key, value in record.items():
        # MongoDB spells out types, as in {"$date": ...}.
        name = (
            prefix[:-1] if prefix and key.startswith("$") else (prefix + key)[: bounds.CELL_BYTES]
        )
        if not isinstance(value, dict) or depth == bounds.DEPTH:
            cells[name] = value
        elif not prefix and key in _ENVELOPES:
            inner = flat(value, "", depth + 1)
            cells |= {f"{key}.{k}" if k in record else k: cell for k, cell in inner.items()}
        elif prefix or key != "geometry":
            cells |= flat(value, f"{name}.", depth + 1)
    return cells


class Document:
    def __init__(self, name: str, opener: Opener, encoding: str, named: Collection[str]) -> None:
        self.name, self._open, self._encoding, self.named = name, opener, encoding, named
        with self._text() as file:
            cursor = Cursor(name, file)
            try:
                first = cursor.value()
            except PastLimit:
                first = None
            #: Whether the outermost values are themselves the records.
            self._bare = self._is_record(first, followed=first is not None and bool(cursor.peek()))
        with self._text() as file:
            self.by_line = self._bare and not isinstance(next(self._lines(file))[2], Broken)

    def entries(self) -> Generator[Entry, None, None]:
        with self._text() as file:
            if self.by_line:
                yield from self._lines(file)
                return
            cursor, number = Cursor(self.name, file), 0
            while cursor.peek():
                if self._bare:
                    yield (), (number := number + 1), cursor.value()
                else:
                    yield from self._walk(cursor, ())

    def _is_record(self, value: Any, followed: bool) -> bool:
        if isinstance(value, list):
            return followed and not any(isinstance(cell, list | dict) for cell in value)
        if not isinstance(value, dict):
            return False
        cells = flat(value)
        lists = [cell for cell in cells.values() if isinstance(cell, list) and cell]
        known = self._known([key for key, cell in cells.items() if not isinstance(cell, list)])
        inner = [self._known(flat(c[0])) for c in lists if isinstance(c[0], dict)]
        # An answer may repeat what was asked for, such as a date, beside its list of records.
        if max(inner, default=0) >= 2:
            return followed and known > max(inner)
        return followed or (not lists and known >= 3 and not any(map(_has_digit, cells)))

    def _known(self, keys: Collection[str]) -> int:
        return names.known(list(keys)[:200], self.named)

    def _walk(self, cursor: Cursor, path: Path) -> Iterator[Entry]:
        if len(path) > bounds.DEPTH:
            raise cursor.too_deep()
        if cursor.peek() == "[":
            for number, value in enumerate(cursor.items(), 1):
                yield path, number, value
            return
        for key in cursor.members():
            # An object under a key such as "17" is a record, in an object that stands for a list.
            if cursor.peek() == "[" or (cursor.peek() == "{" and not _is_label(key)):
                yield from self._walk(cursor, (*path, key[: bounds.CELL_BYTES]))
            else:
                yield path, key, cursor.value()
                for label, value in cursor.plain_members():
                    yield path, label, value

    def _lines(self, file: IO[str]) -> Iterator[Entry]:
        blank = 0
        for number, line in enumerate(iter(lambda: file.readline(bounds.LINE_BYTES + 1), ""), 1):
            if len(line.removesuffix("\n")) > bounds.LINE_BYTES:
                place, limit = f"{self.name}, line {number}", size_text(bounds.LINE_BYTES)
                raise PastLimit(place, "is too long", limit, "Put one record on each line.")
            if not (line := line.strip().removesuffix(",").lstrip("\ufeff")):
                bounds.check_blank_lines(self.name, number, number - (blank := blank + 1))
                continue
            try:
                yield (), number, DECODER.decode(line)
            except (ValueError, RecursionError):
                yield (), number, Broken(line[: bounds.CELL_BYTES])

    @contextmanager
    def _text(self) -> Iterator[IO[str]]:
        with self._open() as file, io.TextIOWrapper(file, self._encoding) as text:
            try:
                yield text
            except UnicodeError as error:
                raise ValueError(
                    f"{self.name} is not all in {self._encoding} ({error}). Pass the right "
                    "`encoding`, or save the file as UTF-8."
                ) from None


def _has_digit(key: str) -> bool:
    return bool(re.search(r"\.\d|^\d", key))


def _is_label(key: str) -> bool:
    """Tell the label of a row, such as "17" or "trip-0017", from a name, such as "zone1"."""
    return bool(re.search(r"^\d|\d\d|[-_]\d+$", key))

"""The tables in a JSON file. A first pass finds them, and keys that only late records have."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack, closing
from itertools import islice, zip_longest
from typing import Any

import numpy as np
import pyarrow as pa

from fenxr.records import names
from fenxr.records.formats import bounds
from fenxr.records.formats.bounds import PastLimit
from fenxr.records.formats.json_walk import Broken, Document, Entry, Path, flat
from fenxr.records.formats.table import BATCH_ROWS, SAMPLE_ROWS, Batch, Table

#: A row's number, and its wanted cells or else what is there in place of a record.
Row = tuple[int, list[Any] | Broken]

#: Where pandas, Socrata, CKAN and others list the columns of records that are arrays.
_NAME_LISTS = ("columns", "fields", "header", "headers", "column_names", "meta")
_RECORDS = "Check that it is a list of records."
_INNER = "[{...}]"
#: What an answer says of all its pages: how many records there are, or that more follow.
_TOTALS = {"total", "totalcount", "count", "nhits", "numbermatched", "totalresults"}
_MORE = {"exceededtransferlimit", "hasmore"}
# Rows are held as Python objects, which are large.
_ROWS = BATCH_ROWS // 16


class _Survey:
    """What one array or object holds."""

    def __init__(self) -> None:
        self.keys: dict[str, None] = {}
        #: The first values, and after them some records that brought a new key.
        self.first: list[tuple[int | str, Any]] = []
        self.count = self.objects = self.arrays = 0

    def add(self, label: int | str, value: Any) -> int:
        """Return how many keys are new."""
        before, self.count = len(self.keys), self.count + 1
        if isinstance(value, dict):
            self.objects += 1
            if not (value := _record(label, value)).keys() <= self.keys.keys():
                self.keys |= dict.fromkeys(value)
        self.arrays += isinstance(value, list)
        new = len(self.keys) - before
        if len(self.first) < SAMPLE_ROWS * (2 if new else 1):
            self.first.append((label, _shortened(value)))
        return new


class _Json(Table):
    def __init__(self, document: Document, path: Path) -> None:
        super().__init__(document.name + (f", under {'.'.join(path)!r}" if path else ""))
        self._document, self.path = document, path
        self.unit = "line" if document.by_line else "record"

    def batches(self, positions: Sequence[int]) -> Generator[Batch, None, None]:
        with closing(self._rows(positions)) as rows:
            while part := list(islice(map(self._checked, rows), _ROWS)):
                good = [row for row in part if not isinstance(row[1], Broken)]
                malformed = [(at, cells.text) for at, cells in part if isinstance(cells, Broken)]
                columns = [_column([row[1][at] for row in good]) for at in range(len(positions))]
                yield Batch(columns, np.array([at for at, _ in good], int), malformed)

    def _checked(self, row: Row) -> Row:
        """Let nothing large into a batch."""
        for cell in () if isinstance(row[1], Broken) else row[1]:
            if type(cell) is str:
                if len(cell) > bounds.CELL_BYTES:
                    bounds.check_cell(self.name, len(cell))
            elif isinstance(cell, list | dict):
                return row[0], Broken(f"a list in place of one value, in {_shortened(row[1])}")
        return row

    def _rows(self, positions: Sequence[int]) -> Generator[Row, None, None]:
        raise NotImplementedError

    def _values(self, path: Path) -> Generator[tuple[int, int | str, Any], None, None]:
        with closing(self._document.entries()) as entries:
            here = (entry for entry in entries if entry[0] == path)
            for number, (_, label, value) in enumerate(here, 1):
                yield int(label) if self._document.by_line else number, label, value


class Objects(_Json):
    """Each record is an object."""

    def __init__(self, document: Document, path: Path, survey: _Survey) -> None:
        super().__init__(document, path)
        self._keys = list(survey.keys)
        self.header = [_text(key).strip() for key in self._keys]
        records = [value for _, value in survey.first if isinstance(value, dict)]
        self.sample = [[record.get(key, "") for key in self._keys] for record in records]
        for at, name in enumerate(self.header):
            if _INNER in self.cells(at):
                self.doubts[
                    f"The records of {self.name} hold lists of other records under {name!r}, which "
                    "are not read. If those are the trips or counts, save one record for each"
                ] = None
                break

    def _rows(self, positions: Sequence[int]) -> Generator[Row, None, None]:
        keys = [self._keys[at] for at in positions]
        for number, label, value in self._values(self.path):
            if isinstance(value, dict):
                yield number, list(map(_record(label, value).get, keys))
            else:
                yield number, _broken(value)


class Arrays(_Json):
    """Each record is an array. The names are in the first of them, elsewhere, or nowhere."""

    def __init__(
        self, document: Document, path: Path, survey: _Survey, lists: list[list[str]]
    ) -> None:
        super().__init__(document, path)
        rows = [value if isinstance(value, list) else [] for _, value in survey.first]
        width = len(next(filter(None, rows), []))
        header = next((found for found in lists if len(found) == width), None)
        self.header, self._skip = (header, 0) if header else names.find_header(rows, document.named)
        self.sample = rows[self._skip :]

    def _rows(self, positions: Sequence[int]) -> Generator[Row, None, None]:
        for number, _, value in islice(self._values(self.path), self._skip, None):
            whole = isinstance(value, list) and len(value) == len(self.header)
            yield number, [value[at] for at in positions] if whole else _broken(value)


class Columnar(_Json):
    """Each column is an array, or an object with the rows' labels as keys, as pandas writes."""

    def __init__(self, document: Document, path: Path, columns: dict[str, _Survey]) -> None:
        super().__init__(document, path)
        self._keys = list(columns)
        firsts = [survey.first for survey in columns.values()]
        labelled = isinstance(firsts[0][0][0], str)
        self.header = [*map(_text, columns), *["index"] * labelled]
        self.sample = [
            [*(_text(value) for _, value in row), *[_text(row[0][0])] * labelled]
            for row in zip(*firsts, strict=False)
        ]

    def _rows(self, positions: Sequence[int]) -> Generator[Row, None, None]:
        # The file is opened once for each column, so that none is held whole.
        with ExitStack() as stack:
            paths = [(*self.path, self._keys[at % len(self._keys)]) for at in positions]
            columns = [stack.enter_context(closing(self._values(path))) for path in paths]
            for row in zip_longest(*columns):
                if None in row or len({label for _, label, _ in row}) > 1:
                    raise ValueError(
                        f"The columns of {self.name} do not have the same rows in the same order. "
                        "Save it with one object for each record."
                    )
                cells = [
                    c[2 if at < len(self._keys) else 1]
                    for at, c in zip(positions, row, strict=True)
                ]
                yield row[0][0], cells


def tables(document: Document) -> list[Table]:
    with closing(document.entries()) as entries:
        surveys = _surveyed(document.name, entries)
    lists = {
        path: [_name(value) for _, value in survey.first]
        for path, survey in surveys.items()
        if path and path[-1] in _NAME_LISTS and isinstance(survey.first[0][0], int)
        if not survey.arrays
    }
    found: list[Table] = []
    columns: dict[Path, dict[str, _Survey]] = defaultdict(dict)
    for path, survey in surveys.items():
        if path in lists:
            continue
        if survey.objects and survey.objects >= survey.arrays:
            found.append(Objects(document, path, survey))
        elif survey.arrays:
            found.append(Arrays(document, path, survey, list(lists.values())))
        elif path:
            columns[path[:-1]][path[-1]] = survey
    for path, inside in columns.items():
        if len(inside) >= 3 and names.known(list(inside), document.named) >= 2:
            found.append(Columnar(document, path, inside))
    found = [table for table in found if len(table.header) >= 3] or found
    _doubt_parts(document, found, surveys)
    # Where none proves to be records, the first is the one that a refusal describes.
    return sorted(found, key=lambda table: -len(table.sample))


def _doubt_parts(document: Document, found: list[Table], surveys: dict[Path, _Survey]) -> None:
    """Warn where the records are one page of many, or lists of different things add up."""
    counts = {
        table: surveys[table.path].count for table in found if isinstance(table, Objects | Arrays)
    }
    likely = [table for table in counts if names.known(table.header, document.named) >= 3]
    keys = [".".join(table.path) for table in likely]
    # Lists under keys such as dates or "route 7" are parts of one whole.
    if len(likely) > 1 and not all(re.search(r"\d", key) for key in keys):
        likely[0].doubts[
            f"{document.name} has records under {', '.join(map(repr, keys[:5]))}, and all of them "
            "count. If only some should, save those alone"
        ] = None
    for table in likely if len(likely) == 1 and likely[0].path else []:
        beside = surveys.get(table.path[:-1], _Survey()).first
        for key, said in ((key, said) for key, said in beside if isinstance(said, str)):
            more = said.isdecimal() and int(said) > counts[table]
            if names.key(str(key)) in (_TOTALS if more else _MORE if said == "true" else ()):
                table.doubts[
                    f"{document.name} has {counts[table]:,} records but says {key}: {said}, so it "
                    "may be one page of several. Give them all, as a list"
                ] = None


def _surveyed(name: str, entries: Iterator[Entry]) -> dict[Path, _Survey]:
    surveys: dict[Path, _Survey] = defaultdict(_Survey)
    keys = held = 0
    for path, label, value in entries:
        keys += path not in surveys
        survey = surveys[path]
        before = len(survey.first)
        keys += survey.add(label, value)
        if len(survey.first) > before:
            held += len(str(survey.first[-1]))
        if keys > bounds.COLUMNS or (isinstance(value, list) and len(value) > bounds.COLUMNS):
            raise PastLimit(name, "has too many keys or columns", f"{bounds.COLUMNS:,}", _RECORDS)
        if held > bounds.PART_BYTES:
            limit = bounds.size_text(bounds.PART_BYTES)
            raise PastLimit(name, "has too much in the first rows of its lists", limit, _RECORDS)
    return surveys


def _record(label: int | str, value: dict[str, Any]) -> dict[str, Any]:
    return flat(value) if isinstance(label, int) else {"index": label} | flat(value)


def _name(column: Any) -> str:
    if isinstance(column, dict):
        return next((column[key] for key in ("name", "id", "label") if column.get(key)), "")
    return _text(column)


def _broken(value: Any) -> Broken:
    return (
        value if isinstance(value, Broken) else Broken(str(_shortened(value))[: bounds.CELL_BYTES])
    )


def _shortened(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _text(cell) for key, cell in value.items()}
    return list(map(_text, value)) if isinstance(value, list) else _text(value)


def _text(cell: Any) -> str:
    if isinstance(cell, str):
        # JSON can spell half of a character, which UTF-8 cannot.
        return cell[: bounds.CELL_BYTES].encode(errors="replace").decode()
    if isinstance(cell, list) and cell and isinstance(cell[0], dict):
        return _INNER
    return "" if cell is None else str(cell).lower() if isinstance(cell, bool) else "[...]"


def _column(cells: list[Any]) -> pa.Array:
    try:
        return pa.array(cells, pa.string())
    except (pa.ArrowTypeError, UnicodeError):
        return pa.array(map(_text, cells), pa.string())

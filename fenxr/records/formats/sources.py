"""From what the user passed to a list of tables."""

from __future__ import annotations

import glob
import hashlib
import os
from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping
from functools import cache
from pathlib import Path, PurePath
from typing import Any

import pandas as pd
from dask import is_dask_collection

from fenxr.records import names
from fenxr.records.formats import encodings, foreign, json_tables, omx, streams
from fenxr.records.formats.json_walk import Document, is_json
from fenxr.records.formats.matrix_frames import named_frames, sided
from fenxr.records.formats.remote import Download, Downloads
from fenxr.records.formats.table import Table, partition
from fenxr.records.formats.text import Text
from fenxr.records.formats.typed import Frame, Parquet
from fenxr.records.formats.unpacking import File, Scratch, Unpacker, is_table, reporting_damage
from fenxr.records.formats.workbook import sheets
from fenxr.store.urls import shown

_HEAD_BYTES = 2**16
#: Files with these endings are more often something else than records.
_SELDOM_RECORDS = {".log", ".dat", ".json", ".geojson"}


class Sources:
    """Opens paths, globs, folders, archives, URLs and DataFrames."""

    def __init__(self, encoding: str | None, named: Collection[str]) -> None:
        self._encoding, self._named = encodings.checked(encoding), named
        self._paths: set[str] = set()
        self._copies, self._scratch = _SameBytes(), Scratch()
        self._downloads = Downloads(self._scratch)
        #: Files in folders and archives that are not tables by their names.
        self._passed: list[str] = []
        #: Tables that are read only if there is no other.
        self._unlikely: list[Table] = []
        #: The bytes of the files on disk.
        self.size = 0
        #: Files that were left out because they are not tables or are copies.
        self.skipped: list[str] = []
        #: Given a file's name and the tables of one with its bytes: whether that is no copy.
        self.differs: Callable[[str, list[Table]], bool] = lambda original, tables: False

    def tables(self, source: Any) -> list[Table]:
        items = list(source) if isinstance(source, list | tuple | Iterator) else [source]
        tables: list[Table] = []
        if isinstance(source, Mapping):
            items, tables = [], named_frames(source)
        for number, item in enumerate(items, 1):
            if isinstance(item, pd.DataFrame) or (
                is_dask_collection(item) and hasattr(item, "columns")
            ):
                tables.append(
                    Frame(f"DataFrame {number}" if items[1:] else "the DataFrame", sided(item))
                )
            elif isinstance(item, str) and "://" in item:
                for download in self._downloads.of(item):
                    tables += self._download(download)
            elif isinstance(item, str | os.PathLike):
                for path, optional in _paths(os.fspath(item), self._passed):
                    tables += self._path(path, optional)
            else:
                raise TypeError(
                    f"Cannot read records from a {type(item).__name__}. Pass a path, a glob, a "
                    "folder, a URL, a pandas or Dask DataFrame, or a list of those."
                )
        if likely := [table for table in tables if table not in self._unlikely]:
            self.skipped += [table.name for table in self._unlikely]
            return likely
        if not tables:
            given = ", ".join(repr(shown(os.fspath(item))) for item in items) or "The list"
            kinds = sorted({PurePath(name).suffix[1:].upper() for name in self._passed} - {""})
            others = [*self.skipped[:3], *([f"{', '.join(kinds[:9])} files"] if kinds else [])]
            raise ValueError(
                f"{given} holds no table{', only ' * bool(others)}{', '.join(others)}. Give CSV, "
                "TSV, JSON, Parquet or xlsx files."
            )
        return tables

    def _path(self, path: str, optional: bool) -> list[Table]:
        if (real := os.path.realpath(path)) in self._paths:
            return []
        self._paths.add(real)
        self.size += (size := os.path.getsize(path))
        unpacker = Unpacker(path, lambda: streams.counted(path), size, self._scratch)
        return self._unpacked(unpacker, optional)

    def _download(self, file: Download) -> list[Table]:
        tables = self._unpacked(
            Unpacker(file.name, file.open, file.size, self._scratch), file.optional
        )
        if not file.whole:
            file.check_end(tables)
        return tables

    def _unpacked(self, unpacker: Unpacker, optional: bool) -> list[Table]:
        tables = []
        for file in unpacker.files(optional):
            original = self._copies.original(file)
            with reporting_damage(file.name):
                found = self._tables(file)
            if original and not self.differs(original, found):
                self.skipped.append(f"{file.name} (a copy of {original})")
                continue
            for table in found:
                table.optional = file.optional or len(found) > 1
            tables += found
        self._passed += unpacker.passed
        return tables

    def _tables(self, file: File) -> list[Table]:
        if file.format == "xlsx":
            return sheets(file.name, file.open, self._named)
        if file.format == "omx":
            return omx.matrices(file.name, file.open)
        if file.format == "parquet":
            return [Parquet(file.name, file.open)]
        with file.open() as opened:
            start = opened.read(4096)
        path = PurePath(file.name.lower())
        seldom = file.optional and not _SELDOM_RECORDS.isdisjoint(path.suffixes)
        try:
            found = self._from_text(file, start)
        except ValueError:
            # Records that are damaged must not go missing unseen.
            aside = "readme" in path.name or (seldom and not is_json(foreign.opening(start)))
            if not (file.optional and aside and ".json" not in path.suffixes):
                raise
            found = []
        if seldom:
            self._unlikely += [table for table in found if not self._named_as_records(table)]
        if not found:
            self.skipped.append(file.name)
        return found

    def _from_text(self, file: File, start: bytes) -> list[Table]:
        foreign.check(file.name, start)
        if not is_json(foreign.opening(start)):
            return [Text(file.name, file.open, self._encoding, self._named)]
        encoding = encodings.marked(start) or self._encoding or "utf-8"
        found = json_tables.tables(Document(file.name, file.open, encoding, self._named))
        if not found and not file.optional:
            raise ValueError(
                f"{file.name} is JSON without any list of records. It starts with "
                f"{foreign.opening(start)[:120]!r}. Give an array of objects, or JSON Lines."
            )
        return found

    def _named_as_records(self, table: Table) -> bool:
        """A program's log, or a file of settings, may have dates and a "source" too."""
        places = [
            name
            for name in table.header
            if names.key(name) in self._named or not names.time_part(name)
        ]
        return names.known(table.header, self._named) >= 2 and names.known(places, self._named) >= 1


class _SameBytes:
    """Finds copies before they are parsed. Only files that start alike are read to the end."""

    def __init__(self) -> None:
        self._files: dict[Hashable, list[File]] = defaultdict(list)
        self._whole = cache(_digest)

    def original(self, file: File) -> str | None:
        """Return the name of an earlier file with this content, or else remember this one."""
        with reporting_damage(file.name), file.open() as opened:
            head = hashlib.sha256(opened.read(_HEAD_BYTES)).digest()
        alike = self._files[head, frozenset(partition(file.name).items())]
        for other in alike:
            if self._whole(other) == self._whole(file):
                return other.name
        alike.append(file)
        return None


def _digest(file: File) -> bytes:
    digest = hashlib.sha256()
    with reporting_damage(file.name), file.open() as opened:
        for chunk in streams.chunks_of(opened):
            digest.update(chunk)
    return digest.digest()


def _paths(pattern: str, passed: list[str]) -> list[tuple[str, bool]]:
    """Return the files, and for each whether it only came along in a folder."""
    path = os.path.expanduser(pattern)
    matches = [path] if os.path.exists(path) else sorted(glob.glob(path, recursive=True))
    if not matches:
        raise FileNotFoundError(f"No file matches {pattern!r}. Check the path.")
    files = []
    for match in matches:
        if os.path.isdir(match):
            inside = sorted(file for file in Path(match).rglob("*") if file.is_file())
            files += [(str(file), True) for file in inside if is_table(file.relative_to(match))]
            passed += [file.name for file in inside if not is_table(file.relative_to(match))]
        elif not os.path.isfile(match):
            raise ValueError(f"{match} is a pipe or a device. Save its records to a file first.")
        elif match == path or not PurePath(match).name.startswith("~$"):
            files.append((match, False))
    return files

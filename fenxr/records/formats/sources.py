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

from fenxr.records.formats import bounds, encodings, omx, streams
from fenxr.records.formats.table import Table, partition
from fenxr.records.formats.text import Text
from fenxr.records.formats.typed import Frame, Parquet
from fenxr.records.formats.unpacking import File, Scratch, Unpacker, is_table, reporting_damage
from fenxr.records.formats.workbook import sheets

_HEAD_BYTES = 2**16


class Sources:
    """Opens paths, globs, folders, archives and DataFrames."""

    def __init__(self, encoding: str | None, named: Collection[str]) -> None:
        self._encoding, self._named = encodings.checked(encoding), named
        self._paths: set[str] = set()
        self._copies, self._scratch = _SameBytes(), Scratch()
        #: Files that were left out because they are not tables or are copies.
        self.skipped: list[str] = []
        #: Given a file's name and the tables of one with its bytes: whether that is no copy.
        self.differs: Callable[[str, list[Table]], bool] = lambda original, tables: False

    def tables(self, source: Any) -> list[Table]:
        items = list(source) if isinstance(source, list | tuple | Iterator) else [source]
        tables: list[Table] = []
        if isinstance(source, Mapping):
            items, tables = [], _named_frames(source)
        for number, item in enumerate(items, 1):
            if isinstance(item, pd.DataFrame) or (
                is_dask_collection(item) and hasattr(item, "columns")
            ):
                tables.append(
                    Frame(f"DataFrame {number}" if items[1:] else "the DataFrame", _sided(item))
                )
            elif isinstance(item, str | os.PathLike):
                for path, optional in _paths(os.fspath(item)):
                    tables += self._path(path, optional)
            else:
                raise TypeError(
                    f"Cannot read records from a {type(item).__name__}. Pass a path, a glob, a "
                    "folder, a pandas or Dask DataFrame, or a list of those."
                )
        if not tables:
            raise ValueError(f"{source!r} holds no table. Give CSV, TSV, Parquet or xlsx files.")
        return tables

    def _path(self, path: str, optional: bool) -> list[Table]:
        if (real := os.path.realpath(path)) in self._paths:
            return []
        self._paths.add(real)
        tables = []
        for file in Unpacker(path, self._scratch).files(optional):
            original = self._copies.original(file)
            with reporting_damage(file.name):
                found = self._tables(file)
            if original and not self.differs(original, found):
                self.skipped.append(f"{file.name} (a copy of {original})")
                continue
            for table in found:
                table.optional = file.optional or len(found) > 1
            tables += found
        return tables

    def _tables(self, file: File) -> list[Table]:
        if file.format == "xlsx":
            return sheets(file.name, file.open, self._named)
        if file.format == "omx":
            return omx.matrices(file.name, file.open)
        if file.format == "parquet":
            return [Parquet(file.name, file.open)]
        try:
            return [Text(file.name, file.open, self._encoding, self._named)]
        except ValueError:
            if not (file.optional and "readme" in PurePath(file.name).name.lower()):
                raise
            self.skipped.append(file.name)
            return []


def _named_frames(frames: Mapping[Any, Any]) -> list[Table]:
    """Return DataFrames as the sheets of a workbook, whose names may date them."""
    if not all(isinstance(frame, pd.DataFrame) for frame in frames.values()):
        raise TypeError(
            "Cannot read records from a dict of anything but pandas DataFrames. Pass a path, a "
            "glob, a folder, a pandas or Dask DataFrame, or a list of those."
        )
    return [Frame(f"the dict, sheet {str(key)!r}", _sided(frame)) for key, frame in frames.items()]


def _sided(frame: Any) -> Any:
    """Name an index that holds a matrix's origins, so that it stands as a column."""
    if isinstance(frame, pd.DataFrame) and frame.index.names == [None] and len(frame) > 1:
        labelled = not isinstance(frame.index, pd.RangeIndex | pd.DatetimeIndex)
        if (
            labelled
            and len(frame) <= bounds.COLUMNS
            and frame.select_dtypes("number").shape == frame.shape
        ):
            if frame.index.dtype.kind not in "iu" or {*frame.index} == {*frame.columns}:
                return frame.rename_axis(index="origin")
    return frame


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


def _paths(pattern: str) -> list[tuple[str, bool]]:
    """Return the files, and for each whether it only came along in a folder."""
    if "://" in pattern:
        raise ValueError(
            f"{pattern!r} is not a local path. Download it, or pass a Dask DataFrame that reads it."
        )
    path = os.path.expanduser(pattern)
    matches = [path] if os.path.exists(path) else sorted(glob.glob(path, recursive=True))
    if not matches:
        raise FileNotFoundError(f"No file matches {pattern!r}. Check the path.")
    files = []
    for match in matches:
        if os.path.isdir(match):
            inside = sorted(file for file in Path(match).rglob("*") if file.is_file())
            files += [(str(file), True) for file in inside if is_table(file.relative_to(match))]
        elif not os.path.isfile(match):
            raise ValueError(f"{match} is a pipe or a device. Save its records to a file first.")
        elif match == path or not PurePath(match).name.startswith("~$"):
            files.append((match, False))
    return files

"""From what the user passed to a list of tables."""

from __future__ import annotations

import bz2
import glob
import gzip
import lzma
import os
import zipfile
import zlib
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path, PurePath
from typing import IO, Any
from xml.etree.ElementTree import ParseError

import pandas as pd
import pyarrow as pa
from dask import is_dask_collection

from fenxr.io.records.table import Table
from fenxr.io.records.text import Opener, Text
from fenxr.io.records.typed import Frame, Parquet, sheets

_PACKINGS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh9": bz2.open, b"\xfd7zXZ": lzma.open}
_SUFFIXES = {".csv", ".tsv", ".tab", ".txt", ".parquet", ".parq", ".pq", ".xlsx", ".xlsm", ".zip"}
_DAMAGE = (EOFError, zipfile.BadZipFile, zlib.error, lzma.LZMAError, pa.ArrowException, ParseError)


@contextmanager
def reporting_damage(name: str) -> Iterator[None]:
    """Name the file when a library cannot read it."""
    try:
        yield
    except (*_DAMAGE, OSError) as error:
        if isinstance(error, OSError) and error.errno is not None:
            raise
        raise ValueError(
            f"{name} cannot be read ({error}). It may be damaged or cut short: get it again."
        ) from error


class Sources:
    """Opens paths, globs, folders, archives and DataFrames."""

    def __init__(self, encoding: str | None, named: Collection[str]) -> None:
        self._encoding, self._named = encoding, named
        self._paths: set[str] = set()
        #: By base name and size: each file's name, opener, and whether an archive holds it.
        self._files: dict[tuple[str, int], list[tuple[str, Opener, bool]]] = {}
        #: Files that were left out because they are not tables or are copies.
        self.skipped: list[str] = []

    def tables(self, source: Any) -> list[Table]:
        items = list(source) if isinstance(source, list | tuple | Iterator) else [source]
        tables: list[Table] = []
        for number, item in enumerate(items, 1):
            if isinstance(item, pd.DataFrame) or (
                is_dask_collection(item) and hasattr(item, "columns")
            ):
                tables.append(Frame(f"DataFrame {number}" if items[1:] else "the DataFrame", item))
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
        opener = partial(_open_file, path)
        if self._is_copy(path, os.path.getsize(path), opener, False):
            return []
        return self._file(path, opener, optional)

    def _file(self, name: str, opener: Opener, optional: bool) -> list[Table]:
        """Open a file by what it starts with, whatever it is called."""
        with reporting_damage(name):
            with opener() as file:
                start = file.read(8)
            if start.startswith(b"PK") and start[2:4] in (b"\3\4", b"\5\6"):
                return self._archive(name, opener, optional)
            for mark, unpack in _PACKINGS.items():
                if start.startswith(mark):
                    return self._file(name, partial(_open_packed, opener, unpack), optional)
            if start.startswith(b"\xd0\xcf\x11\xe0"):
                raise ValueError(f"{name} is an old or locked Excel file. Save it as xlsx or CSV.")
            try:
                table = (
                    Parquet(name, opener)
                    if start.startswith(b"PAR1")
                    else Text(name, opener, self._encoding, self._named)
                )
            except ValueError:
                if not (optional and "readme" in PurePath(name).name.lower()):
                    raise
                self.skipped.append(name)
                return []
        table.optional = optional
        return [table]

    def _archive(self, name: str, opener: Opener, optional: bool) -> list[Table]:
        with opener() as file, zipfile.ZipFile(file) as archive:
            members = sorted(archive.infolist(), key=lambda member: member.filename)
        if any(member.filename == "xl/workbook.xml" for member in members):
            tables = sheets(name, opener, self._named)
            for table in tables:
                table.optional = optional or len(tables) > 1
            return tables
        tables = []
        for member in members:
            if member.is_dir() or not _is_table(PurePath(member.filename)):
                continue
            inner, title = partial(_open_member, opener, member), f"{name}/{member.filename}"
            if member.flag_bits & 1 or member.compress_type not in (0, 8, 12, 14):
                raise ValueError(f"{title} is locked, or packed in a rare way. Unpack it first.")
            if not self._is_copy(title, member.file_size, inner, True):
                tables += self._file(title, inner, True)
        return tables

    def _is_copy(self, name: str, size: int, opener: Opener, packed: bool) -> bool:
        """Notice an archive that was unpacked beside itself, whose trips would count twice."""
        alike = self._files.setdefault((PurePath(name).name, size), [])
        for other, its_opener, its_packed in alike:
            with reporting_damage(name):
                if (packed or its_packed) and _checksum(opener) == _checksum(its_opener):
                    self.skipped.append(f"{name} (a copy of {other})")
                    return True
        alike.append((name, opener, packed))
        return False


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
            files += [(str(file), True) for file in inside if _is_table(file.relative_to(match))]
        elif not os.path.isfile(match):
            raise ValueError(f"{match} is a pipe or a device. Save its records to a file first.")
        elif match == path or not PurePath(match).name.startswith("~$"):
            files.append((match, False))
    return files


def _is_table(path: PurePath) -> bool:
    if any(part.startswith((".", "__MACOSX", "_temporary", "~$")) for part in path.parts):
        return False
    if path.suffix.lower() in (".gz", ".bz2", ".xz"):
        path = path.with_suffix("")
    return path.suffix.lower() in _SUFFIXES


def _checksum(opener: Opener) -> int:
    total = 0
    with opener() as file:
        while block := file.read(2**22):
            total = zlib.crc32(block, total)
    return total


def _open_file(path: str) -> IO[bytes]:
    return open(path, "rb")


@contextmanager
def _open_packed(opener: Opener, unpack: Any) -> Iterator[IO[bytes]]:
    with opener() as file, unpack(file) as unpacked:
        yield unpacked


@contextmanager
def _open_member(opener: Opener, member: zipfile.ZipInfo) -> Iterator[IO[bytes]]:
    with ExitStack() as stack:
        archive = stack.enter_context(zipfile.ZipFile(stack.enter_context(opener())))
        yield stack.enter_context(archive.open(member))

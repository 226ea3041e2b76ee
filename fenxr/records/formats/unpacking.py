"""From a file on disk to the plain files inside its archives and compressions."""

from __future__ import annotations

import io
import lzma
import os
import re
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import PurePath
from typing import IO, Any, NamedTuple
from xml.etree.ElementTree import ParseError

import pyarrow as pa

from fenxr.records.formats import bounds, foreign, streams
from fenxr.records.formats.bounds import PastLimit, size_text
from fenxr.records.formats.streams import Chunks
from fenxr.records.formats.table import Opener

_PACKINGS = {
    rb"\x1f\x8b": streams.from_gzip,
    rb"BZh[1-9](1AY&SY|\x17rE8P\x90)": streams.from_bzip2,
    rb"\xfd7zXZ": streams.from_xz,
}
_UNREAD = {
    rb"\x28\xb5\x2f\xfd": "Zstandard",
    rb"\x04\x22\x4d\x18": "LZ4",
    rb"7z\xbc\xaf": "7-Zip",
    rb"Rar!\x1a": "RAR",
    rb"(?s).{257}ustar(\0|  \0)": "tar",
}
_SUFFIXES = {".csv", ".tsv", ".tab", ".txt", ".parquet", ".parq", ".pq", ".xlsx", ".xlsm", ".zip"}
_SUFFIXES |= {".omx", ".json", ".jsonl", ".ndjson", ".geojson"}
_SUFFIXES |= {".edges", ".edgelist", ".log", ".dat"}
_DAMAGE = (
    *(EOFError, zipfile.BadZipFile, zlib.error, lzma.LZMAError, pa.ArrowException, ParseError),
    *(NotImplementedError, OverflowError, UnicodeDecodeError),
)
_UNPACK = "If it does hold records, unpack it first."


class File(NamedTuple):
    name: str
    open: Opener
    #: "text", "parquet" or "xlsx". Only text may be a stream that cannot seek.
    format: str
    #: Whether it came along in a folder or archive.
    optional: bool


@contextmanager
def reporting_damage(name: str) -> Iterator[None]:
    """Name the file when a library cannot read it."""
    try:
        yield
    except (*_DAMAGE, OSError) as error:
        if isinstance(error, MemoryError) or getattr(error, "errno", None) is not None:
            raise
        if isinstance(error, lzma.LZMAError) and "Memory usage limit" in str(error):
            limit = size_text(bounds.DICTIONARY_BYTES)
            raise PastLimit(name, "declares too large a dictionary", limit, _UNPACK) from None
        raise ValueError(
            f"{name} cannot be read ({error}). It may be damaged or cut short: get it again."
        ) from error


def is_table(path: PurePath) -> bool:
    if any(part.startswith((".", "__MACOSX", "_temporary", "~$")) for part in path.parts):
        return False
    while path.suffix.lower() in (".gz", ".bz2", ".xz"):
        path = path.with_suffix("")
    return path.suffix.lower() in _SUFFIXES


def is_packed(start: bytes) -> bool:
    return start.startswith(b"PK\3\4") or any(re.match(mark, start) for mark in _PACKINGS)


def check_member(name: str, member: zipfile.ZipInfo) -> None:
    if member.flag_bits & 1 or member.compress_type not in streams.ZIP_METHODS:
        raise ValueError(f"{name} is locked, or packed in a rare way. Unpack it first.")


class Scratch:
    """One nameless temporary file, for downloads and for packed files that need to seek."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(2**24)  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    @contextmanager
    def adding(self) -> Iterator[tuple[IO[bytes], Opener]]:
        """Yield the file to write to, and what opens the new part once that is done."""
        start = self._file.seek(0, os.SEEK_END)
        yield self._file, lambda: streams.window(self._file, start, end - start)
        end = self._file.tell()

    def keep(self, opener: Opener) -> Opener:
        start = end = self._file.seek(0, os.SEEK_END)
        with opener() as file:
            for chunk in streams.chunks_of(file):
                self._file.seek(end)  # the file being unpacked may lie here too
                end += self._file.write(chunk)
        return lambda: streams.window(self._file, start, end - start)


class Unpacker:
    """Opens one file. All that it holds, at any depth, shares one allowance."""

    def __init__(self, path: str, opener: Opener, size: int, scratch: Scratch) -> None:
        self._path, self._open, self._scratch = path, opener, scratch
        self._room = bounds.FREE_BYTES + bounds.RATIO * size
        self._members = 0
        #: The files in its archives that are not tables by their names.
        self.passed: list[str] = []

    def files(self, optional: bool) -> list[File]:
        return self._files(self._path, self._open, optional, 0)

    def _files(self, name: str, opener: Opener, optional: bool, depth: int) -> list[File]:
        """Open a file by what it starts with, whatever it is called."""
        if depth > bounds.LAYERS:
            what = "has archives or compressions nested too deeply, or holds itself"
            raise PastLimit(self._path, what, f"{bounds.LAYERS} layers", _UNPACK)
        with reporting_damage(name):
            with opener() as file:
                start = file.read(512)
            for mark, unpack in _PACKINGS.items():
                if re.match(mark, start):
                    return self._files(name, self._layer(opener, unpack), optional, depth + 1)
            for mark, kind in _UNREAD.items():
                if re.match(mark, start):
                    raise ValueError(f"{name} is packed with {kind}. Unpack it first.")
            if start.startswith(b"\xd0\xcf\x11\xe0"):
                raise ValueError(f"{name} is an old or locked Excel file. Save it as xlsx or CSV.")
            if start.startswith(b"\x89HDF"):
                return [
                    File(name, self._scratch.keep(opener) if depth else opener, "omx", optional)
                ]
            if not start.startswith((b"PK\3\4", b"PK\5\6", b"PAR1")):
                return [File(name, opener, "text", optional)]
            opener = self._scratch.keep(opener) if depth else opener
            if start.startswith(b"PAR1"):
                return [File(name, opener, "parquet", optional)]
            return self._archive(name, opener, optional, depth)

    def _archive(self, name: str, opener: Opener, optional: bool, depth: int) -> list[File]:
        with opener() as file, zipfile.ZipFile(_Listing(name, file)) as archive:
            members = sorted(archive.infolist(), key=lambda member: member.filename)
        self._members += len(members)
        if self._members > bounds.MEMBERS:
            raise PastLimit(self._path, "holds too many files", f"{bounds.MEMBERS:,}", _UNPACK)
        if any(member.filename == "xl/workbook.xml" for member in members):
            return [File(name, opener, "xlsx", optional)]
        # `is_dir` fails on a member without a name.
        members = [member for member in members if member.filename and not member.is_dir()]
        listed = [member.filename for member in members]
        members = [member for member in members if is_table(PurePath(member.filename))]
        if not members:
            self.passed += listed
            if not optional:
                foreign.check_archive(name, listed)
        self._spend(sum(member.file_size for member in members))
        files = []
        for member in members:
            check_member(title := f"{name}/{member.filename}", member)
            if member.file_size > bounds.FREE_BYTES + bounds.RATIO * member.compress_size:
                raise self._too_large()
            inner = partial(_open, opener, partial(streams.from_zip, member=member))
            files += self._files(title, inner, True, depth + 1)
        return files

    def _layer(self, opener: Opener, unpack: Callable[[IO[bytes]], Chunks]) -> Opener:
        """Open a compression, which declares no size and so is measured as it is read."""
        spent = 0

        def measured(file: IO[bytes]) -> Chunks:
            nonlocal spent
            size = 0
            for chunk in unpack(file):
                size += len(chunk)
                if size > bounds.FREE_BYTES + bounds.RATIO * file.tell():
                    raise self._too_large()
                self._spend(max(size - spent, 0))
                spent = max(size, spent)
                yield chunk

        return partial(_open, opener, measured)

    def _spend(self, size: int) -> None:
        self._room -= size
        if self._room < 0:
            raise self._too_large()

    def _too_large(self) -> PastLimit:
        limit = f"{size_text(bounds.FREE_BYTES)} and {bounds.RATIO:,} times its packed size"
        return PastLimit(self._path, "unpacks to far more than records do", limit, _UNPACK)


class _Listing(io.RawIOBase):
    """An archive for `ZipFile`, which reads the list of members in one piece."""

    def __init__(self, name: str, file: IO[bytes]) -> None:
        self._name, self._file = name, file

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._file.seek(offset, whence)

    def read(self, size: int = -1) -> Any:
        if size > bounds.PIECE_BYTES:
            what = f"declares a list of files of {size_text(size)}"
            raise PastLimit(self._name, what, size_text(bounds.PIECE_BYTES), _UNPACK)
        return self._file.read(size)


@contextmanager
def _open(opener: Opener, unpack: Callable[[IO[bytes]], Chunks]) -> Iterator[IO[bytes]]:
    with opener() as file, streams.stream(unpack(file)) as unpacked:
        yield unpacked

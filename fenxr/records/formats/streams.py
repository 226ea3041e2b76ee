"""Compressed bytes as streams that never unpack more than they are asked for."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator
from typing import IO, Any

from fenxr.progress.stages import current
from fenxr.records.formats import bounds

Chunks = Iterator[bytes]

_CHUNK = 2**16
ZIP_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA)


def stream(chunks: Chunks) -> IO[bytes]:
    return io.BufferedReader(_Joined(chunks))


def window(file: IO[bytes], start: int, size: int) -> IO[bytes]:
    """Return a part of a file as a file. Closing it leaves the whole open."""
    return io.BufferedReader(_Window(file, start, size))


def counted(path: str) -> IO[bytes]:
    """Open a file whose bytes, as they are read, are the progress of the current stage."""
    return io.BufferedReader(_Counted(path))


def chunks_of(file: IO[bytes] | io.BufferedIOBase) -> Chunks:
    return iter(lambda: file.read(_CHUNK), b"")


def from_gzip(file: IO[bytes]) -> Chunks:
    with gzip.open(file) as unpacked:
        yield from chunks_of(unpacked)


def from_bzip2(file: IO[bytes]) -> Chunks:
    return _unpacked(chunks_of(file), bz2.BZ2Decompressor)


def from_xz(file: IO[bytes]) -> Chunks:
    return _unpacked(chunks_of(file), _lzma)


def from_zip(file: IO[bytes], member: zipfile.ZipInfo) -> Chunks:
    """Yield a member. `ZipFile.open` would unpack bzip2 and LZMA without a bound."""
    file.seek(max(member.header_offset, 0))
    header = file.read(30)
    if member.header_offset < 0 or len(header) < 30 or not header.startswith(b"PK\3\4"):
        raise zipfile.BadZipFile(f"{member.filename} is not where the archive says")
    start = member.header_offset + 30 + sum(struct.unpack("<HH", header[26:]))
    packed = window(file, start, member.compress_size)
    if member.compress_type == zipfile.ZIP_BZIP2:
        chunks = from_bzip2(packed)
    elif member.compress_type == zipfile.ZIP_LZMA:
        chunks = _unpacked(_as_lzma_file(packed, member), _lzma)
    else:
        yield from chunks_of(zipfile.ZipExtFile(packed, "r", member))
        return
    size = checksum = 0
    for chunk in chunks:
        size, checksum = size + len(chunk), zlib.crc32(chunk, checksum)
        if size > member.file_size:
            break
        yield chunk
    if (size, checksum) != (member.file_size, member.CRC):
        raise zipfile.BadZipFile(f"{member.filename} has a wrong size or checksum")


def _lzma() -> lzma.LZMADecompressor:
    return lzma.LZMADecompressor(memlimit=bounds.DICTIONARY_BYTES + 2**20)


def _as_lzma_file(packed: IO[bytes], member: zipfile.ZipInfo) -> Chunks:
    """Swap zip's header for that of a .lzma file: five bytes of settings, then the size."""
    has_end_mark = member.flag_bits & 2
    size = b"\xff" * 8 if has_end_mark else struct.pack("<Q", member.file_size)
    yield packed.read(9)[4:] + size
    yield from chunks_of(packed)


def _unpacked(packed: Chunks, start: Callable[[], Any]) -> Chunks:
    """Yield every stream. `bz2.open` and `lzma.open` stop in silence at padding or damage."""
    unpacker = None
    for data in packed:
        while True:
            if unpacker is None:
                if not (data := data.lstrip(b"\0")):
                    break
                unpacker = start()
            yield unpacker.decompress(data, _CHUNK)
            data = b""
            if unpacker.eof:
                data, unpacker = unpacker.unused_data, None
            elif unpacker.needs_input:
                break
    if unpacker is not None:
        raise EOFError("it ends before its compressed data does")


class _Counted(io.FileIO):
    def readinto(self, buffer: Any) -> int:
        current().advance(count := super().readinto(buffer) or 0)
        return count


class _Joined(io.RawIOBase):
    def __init__(self, chunks: Chunks) -> None:
        self._chunks, self._rest, self._at = filter(None, chunks), memoryview(b""), 0

    def readable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._at

    def readinto(self, buffer: Any) -> int:
        self._rest = self._rest or memoryview(next(self._chunks, b""))
        count = min(len(buffer), len(self._rest))
        buffer[:count], self._rest = self._rest[:count], self._rest[count:]
        self._at += count
        return count


class _Window(io.RawIOBase):
    def __init__(self, file: IO[bytes], start: int, size: int) -> None:
        self._file, self._start, self._size, self._at = file, start, size, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        if (at := offset + (0, self._at, self._size)[whence]) < 0:
            raise OSError("a position lies before its start")
        self._at = at
        return at

    def readinto(self, buffer: Any) -> int:
        self._file.seek(self._start + self._at)
        data = self._file.read(max(0, min(len(buffer), self._size - self._at)))
        buffer[: len(data)] = data
        self._at += len(data)
        return len(data)

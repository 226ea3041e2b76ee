"""Enough of Thrift's compact protocol to read the sizes in Parquet's footer and page headers."""

from __future__ import annotations

import os
from typing import IO, Any

_TRUE, _FALSE, _BYTE, _I16, _I32, _I64, _DOUBLE, _BINARY, _LIST, _SET, _MAP, _STRUCT = range(1, 13)
_DEPTH = 16


def struct(file: IO[bytes], depth: int = 0) -> dict[int, Any]:
    """Return the fields by number. All but integers, lists and structs are None."""
    fields: dict[int, Any] = {}
    field = 0
    while head := _byte(file):
        field = field + (head >> 4) if head >> 4 else _signed(file)
        if head & 15 not in (_TRUE, _FALSE):  # a field's truth is in its head
            fields[field] = _value(file, head & 15, depth + 1)
    return fields


def get(fields: Any, number: int, kind: type, default: Any = None) -> Any:
    """Return a field that a sound file has, of this kind."""
    value = fields.get(number, default) if isinstance(fields, dict) else None
    if not isinstance(value, kind) or (isinstance(value, int) and value < 0):
        raise OSError("a header lacks a size or a position")
    return value


def _value(file: IO[bytes], kind: int, depth: int) -> Any:
    if _I16 <= kind <= _I64:
        return _signed(file)
    if kind == _STRUCT and depth < _DEPTH:
        return struct(file, depth)
    if kind in (_LIST, _SET) and depth < _DEPTH:
        head = _byte(file)
        count = _unsigned(file) if head >> 4 == 15 else head >> 4
        if count < 2**20:
            return [_value(file, head & 15, depth + 1) for _ in range(count)]
    if kind == _BINARY:
        file.seek(_unsigned(file) % 2**32, os.SEEK_CUR)
    elif kind in (_TRUE, _FALSE, _BYTE, _DOUBLE):
        file.seek(8 if kind == _DOUBLE else 1, os.SEEK_CUR)
    else:
        raise OSError("a header is not valid")
    return None


def _byte(file: IO[bytes]) -> int:
    if not (byte := file.read(1)):
        raise EOFError("it ends inside a header")
    return byte[0]


def _unsigned(file: IO[bytes]) -> int:
    number = 0
    for shift in range(0, 70, 7):
        byte = _byte(file)
        number |= (byte & 127) << shift
        if byte < 128:
            break
    return number


def _signed(file: IO[bytes]) -> int:
    number = _unsigned(file)
    return (number >> 1) ^ -(number & 1)

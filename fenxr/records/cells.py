"""Small steps on Arrow columns that the parsers share."""

from __future__ import annotations

import datetime as dt
import unicodedata

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fenxr.numerics.passes import Array


def plain(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    """Return one contiguous array, with text of any kind as strings."""
    if isinstance(column, pa.ChunkedArray):
        column = column.combine_chunks()
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    kind = column.type
    if pa.types.is_decimal(kind):
        return column.cast(pa.string())
    if is_number(column) or pa.types.is_temporal(kind):
        return column.cast(pa.float32()) if pa.types.is_float16(kind) else column
    return (column.cast(pa.int8()) if pa.types.is_boolean(kind) else column).cast(pa.string())


def as_text(cell: object) -> str:
    if isinstance(cell, dt.timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return "" if cell is None else str(cell)


def is_number(column: pa.Array) -> bool:
    return bool(pa.types.is_integer(column.type) or pa.types.is_floating(column.type))


def distinct(column: pa.Array) -> tuple[pa.Array, Array]:
    """Return the distinct values, null among them, and each row's place in those."""
    encoded = pc.dictionary_encode(column, null_encoding="encode")
    return encoded.dictionary, encoded.indices.to_numpy()


def trimmed(column: pa.Array) -> pa.Array:
    """Return text without padding, and with full-width digits and odd spaces made plain."""
    column = column.fill_null("")
    if pc.all(pc.string_is_ascii(column)).as_py() is False:
        column = pa.array([unicodedata.normalize("NFKC", text) for text in column.to_pylist()])
    return pc.utf8_trim(column, ' \t\0"\ufeff\u200b')


def floats(column: pa.Array) -> Array:
    """Return numbers, or text that is numbers or empty, with NaN for what is missing."""
    if not is_number(column):
        column = pc.if_else(pc.equal(column, ""), None, column)
    return column.cast(pa.float64(), safe=False).fill_null(np.nan).to_numpy()


def matching(column: pa.Array, pattern: str) -> Array:
    found = pc.match_substring_regex(column, pattern).fill_null(False)
    return found.to_numpy(zero_copy_only=False)


def groups(column: pa.Array, pattern: str) -> dict[str, pa.Array]:
    """Return the named groups of `pattern`, which are empty where it does not match."""
    found = pc.extract_regex(column, pattern)
    parts = zip(found.type, found.flatten(), strict=True)
    return {field.name: part.fill_null("") for field, part in parts}

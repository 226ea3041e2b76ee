"""Which columns hold a position, and the numbers in them."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fenxr.numerics.passes import Array
from fenxr.records import ends
from fenxr.records.cells import floats, is_number
from fenxr.records.formats.table import Table
from fenxr.records.nodes import is_marker
from fenxr.records.words import meaning

#: A latitude's column and a longitude's, or one column with both.
Point = tuple[int, ...]

_NUMBER = r"[-+]?\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?"
_FRACTION = r"[-+]?\d+\.\d+|[-+]?\d+,\d+|0"
_CELLS = (
    rf"(?i)^\s*(?:SRID=\d+;)?POINT ?Z?\s*\(\s*(?P<x>{_NUMBER})\s+(?P<y>{_NUMBER})[^)]*\)\s*$",
    rf'^\s*\{{.*"coordinates":\s*\[\s*(?P<x>{_NUMBER})\s*,\s*(?P<y>{_NUMBER}).*\}}\s*$',
    rf"^\s*[(\[]\s*(?P<y>{_NUMBER})\s*[,; ]\s*(?P<x>{_NUMBER})\s*[)\]]\s*$",
    rf"^\s*(?P<y>{_FRACTION})\s*[,; ]\s*(?P<x>{_FRACTION})\s*$",
)
_AXES = {"latitude": {"y", "ycoord", "northing"}, "longitude": {"x", "xcoord", "easting"}}


def point_of(table: Table, role: str) -> Point | None:
    """Return the columns with the position of a trip's origin or destination."""
    own = [at for at in range(len(table.header)) if _role(table, at) == role]
    return point_among(own, table.header, table.cells)


def point_among(
    columns: Sequence[int], header: Sequence[str], cells: Callable[[int], list[str]]
) -> Point | None:
    for fits in (_says, _abbreviates):
        lats, lons = (
            [at for at in columns if fits(header[at], axis) and _holds_numbers(cells(at))]
            for axis in _AXES
        )
        if pairs := [(y, x) for y in lats for x in lons if y != x]:
            # Of a station's position and the vehicle's own, never one half of each.
            return min(pairs, key=lambda pair: len(_rest(header[pair[0]]) ^ _rest(header[pair[1]])))
    return next(((at,) for at in columns if holds_points(cells(at))), None)


def holds_points(cells: Sequence[str]) -> bool:
    found = sum(any(re.match(form, cell) for form in _CELLS) for cell in cells[:20] if cell[3:])
    return 2 * found > len(cells[:20])


def read_points(columns: Sequence[pa.Array]) -> tuple[Array, Array]:
    """Return latitudes and longitudes, which are NaN where a cell has none.

    >>> lat, lon = read_points([pa.array(["POINT (4.5 50.1)", "(50.2, 4.6)", "?"])])
    >>> lat.tolist(), lon.tolist()
    ([50.1, 50.2, nan], [4.5, 4.6, nan])
    """
    if len(columns) == 2:
        return _numbers(columns[0]), _numbers(columns[1])
    coded = columns[0].cast(pa.string()).fill_null("").dictionary_encode()
    both = np.full((2, len(coded.dictionary)), np.nan)
    for form in _CELLS:
        if len(left := np.flatnonzero(np.isnan(both[0]))):
            parts = pc.extract_regex(coded.dictionary.take(left), form)
            both[:, left] = [_numbers(pc.struct_field(parts, axis)) for axis in "yx"]
    lat, lon = both[:, coded.indices.to_numpy()]
    return lat, lon


def on_globe(lat: Array, lon: Array) -> Array:
    """Return which points are degrees. A receiver without a fix writes 0, 0."""
    return (np.abs(lat) <= 90) & (np.abs(lon) <= 180) & ((lat != 0) | (lon != 0))


def _holds_numbers(cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells if not is_marker(cell)]
    return not filled or bool(np.isfinite(_numbers(pa.array(filled, pa.string()))).mean() > 0.5)


def _numbers(column: pa.Array) -> Array:
    if is_number(column):
        return floats(column)
    column = column.cast(pa.string())
    with suppress(pa.ArrowInvalid):
        floats(column[:100])  # a cast is slow to fail, so try a few first
        return floats(column)
    text = pc.replace_substring(pc.utf8_trim(column, " \t°'"), "\u2212", "-")
    valid = pc.match_substring_regex(text, f"^{_NUMBER}$")
    return floats(pc.if_else(valid, pc.replace_substring(text, ",", "."), None))


def _role(table: Table, at: int) -> str | None:
    """Return the end that a column is of. Beside a latitude, even "from" or "1" tells it."""
    if role := ends.role_of(table, at):
        return role
    words = set(_words(table.header[at]))
    marks = {"start": {"o", "1", "in", "on", "from"}, "end": {"d", "2", "out", "off", "to"}}
    for role, (side, own) in zip(ends.ROLES, marks.items(), strict=True):
        if own & words or any(meaning(word).only(side) for word in words if word[2:]):
            return role
    return None


def _words(name: str) -> list[str]:
    words = re.findall(r"[^\W\d_]+|\d+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).lower())
    if len(words) == 1 and words[0][-1] in "xy" and meaning(words[0][:-1]).only("start", "end"):
        return [words[0][:-1], words[0][-1]]  # "startx"
    return words


def _says(name: str, axis: str) -> bool:
    return meaning(name).has(axis)


def _abbreviates(name: str, axis: str) -> bool:
    # "Fecha y hora" is Spanish, and "station_id_x" comes of a merge in pandas.
    other = meaning(name).has("date", "time", "hour", "id", "code", "number", "name")
    return bool(_AXES[axis] & {*_words(name)}) and not other


def _rest(name: str) -> set[str]:
    return {word for word in _words(name) if not meaning(word).has(*_AXES)}

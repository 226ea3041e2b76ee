"""Single labels, names and attrs as JSON. What JSON lacks is a list that starts with its kind."""

from __future__ import annotations

import datetime
import decimal
import fractions
import uuid
from typing import Any

import numpy as np
import pandas as pd

from fenxr.labels.axes import is_cftime
from fenxr.store import zones

#: The kinds that their own text restores.
_TEXTUAL = {
    "decimal": decimal.Decimal,
    "fraction": fractions.Fraction,
    "uuid": uuid.UUID,
    "complex": complex,
}
_COLLECTIONS = {"tuple": tuple, "list": list, "set": set, "frozenset": frozenset}


def tagged(value: Any) -> Any:
    """Return JSON from which `untagged` makes an equal value, or raise a TypeError."""
    match value:
        case _ if value is pd.NA or value is pd.NaT:
            return ["missing", str(value)]
        case np.ndarray() | np.generic() if value.dtype.kind in "biufmM" and value.itemsize <= 8:
            numbers = value.astype(np.int64) if value.dtype.kind in "mM" else value
            kind = "array" if isinstance(value, np.ndarray) else "scalar"
            return [kind, value.dtype.str, value.shape, *numbers.ravel().tolist()]
        case np.ndarray() if value.dtype.kind in "OSU":
            return ["array", value.dtype.str, value.shape, *map(tagged, value.ravel().tolist())]
        case str() | int() | float() | None:
            return value
        case dict():
            return ["dict", *([tagged(key), tagged(part)] for key, part in value.items())]
        case bytes():
            return ["bytes", value.hex()]
        case pd.Interval():
            return ["interval", tagged(value.left), tagged(value.right), value.closed]
        case pd.Period():
            return ["period", value.ordinal, value.freqstr]
        case pd.Timedelta():
            return ["timedelta", tagged(value.to_timedelta64())]
        case datetime.timedelta():
            return ["duration", value.days, value.seconds, value.microseconds]
        case pd.Timestamp():
            return ["timestamp", tagged(value.to_datetime64()), zones.describe(value.tz)]
        case datetime.datetime():
            return ["pydatetime", tagged(pd.Timestamp(value))]
        case datetime.date() | datetime.time():
            return ["date" if isinstance(value, datetime.date) else "time", value.isoformat()]
        case _ if is_cftime(value):
            fields = *value.timetuple()[:6], value.microsecond
            return ["cftime", value.calendar, value.has_year_zero, *fields]
    for kind, collection in _COLLECTIONS.items():
        if isinstance(value, collection):
            return [kind, *map(tagged, value)]
    for kind, textual in _TEXTUAL.items():
        if isinstance(value, textual):
            return [kind, str(value)]
    raise TypeError(
        f"{value!r} is of type {type(value).__name__}. Use text, numbers, dates or times instead"
    )


def untagged(value: Any) -> Any:
    match value:
        case ["missing", text]:
            return pd.NaT if text == "NaT" else pd.NA
        case ["array" | "scalar" as kind, dtype, shape, *parts]:
            array = np.fromiter(map(untagged, parts), object).astype(dtype).reshape(shape)
            return array if kind == "array" else array[()]
        case ["dict", *pairs]:
            return {untagged(key): untagged(part) for key, part in pairs}
        case ["bytes", text]:
            return bytes.fromhex(text)
        case ["interval", left, right, closed]:
            return pd.Interval(untagged(left), untagged(right), closed)
        case ["period", start, freq]:
            return pd.Period(freq=freq, **{"value" if isinstance(start, str) else "ordinal": start})
        case ["timedelta", length]:
            return pd.Timedelta(untagged(length))
        case ["duration", *parts]:
            return datetime.timedelta(*parts)
        case ["timestamp", instant, zone]:
            stamp = pd.Timestamp(untagged(instant))
            return stamp.tz_localize("UTC").tz_convert(zones.restore(zone)) if zone else stamp
        case ["pydatetime", stamp]:
            return untagged(stamp).to_pydatetime()
        case ["datetime", text]:  # Of format version 1, as is a period that starts at a text.
            return pd.Timestamp(text)
        case ["date" | "time" as kind, text]:
            return getattr(datetime, kind).fromisoformat(text)
        case ["cftime", calendar, has_year_zero, *fields]:
            import cftime

            own: Any = type(cftime.num2date(0, "days since 2000-01-01", calendar))
            return own(*fields, has_year_zero=has_year_zero)
        case [kind, *parts] if kind in _COLLECTIONS:
            return _COLLECTIONS[kind](map(untagged, parts))
        case [kind, text]:
            return _TEXTUAL[kind](text)
    return value


def tagged_attrs(attrs: dict) -> Any:
    """Return attrs as `tagged` does. They stop no fit: a value of no known kind becomes text."""
    return ["dict", *([_lenient(key), _lenient(value)] for key, value in attrs.items())]


def _lenient(value: Any) -> Any:
    try:
        return tagged(value)
    except TypeError:
        if isinstance(value, list | tuple):
            return ["list" if isinstance(value, list) else "tuple", *map(_lenient, value)]
        return tagged_attrs(value) if isinstance(value, dict) else str(value)

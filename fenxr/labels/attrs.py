"""Attrs that stay dicts for a program and for Zarr, and that netCDF can hold too."""

from __future__ import annotations

import json
import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

#: The attrs of `from_records` that netCDF returns in another form.
_DICTS = ("rows_set_aside", "examples", "columns", "settings", "reading")
_LISTS = ("files_skipped", "unobserved_days")


class Nested(dict):
    """A dict among attrs. netCDF has no such type, and is given its JSON text."""

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(json.dumps(plain_attrs(self)).encode(), dtype)


# xarray lets only some types through to netCDF, and this is the one that a dict can join.
numbers.Number.register(Nested)


def writable(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    """Return equal attrs, whose dicts `to_netcdf` takes."""
    return {key: Nested(value) if type(value) is dict else value for key, value in attrs.items()}


def revived(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    """Return attrs with the account of `from_records` as it was, whichever file it came from."""
    found = dict(attrs)
    if "rows_read" in found:
        for key in found.keys() & _DICTS:
            if isinstance(found[key], str):
                found[key] = json.loads(found[key])
        for key in found.keys() & _LISTS:
            # netCDF returns a list of one as its item, and an empty one as an array.
            found[key] = np.atleast_1d(found[key]).tolist()
    return writable(found)


def plain_attrs(attrs: dict) -> dict[str, Any]:
    """Return attrs as plain JSON. What has no such form becomes text."""
    return {str(key): _plain(value) for key, value in attrs.items()}


def _plain(value: Any) -> Any:
    match value:
        case np.ndarray() | np.generic() if value.dtype.kind in "biufUO":
            return _plain(value.tolist())
        case dict():
            return plain_attrs(value)
        case list() | tuple():
            return [_plain(part) for part in value]
        case float() if math.isfinite(value):
            return value
        case str() | int() | None:
            return value
    return str(value)

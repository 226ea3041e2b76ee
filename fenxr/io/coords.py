"""Coordinates as plain arrays and JSON, which come back exactly under any library version."""

from __future__ import annotations

import datetime
import json
import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fenxr.numerics.passes import Array


def encode(variable: xr.Variable) -> tuple[Array, dict[str, Any]]:
    """Return a variable's values as numbers or strings, and what restores them."""
    zone = getattr(variable.dtype, "tz", None)
    if zone is not None:
        values = pd.DatetimeIndex(variable.to_index()).tz_convert(None).to_numpy()
    else:
        values = np.asarray(variable.values)
    spec = {
        "dims": list(variable.dims),
        "dtype": "T" if values.dtype.kind == "T" else values.dtype.str,
        "zone": zone and str(zone),
        "attrs": plain_attrs(variable.attrs),
    }
    if values.dtype.kind in "mM":
        return values.astype(np.int64), spec
    if values.dtype.kind in "biuf":
        return values, spec
    texts = [json.dumps(_tagged(value), ensure_ascii=False) for value in values.ravel().tolist()]
    return np.array(texts, object).reshape(values.shape), spec


def decode(values: Array, spec: dict[str, Any]) -> xr.Variable:
    dtype = np.dtype(spec["dtype"])
    if dtype.kind not in "biufmM":
        labels = (_untagged(json.loads(text)) for text in values.ravel().tolist())
        values = np.fromiter(labels, object).reshape(values.shape)
    data: Any = values.astype(dtype)
    if spec["zone"]:
        data = pd.DatetimeIndex(data, tz="UTC").tz_convert(spec["zone"])
    return xr.Variable(spec["dims"], data, spec["attrs"])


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


def _tagged(label: Any) -> Any:
    label = None if label is pd.NA else label
    label = label.item() if isinstance(label, np.number | np.bool_) else label
    match label:
        case str() | int() | float() | None:
            return label
        case tuple():
            return ["tuple", *map(_tagged, label)]
        case bytes():
            return ["bytes", label.hex()]
        case pd.Interval():
            return ["interval", _tagged(label.left), _tagged(label.right), label.closed]
        case datetime.timedelta():
            return ["timedelta", pd.Timedelta(label).value]
        case pd.Period():
            return ["period", str(label.start_time), label.freqstr]
        case datetime.datetime():
            return ["datetime", label.isoformat()]
        case datetime.date() | datetime.time():
            return [type(label).__name__, label.isoformat()]
    raise TypeError(
        f"The label {label!r}, a {type(label).__name__}, cannot be stored. Give the flows text, "
        "numbers, dates or times as coordinates."
    )


def _untagged(value: Any) -> Any:
    match value:
        case ["tuple", *parts]:
            return tuple(map(_untagged, parts))
        case ["bytes", text]:
            return bytes.fromhex(text)
        case ["interval", *ends, closed]:
            left, right = map(_untagged, ends)
            return pd.Interval(left, right, closed)
        case ["timedelta", nanoseconds]:
            return pd.Timedelta(nanoseconds)
        case ["datetime", text]:
            return pd.Timestamp(text)
        case ["period", text, freq]:
            return pd.Period(text, freq)
        case ["date" | "time" as kind, text]:
            return getattr(datetime, kind).fromisoformat(text)
    return value

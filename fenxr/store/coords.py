"""Coordinates as plain arrays and JSON, which come back exactly under any library version."""

from __future__ import annotations

import json
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fenxr.numerics.passes import Array
from fenxr.store import zones
from fenxr.store.tags import tagged, tagged_attrs, untagged


def encode(variable: xr.Variable) -> tuple[Array, dict[str, Any]]:
    """Return a variable's values as numbers or strings, and what restores them."""
    dtype: Any = variable.dtype
    extension = None if isinstance(dtype, np.dtype) or not variable.ndim else _described(dtype)
    if extension is None:
        values = np.asarray(variable.values)
    else:
        labels = flat(variable)
        is_zoned = extension[0] == "zoned"
        values = labels.tz_convert(None).to_numpy() if is_zoned else np.fromiter(labels, object)
    spec = {
        "dims": tagged(variable.dims),
        "dtype": "T" if values.dtype.kind == "T" else values.dtype.str,
        "pandas": extension,
        "attrs": tagged_attrs(variable.attrs),
    }
    if values.dtype.kind in "mM":
        return values.astype(np.int64), spec
    if values.dtype.kind in "biuf" and values.itemsize <= 8:
        return values.astype(values.dtype.newbyteorder("=")), spec
    if values.dtype.kind == "V":
        raise TypeError(f"it has the compound type {values.dtype}. Give each field a coordinate")
    texts = [json.dumps(tagged(value)) for value in values.ravel().tolist()]
    return np.array(texts, object).reshape(values.shape), spec


def decode(values: Array, spec: dict[str, Any]) -> xr.Variable:
    dtype = np.dtype(spec["dtype"])
    if dtype.kind not in "biufmM":
        labels = (untagged(json.loads(text)) for text in values.ravel().tolist())
        values = np.fromiter(labels, object).reshape(values.shape)
    data: Any = values.astype(dtype)
    if spec["pandas"]:
        own = _dtype(spec["pandas"])
        is_utc = isinstance(own, pd.DatetimeTZDtype)
        data = (
            pd.DatetimeIndex(data, tz="UTC").tz_convert(own.tz) if is_utc else pd.Index(data, own)
        )
    return xr.Variable(untagged(spec["dims"]), data, untagged(spec["attrs"]))


def same(first: xr.Variable, second: xr.Variable) -> bool:
    """Return whether two variables have equal labels, and lack the same ones."""
    if first.dtype.kind in "biuf":
        return first.equals(second)
    ours, theirs = (pd.Series(np.fromiter(flat(own), object)) for own in (first, second))
    return ours.isna().equals(theirs.isna()) and ours.dropna().tolist() == theirs.dropna().tolist()


def flat(variable: xr.Variable) -> Any:
    """Return the labels in a row, in their own type: NumPy's would drop a zone."""
    is_numpy = isinstance(variable.dtype, np.dtype)
    return variable.values.ravel() if is_numpy or not variable.ndim else variable.to_index()


def _described(dtype: Any) -> list[Any]:
    """Return a dtype as JSON. The names of some of pandas' leave out a part."""
    match dtype:
        case pd.DatetimeTZDtype():
            return ["zoned", dtype.unit, zones.describe(dtype.tz)]
        case pd.CategoricalDtype():
            labels = dtype.categories
            return ["category", dtype.ordered, _described(labels.dtype), *map(tagged, labels)]
        case pd.IntervalDtype():
            return ["interval", _described(dtype.subtype), dtype.closed]
    return ["named", str(dtype)]


def _dtype(described: list[Any]) -> Any:
    match described:
        case ["zoned", unit, zone]:
            return pd.DatetimeTZDtype(unit, zones.restore(zone))
        case ["category", ordered, own, *tags]:
            labels = np.fromiter(map(untagged, tags), object)
            return pd.CategoricalDtype(pd.Index(labels, _dtype(own)), ordered)
        case ["interval", ends, closed]:
            return pd.IntervalDtype(_dtype(ends), closed)
        case ["named", "str"]:  # pandas 3 infers it, and pandas 2 has none.
            return None
    return pd.api.types.pandas_dtype(described[1])

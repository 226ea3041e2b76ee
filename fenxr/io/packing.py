"""Nested named tuples of arrays as flat names and arrays, so that storing them needs no pickle."""

from __future__ import annotations

import typing
from collections.abc import Mapping
from typing import Any

import numpy as np

from fenxr.numerics.passes import Array, T


def pack(value: Any, name: str) -> dict[str, Array]:
    """Return every array and number in `value`, under a dotted name."""
    if isinstance(value, tuple):
        fields = value._asdict().items()  # type: ignore[attr-defined]
        return {k: v for field, part in fields for k, v in pack(part, f"{name}.{field}").items()}
    return {} if value is None else {name: np.asarray(value)}


def unpack(kind: type[T], arrays: Mapping[str, Array], name: str) -> T:
    """Rebuild a named tuple of this `kind`, from its annotations. A missing part is a KeyError."""
    values: dict[str, Any] = {}
    for field, hint in typing.get_type_hints(kind).items():
        key, options = f"{name}.{field}", (hint, *typing.get_args(hint))
        nested = next((option for option in options if hasattr(option, "_fields")), None)
        if type(None) in options and not any(f"{k}.".startswith(f"{key}.") for k in arrays):
            values[field] = None
        elif nested is not None:
            values[field] = unpack(nested, arrays, key)
        else:
            values[field] = arrays[key].item() if hint in (bool, int, float, str) else arrays[key]
    return kind(**values)

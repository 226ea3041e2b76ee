"""Fitted state as flat arrays under stable names, so that code can be renamed and needs no pickle.

A type's stored names are listed in the order of its fields: here, or in its family's `stored`.
"""

from __future__ import annotations

import typing
from collections.abc import Mapping
from typing import Any

import numpy as np

from fenxr.families import FAMILIES
from fenxr.families.choices import Ranks
from fenxr.families.fitted import Choice, Fitted, History, Rhythm, Search, Stage
from fenxr.families.protocol import Family
from fenxr.numerics.calendar import Calendar
from fenxr.numerics.calibration import Calibration
from fenxr.numerics.iteration import Progress
from fenxr.numerics.passes import Array, T
from fenxr.numerics.tensor import Frame, Tucker
from fenxr.numerics.units import Units

#: "-" stands for a part whose own names follow its parent's directly.
_SHARED: dict[type, str] = {
    Fitted: "family ranks parameters scores tucker calibration search history stop_reason coverage "
    "activity lazy reason rhythm calendar conditions",
    Rhythm: "unit size variances sunday carry slot_effects days",
    Calendar: "numbers kinds holidays offsets covariates",
    Choice: "family - calibration search noise",
    Stage: "start parameters scores error squares candidates errors",
    Ranks: "n_communities n_basis smoothing n_patterns",
    Search: "candidates errors chosen average_error families measure",
    History: "objective gradient_norm passes",
    Calibration: "values quantiles",
    Progress: "objective gradient_norm change stalled foreseen",
    Tucker: "core nodes curves",
    Frame: "nodes curves",
    Units: "centre unit non_negative",
}


def pack(value: Any, name: str, family: str) -> dict[str, Array]:
    """Return every array and number in `value`, under a dotted name."""
    own = FAMILIES[family]
    return _flat(value, name, own) | {f"{name}.family_version": np.asarray(own.version)}


def unpack(kind: type[T] | str, arrays: Mapping[str, Array], name: str, family: str) -> T:
    """Rebuild a type, or one of a family's by its role. A missing part is a KeyError."""
    own = FAMILIES.get(family)
    if own is None or arrays.get(f"{name}.family_version", 1) > own.version:
        raise NotImplementedError(f"its {family!r} model is from a newer fenxr: upgrade to open it")
    return _nested(own.types[kind] if isinstance(kind, str) else kind, arrays, name, own)


def _fields(kind: type, name: str, family: Family) -> list[tuple[str, Any, str]]:
    """Return each field's name in the code, its type, and its stored name."""
    hints, stored = typing.get_type_hints(kind), (_SHARED | family.stored)[kind].split()
    fields = getattr(kind, "_fields", None) or kind.__match_args__  # type: ignore[attr-defined]
    keys = (name if key == "-" else f"{name}.{key}" for key in stored)
    hints |= family.types if kind in (Fitted, Choice, Stage) else {}
    return [(field, hints[field], key) for field, key in zip(fields, keys, strict=True)]


def _flat(value: Any, name: str, family: Family) -> dict[str, Array]:
    if type(value) not in _SHARED | family.stored:
        return {} if value is None else {name: np.asarray(value)}
    fields = _fields(type(value), name, family)
    parts = (_flat(getattr(value, field), key, family) for field, _, key in fields)
    return {key: array for part in parts for key, array in part.items()}


def _nested(hint: Any, arrays: Mapping[str, Array], name: str, family: Family) -> Any:
    options = (hint, *typing.get_args(hint))
    if type(None) in options and not any(f"{key}.".startswith(f"{name}.") for key in arrays):
        return None
    for kind in options:
        if kind in _SHARED | family.stored:
            fields = _fields(kind, name, family)
            return kind(*(_nested(own, arrays, key, family) for _, own, key in fields))
    return arrays[name].item() if {*options} & {bool, int, float, str} else arrays[name]

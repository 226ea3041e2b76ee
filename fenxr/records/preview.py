"""The first rows as they were understood, for whoever asks to see them."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, cast

import numpy as np

from fenxr.numerics.passes import Array
from fenxr.records.nodes import Nodes

_ROWS = 5
_wanted: ContextVar[list[dict[str, Any]] | None] = ContextVar("first rows", default=None)


@contextmanager
def first_rows() -> Iterator[list[dict[str, Any]]]:
    rows: list[dict[str, Any]] = []
    token = _wanted.set(rows)
    try:
        yield rows
    finally:
        _wanted.reset(token)


def show(times: Array, fields: dict[str, Array], nodes: Nodes) -> None:
    rows = _wanted.get()
    for at in () if rows is None else range(min(_ROWS - len(rows), len(times))):
        row = {end: nodes.label(fields[end][at]) for end in ("origin", "destination")}
        time = str(np.datetime64(int(times[at]), "us").astype("M8[s]")).replace("T", " ")
        value = float(fields["value"][at]) if "value" in fields else 1.0
        cast(list, rows).append({"time": time, **row, "value": value})

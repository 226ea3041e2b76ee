"""Labels and numbers as the cells of a table."""

from __future__ import annotations

import unicodedata
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa


def as_spreadsheet_text(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would take for a formula.

    >>> as_spreadsheet_text("=1+1"), as_spreadsheet_text("Majestic")
    ("'=1+1", 'Majestic')
    """
    control = bool(text) and unicodedata.category(text[0]) == "Cc"
    return f"'{text}" if control or text.lstrip().startswith(tuple("=+-@")) else text


def native(values: np.ndarray) -> np.ndarray:
    """Return values in the byte order that Arrow takes. Classic netCDF has the other."""
    return values.astype(values.dtype.newbyteorder("="), copy=False)


def label_column(index: pd.Index, as_text: bool, is_day: bool) -> pa.Array:
    if isinstance(index, pd.DatetimeIndex) and is_day and index.is_normalized:
        return pa.array(index.date)
    if index.dtype.kind in "biuf":
        return pa.array(native(index.to_numpy()))
    if isinstance(index, pd.TimedeltaIndex) and not as_text and index.equals(index.floor("s")):
        # Parquet has no durations, so most readers show the number, and nanoseconds pass for dates.
        return pa.array(index.as_unit("s"))
    if index.dtype.kind in "mM" and not as_text:
        return pa.array(index)
    return pa.array([_text(label, as_text) for label in index], pa.string())


def _text(label: Any, guarded: bool) -> str:
    if isinstance(label, int | float | np.number):
        return str(label)
    if isinstance(label, pd.Timedelta):
        text = clock_text(label)
    else:
        text = label.decode(errors="replace") if isinstance(label, bytes) else str(label)
    return as_spreadsheet_text(text) if guarded else text


def clock_text(time: pd.Timedelta) -> str:
    """Return a time since midnight as a timetable does, in which the hours go past 24.

    >>> clock_text(pd.Timedelta(hours=25.5))
    '25:30:00'
    """
    days, hours, minutes, seconds, *_ = abs(time).components
    nanoseconds = abs(time).microseconds * 1000 + abs(time).nanoseconds
    sign, fraction = "-" * (time < pd.Timedelta(0)), f".{nanoseconds:09}".rstrip("0").rstrip(".")
    return f"{sign}{24 * days + hours:02}:{minutes:02}:{seconds:02}{fraction}"

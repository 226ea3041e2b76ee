"""The files of --holidays and --covariates. They are read as records are, in any such format."""

from __future__ import annotations

import os
import re
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from fenxr.cli.console import say
from fenxr.labels.attrs import revived
from fenxr.labels.axes import is_dated
from fenxr.labels.conditions import Covariates, Holidays
from fenxr.labels.layout import Layout
from fenxr.numerics.passes import Array
from fenxr.records.cells import is_number, matching
from fenxr.records.formats.listing import Listing
from fenxr.records.formats.sources import Sources
from fenxr.records.formats.table import Table
from fenxr.records.formats.text import Text
from fenxr.records.times import BAD, Times
from fenxr.records.values import Values
from fenxr.store.opening import kind_of, open_dataset

_DAYS = ("day", "date", "ds", "datetime", "timestamp")
_TIMES = ("time", "hour")
_NAMES = ("name", "holiday")


def holidays(given: str) -> Holidays:
    """Return a country's code as it is, or the dates and names in a file."""
    if not os.path.isfile(os.path.expanduser(given)):
        if re.fullmatch(r"[A-Za-z]{2,3}(-[\w ]+)?", given):
            return given
        raise ValueError(f"--holidays {given!r} is neither a file nor a code such as US or US-IL.")
    file = _File(given, (*_DAYS, *_NAMES))
    day = file.day_column(_DAYS[1:])
    dates = file.stamps([day], None).date
    texts = [at for at in file.others([day]) if matching(file.text(at), r"\pL").any()]
    named = file.find(_NAMES, texts)
    if named is None and len(texts) > 1:
        raise ValueError(
            f"{file.table.name} has several columns of text. Head that of the holidays' names "
            "'name'."
        )
    if not texts:
        return list(dates)
    names = file.text(texts[0] if named is None else named).to_pylist()
    found: dict[Any, Any] = dict(zip(dates, (name or None for name in names), strict=True))
    return found


def covariates(path: str | None, layout: Layout) -> Covariates:
    """Return the numbers in a file, by day or by day and time, for flows with this layout."""
    if path is None:
        return None
    if (kind := kind_of(path)) == "model":
        raise ValueError(f"--covariates {path!r} is a model. Give a table, netCDF or Zarr.")
    if kind != "records":
        with open_dataset(path) as dataset:
            return dataset.load()
    days, times = (
        (str(layout.names[r]).lower(), *n) for r, n in (("day", _DAYS), ("time", _TIMES))
    )
    file = _File(path, (*days, *times))
    if not any(file.header):
        raise ValueError(f"{file.table.name} has no header. Name its columns, as in date,rain.")
    dated = is_dated(layout.days)
    if (day := file.day_column(days) if dated else file.find(days)) is None:
        raise ValueError(f"{file.table.name} has no column {days[0]!r}, only {file.header}.")
    time = file.find(times, file.others([day]))
    keys = [day] if time is None else [day, time]
    if dated and (time is None or layout.times.dtype.kind not in "iuf"):
        zone = revived(layout.coords.attrs).get("settings", {}).get("tz")
        index: Any = file.stamps(keys, zone or getattr(layout.days, "tz", None))
    else:
        index = [file.stamps([day], None) if dated else file.labels(day, layout.days)]
        index += [file.labels(at, layout.times) for at in keys[1:]]
    # A column without a name holds the row numbers that pandas and R write.
    wanted = [at for at in file.others(keys) if not re.fullmatch(r"|__index.*", file.header[at])]
    names = pd.Index([file.header[at] for at in wanted])
    if names.has_duplicates or names.empty:
        raise ValueError(
            f"{file.table.name} must have columns of numbers beside the day, each with a name of "
            f"its own. It has {file.header}."
        )
    table = pd.DataFrame(np.column_stack([file.numbers(at) for at in wanted]), columns=names)
    return table.set_index(index)


class _File:
    """One small table, whole."""

    def __init__(self, path: str, named: tuple[str, ...]) -> None:
        self._sources = Sources(None, named)  # it owns what an archive was unpacked to
        self.table: Table
        self.table, *more = self._sources.tables(path)
        if more:
            raise ValueError(f"{path!r} holds {len(more) + 1} tables. Give a file with one.")
        if isinstance(self.table, Text):
            self.table = Listing(self.table, named)
        self.header = [name.strip() for name in self.table.header]
        batches = list(self.table.batches(range(len(self.header)))) if self.header else []
        for row, text in (row for batch in batches for row in batch.malformed):
            raise ValueError(
                f"{self.table.place(row)} does not have the table's {len(self.header)} columns: "
                f"{text[:80]!r}. Mend it, with quotes around any text that has a comma."
            )
        if not (batches := [batch for batch in batches if len(batch.rows)]):
            raise ValueError(f"{self.table.name} has no rows by day. Save them as CSV.")
        self._rows = np.concatenate([batch.rows for batch in batches])
        parts = zip(*(batch.columns for batch in batches), strict=True)
        self._columns = [pa.concat_arrays(list(column)) for column in parts]

    def others(self, taken: list[int]) -> list[int]:
        return [at for at in range(len(self.header)) if at not in taken]

    def find(self, names: tuple[str, ...], among: list[int] | None = None) -> int | None:
        places = self.others([]) if among is None else among
        return next((at for n in names for at in places if self.header[at].lower() == n), None)

    def day_column(self, names: tuple[str, ...]) -> int:
        """Return the column with one of these names, or else the first that is mostly dates."""
        if (named := self.find(names)) is not None:
            return named
        for at, column in enumerate(self._columns):
            if any((self._parse([column], None, first) != BAD).mean() > 0.5 for first in (0, 1)):
                return at
        raise ValueError(f"{self.table.name} has no column of dates, such as 2025-12-25.")

    def text(self, at: int) -> pa.Array:
        return self._columns[at].cast(pa.string())

    def stamps(self, keys: list[int], zone: Any) -> pd.DatetimeIndex:
        """Return the times in one column, or in a date's and an hour's, on the local clock."""
        columns = [self._columns[at] for at in keys]
        both = (self._parse(columns, zone, dayfirst) for dayfirst in (0, 1))
        best, other = sorted(both, key=lambda found: int((found == BAD).sum()))
        self._refuse(best == BAD, keys, "is no date or time. Write it as 2025-12-25 or 08:00")
        if (other != BAD).all():
            advice = "may have the day or the month first. Write dates as 2025-12-25"
            self._refuse(best != other, keys, advice)
        return pd.DatetimeIndex(best.astype("M8[us]"))

    def labels(self, at: int, like: pd.Index) -> pd.Index:
        if like.dtype.kind not in "iuf":
            return pd.Index(self.text(at).to_pylist())
        numbers = self.numbers(at)
        self._refuse(np.isnan(numbers), [at], "is empty. Give each row its day and time")
        return pd.Index(numbers if (numbers % 1).any() else numbers.astype(like.dtype))

    def numbers(self, at: int) -> Array:
        column = self._columns[at]
        if not is_number(column):
            truths = {"true": "1", "false": "0"}
            cells = self.text(at).fill_null("").to_pylist()
            column = pa.array([truths.get(cell.strip().lower(), cell) for cell in cells])
        try:
            found = Values(None, self.table.semicolons).parse(column, self._place)
        except ValueError as error:
            # --decimal is about the records.
            cause = str(error).partition(" Say which")[0]
            advice = "Write it without a thousands mark, or with one more decimal."
            raise ValueError(f"{cause} {advice}") from None
        advice = f"is no number, which {self.header[at]!r} must be. Mend it, or drop the column"
        self._refuse(np.isinf(found), [at], advice)
        return found

    def _parse(self, columns: list[pa.Array], zone: Any, dayfirst: int) -> Array:
        times = Times(zone and str(zone))
        found = times.parse(columns, lambda: bool(dayfirst))
        if not dayfirst and any(note.startswith("times in UTC") for note in times.notes):
            say(f"Warning: {self.table.name} has times in UTC, and the flows' are taken to be too.")
        return found

    def _place(self, row: int) -> str:
        return self.table.place(int(self._rows[row]))

    def _refuse(self, bad: Array, columns: list[int], why: str) -> None:
        if bad.any():
            row = int(bad.argmax())
            text = " ".join(str(self._columns[at][row].as_py() or "") for at in columns)
            raise ValueError(f"{text!r} in {self._place(row)} {why}.")

"""The evidence in a column of dates: how many each form reads, and how far apart they fall."""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from fenxr.numerics.passes import Array
from fenxr.records import clocks, digits
from fenxr.records.cells import distinct, floats, is_number, matching
from fenxr.records.dates import ORDERS, readings
from fenxr.records.formats.table import Table
from fenxr.records.options import DAY, day_text

#: The place in `ORDERS` of each form that has one.
PLACES = {form: at for at, form in enumerate(ORDERS)} | digits.LAYOUTS
#: A number that would be a day before 1990 is likelier to be something else.
OLDEST = 7305


def soon() -> int:
    """Return the day a year from now, which records seldom pass."""
    return (dt.date.today() - dt.date(1969, 1, 1)).days


@dataclass
class Tally:
    """How each of some forms fares on a column."""

    forms: tuple[str, ...]

    def __post_init__(self) -> None:
        self.rows, self.values, self.fractions = 0, 0, False
        #: The rows that each form reads, of those that the forms do not all read alike.
        self.valid = dict.fromkeys(self.forms, 0)
        self.days: dict[str, set[int]] = {form: set() for form in self.forms}
        #: For two forms, a cell that they read differently: its text, its place, and the days.
        self.apart: dict[tuple[str, str], tuple[str, str, int, int]] = {}

    def add(self, times: Array, where: Array, cell: Callable[[int], tuple[str, str]]) -> None:
        """Count `times`, which is (distinct value, form)."""
        rows = np.bincount(where, minlength=len(times)) * ~(times == times[:, :1]).all(axis=1)
        valid = ~np.isnan(times) & (rows > 0)[:, None]
        self.rows, self.values = self.rows + int(rows.sum()), self.values + int((rows > 0).sum())
        for at, form in enumerate(self.forms):
            self.valid[form] += int(rows[valid[:, at]].sum())
            self.days[form].update(np.unique(times[valid[:, at], at] // DAY).astype(int).tolist())
            for to, other in enumerate(self.forms):
                apart = valid[:, at] & valid[:, to] & (times[:, at] != times[:, to])
                if (form, other) not in self.apart and apart.any():
                    row = int(apart[where].argmax())
                    one, two = (int(times[where[row], k] // DAY) for k in (at, to))
                    self.apart[form, other] = *cell(row), one, two

    def span(self, form: str) -> tuple[int, int]:
        """Return the first and last day, without strays."""
        low, high = np.quantile([*self.days[form]], [0.05, 0.95], method="nearest")
        return int(low), int(high)

    def remaining(self) -> list[str]:
        best = max(self.valid.values())
        # A slip such as 31/02/17 is a date year-first, so a few rows do not place the year.
        forms = [form for form in self.forms if self.valid[form] >= 0.9 * best > 0]
        if "YYYYMMDD" in forms and self.valid["YYYYMMDD"] == best:
            forms = [form for form in forms if "YYYY" in form]
        elif any("YYYY" in form and self._likely(form) for form in forms):
            forms = [form for form in forms if "YYYY" in form or form not in digits.LAYOUTS]
        else:
            forms = [form for form in forms if "YYYY" not in form] or forms
        if {digits.UNIX, digits.SERIAL} & {*forms}:
            # A count from 1970 or 1900 passes for digits run together, and they for it, by chance.
            recent = [f for f in forms if self.span(f)[0] >= OLDEST and self.span(f)[1] <= soon()]
            forms = recent or forms
        forms = self._closest(forms)
        usual = [f for f in forms if family(f) == "last" or self.span(f)[1] <= soon()]
        forms = usual or forms
        best = max((self.valid[form] for form in forms), default=0)
        return [form for form in forms if self.valid[form] >= best - best / 1000]

    def _likely(self, form: str) -> bool:
        """Return whether four digits are a year, and not a year's two and an hour."""
        (low, high), count = self.span(form), len(self.days[form])
        return low >= 0 and high <= soon() and (count < 5 or high - low < 100 * count)

    def _closest(self, forms: list[str]) -> list[str]:
        """Drop the places of the year that scatter days which another keeps together."""
        spans: dict[str, int] = {}
        for form in forms:
            low, high = self.span(form)
            spans[family(form)] = min(high - low, spans.get(family(form), high - low))
        # The first of a month in several years is a run of days in 2001, read year-first.
        if all(PLACES.get(f) == 2 for f in forms) or any(
            family(f) == "first" and {day_text(day)[:4] for day in self.span(f)} == {"2001"}
            for f in forms
        ):
            return forms
        least = max(min(spans.values()), 1)
        limit = min(max(3 * least, 300), max(10 * least, 28))
        return [form for form in forms if spans[family(form)] <= limit]

    def alike(self, forms: list[str]) -> bool:
        return not any((one, other) in self.apart for one in forms for other in forms)


def family(form: str) -> str:
    return {0: "last", 1: "last", 2: "first"}.get(PLACES.get(form, -1), form)


def count(tally: Tally, column: pa.Array, rows: Array, table: Table) -> None:
    dates, where = distinct(column) if is_number(column) else clocks.split(column)[:2]
    if tally.forms == ORDERS:
        numeric = ~np.isnan(clocks.bare(dates))
        texts = dates.filter(pa.array(~numeric)).to_pylist()
        times = np.full((len(dates), len(ORDERS)), np.nan)
        times[~numeric] = np.array([readings(text) for text in texts]).reshape(-1, 3) * DAY
    else:
        numbers = floats(dates) if is_number(dates) else clocks.bare(dates)
        times = np.stack([digits.read(numbers, form) for form in tally.forms], axis=1)
        if not is_number(dates):
            times[matching(dates, "^0"), :2] = np.nan  # only digits run together have a first 0
        # What is no number is the same to every form, and so is not counted.
        times[np.isnan(numbers)] = 0
        tally.fractions |= bool((numbers[np.isfinite(numbers)] % 1).any())
    tally.add(times, where, lambda row: (str(column[row].as_py()), table.place(rows[row])))


def pooled(tallies: Iterable[Tally]) -> Tally:
    tallies = list(tallies)
    pool = Tally(tallies[0].forms)
    for form in pool.forms:
        pool.valid[form] = sum(tally.valid[form] for tally in tallies)
        pool.days[form] = set().union(*(tally.days[form] for tally in tallies))
    return pool

"""How the dates of each table are to be read, from all the dates in the files."""

from __future__ import annotations

from collections.abc import Callable, Generator
from contextlib import closing
from typing import Any

import numpy as np
import pyarrow as pa

from fenxr.numerics.passes import Array
from fenxr.records import clocks, digits, undated
from fenxr.records.cells import is_number
from fenxr.records.date_tally import OLDEST, PLACES, Tally, count, family, pooled, soon
from fenxr.records.dates import ORDERS
from fenxr.records.formats.table import Table
from fenxr.records.options import day_text
from fenxr.records.undecided import Undecided
from fenxr.records.words import meaning

#: A table's column of dates, in pieces, with the place of each row.
Dates = Callable[[Table], Generator[tuple[pa.Array, Array], None, None]]

_OPTIONS: dict[int | None, dict[str, Any]] = {
    0: {"dayfirst": False},
    1: {"dayfirst": True},
    2: {"yearfirst": True},
    None: {"yearfirst": False},
}
# So many distinct Unix times seldom all pass for digits run together, and so many never do.
_SOME, _MANY = 8, 20


class DateForms:
    """The form of each table's dates: by its own, or else by those of the others."""

    def __init__(
        self, tables: dict[Table, int], dates: Dates, given: dict[str, Any], usual: dict[str, Any]
    ) -> None:
        """`tables` has each one's column, and `usual` the options that earlier files showed."""
        for name in ("dayfirst", "yearfirst"):
            if given.get(name) not in (None, True, False):
                raise TypeError(f"`{name}` is True, False or None, not {given[name]!r}.")
        if given.get("dayfirst") and given.get("yearfirst"):
            raise ValueError("`dayfirst` and `yearfirst` cannot both be True. Choose one.")
        self.notes: dict[str, None] = {}
        self._tables, self._dates, self._given, self._usual = tables, dates, given, usual
        self._used: set[int] = set()
        self._tallies: dict[tuple[Table, bool], Tally] = {}
        self._forms: dict[tuple[Table, bool], str] = {}

    @property
    def shared(self) -> dict[str, bool]:
        """The options for the order that all the tables were found to have, if there is one."""
        return _OPTIONS[next(iter(self._used))] if len(self._used) == 1 else {}

    def form(self, table: Table, numeric: bool) -> str:
        """Return one of `digits.FORMS` for the dates that are numbers, or else one of `ORDERS`."""
        if (table, numeric) not in self._forms:
            form = self._forms[table, numeric] = self._decide(table, numeric)
            if form in PLACES and form != "YYYYMMDD":
                self._used.add(PLACES[form])
            if not numeric and not self._given.keys() & {"dayfirst", "yearfirst"}:
                self.notes[f"dates read {form}"] = None
            elif numeric and form != "YYYYMMDD":
                self.notes[f"numbers read as {form}"] = None
        return self._forms[table, numeric]

    def _decide(self, table: Table, numeric: bool) -> str:
        if not numeric and self._given.get("yearfirst"):
            return ORDERS[2]
        if not numeric and (dayfirst := self._given.get("dayfirst")) is not None:
            return ORDERS[bool(dayfirst)]
        own = self._tally(table, numeric)
        if numeric:
            self._check_dates(table, own)
        forms = own.remaining() or [own.forms[0]]
        forms = forms if forms[0] == "YYYYMMDD" else _narrowed(forms, self._given)
        if numeric and forms[0] in PLACES and forms[0] != "YYYYMMDD":
            # An option overrules a guess at the order of the digits.
            asked = [f for f in digits.LAYOUTS if own.valid[f] >= own.valid[forms[0]]]
            forms = _narrowed([f for f in asked if len(f) == len(forms[0])], self._given, forms)
        if len(forms) > 1:
            others = [self._tally(other, numeric) for other in self._tables if other is not table]
            settled = {found[0] for tally in others if len(found := tally.remaining()) == 1}
            if len(settled) < 2:
                shown = settled or pooled([own, *others]).remaining()
                forms = [form for form in forms if form in shown] or forms
                forms = _narrowed(forms, self._usual)
        return self._by_custom(table, own, forms)

    def _by_custom(self, table: Table, tally: Tally, forms: list[str]) -> str:
        """Take the form that such dates nearly always have, or refuse."""
        if tally.alike(forms):
            if len(forms) > 1:
                # They show no order, so a store must not remember one.
                self._used |= {0, 1}
            return forms[0]
        if forms[0] in (digits.UNIX, digits.SERIAL):
            counted = tally.values < _SOME or forms[0] == digits.SERIAL
            form = forms[0] if counted else self._by_custom(table, tally, forms[1:])
            if tally.values < _MANY and (apart := tally.apart.get((forms[0], forms[1]))):
                ((name, value),) = _OPTIONS[PLACES[forms[1]]].items()
                table.doubts[
                    f"The number {apart[0]} in {apart[1]} fits both {forms[0]} "
                    f"({day_text(apart[2])}) and {forms[1]} ({day_text(apart[3])}, {name}={value})"
                    f", and such numbers are taken as {form}"
                ] = None
            return form
        if forms[0] == "YYYYMMDD":
            return forms[0]
        pair = next((a, b) for a in forms for b in forms if (a, b) in tally.apart)
        text, place, *days = tally.apart[pair]
        last = [form for form in forms if family(form) == "last"]
        if len(last) < len(forms) and tally.alike(last) and _year_is_usually_last(text):
            if "." in text.split()[0] and not any(map(str.isalpha, text)):
                table.doubts[
                    f"The date {text!r} in {place} is taken as {day_text(days[0])}. If its year "
                    "comes first, pass yearfirst=True"
                ] = None
            self._used |= {0, 1} if len(last) > 1 else set()
            return last[0]
        choices = [_OPTIONS[PLACES.get(form)] for form in forms]
        choices.sort(key=lambda choice: not choice.get("dayfirst"))
        options = " or ".join(f"{k}={v}" for choice in choices for k, v in choice.items())
        one, other = (ORDERS[PLACES[form]] for form in pair)
        raise Undecided(
            f"The date {text!r} in {place} fits both {other} ({day_text(days[1])}) and {one} "
            f"({day_text(days[0])}), and the other dates do not settle it. Pass {options}.",
            *choices,
        )

    def _check_dates(self, table: Table, tally: Tally) -> None:
        """Refuse numbers that count something else, though some of them would pass for dates."""
        at, forms = self._tables[table], tally.remaining()
        cells, dated = table.cells(at), meaning(table.header[at]).has("date", "day")
        told = bool((self._given.keys() | self._usual.keys()) & {"dayfirst", "yearfirst"})
        if 2 * np.count_nonzero(~np.isnan(clocks.bare(pa.array(cells, pa.string())))) < len(cells):
            return
        if undated.are_months(cells) and not (told and forms):
            remedy = " If they are YYMMDD, pass yearfirst=True." * ("YYMMDD" in forms)
            raise undated.holding(table, at, "only months, with no day", remedy)
        hours = {cell[8:] for cell in cells if len(cell) == 10}
        if forms[:1] == ["YYYYMMDD"] and "24" in hours and "00" not in hours:
            table.doubts[
                f"The hours in {table.title(at)!r} run to 24, which is taken as the next midnight. "
                "If 01 is the hour that starts the day, give the hours a column of their own"
            ] = None
        read = max(tally.valid.values())
        if 2 * read < tally.rows or (not dated and read < 0.9 * tally.rows and tally.values > 10):
            if error := undated.refusal(table, at):
                raise error
            return
        if dated or told or "days" in (self._given.get("clock"), self._usual.get("clock")):
            return
        if forms == [digits.SERIAL] or (forms and all(len(cell) < 6 for cell in cells)):
            days = np.array(sorted(tally.days[digits.SERIAL] or [0]))
            gaps = len(days) > 1 and not tally.fractions and np.median(np.diff(days)) > 7
            if gaps or days[0] < OLDEST or days[-1] > soon():
                remedy = " If they are a spreadsheet's dates, pass clock='days'."
                raise undated.holding(table, at, undated.ELAPSED, remedy)
            if not tally.fractions:
                table.doubts[
                    f"The whole numbers in {table.title(at)!r} are taken as a spreadsheet's dates, "
                    "and not as elapsed seconds. Pass clock='days' if that is right"
                ] = None

    def _tally(self, table: Table, numeric: bool) -> Tally:
        if (table, numeric) not in self._tallies:
            self._tallies[table, numeric] = self._search(table, numeric)
        return self._tallies[table, numeric]

    def _search(self, table: Table, numeric: bool) -> Tally:
        """Read until one form is left, by more dates than could be slips."""
        if numeric and (cells := table.cells(self._tables[table])):
            # Most long numbers show their form at once, and need not be read twice.
            tally = Tally(digits.FORMS)
            count(tally, pa.array(cells), np.zeros(len(cells), int), table)
            counts = sorted(tally.valid.values())
            if min(map(len, cells)) > 6 and counts[-1] == len(cells) > 2 * counts[-2]:
                return tally
        tally = Tally(digits.FORMS if numeric else ORDERS)
        with closing(self._dates(table)) as pieces:
            for column, rows in pieces:
                if not (pa.types.is_string(column.type) or (numeric and is_number(column))):
                    break
                count(tally, column, rows, table)
                forms = tally.remaining()
                # Small numbers may be seconds that run on through the range of dates.
                small = numeric and not tally.fractions and tally.valid[digits.SERIAL]
                if len(forms) == 1 and not small:
                    break
        return tally


def _narrowed(
    forms: list[str], options: dict[str, Any], rest: list[str] | None = None
) -> list[str]:
    """Return the forms that the options ask for, if there are any."""
    if options.get("yearfirst"):
        places = [2]
    elif options.get("dayfirst") is not None:
        places = [int(options["dayfirst"])]
    else:
        places = [0, 1] if "yearfirst" in options else []
    return [form for form in forms if PLACES.get(form) in places] or rest or forms


def _year_is_usually_last(text: str) -> bool:
    """Return whether a date is like 18.03.24 or 18-Mar-24."""
    date = clocks.split(pa.array([text]))[0][0].as_py()
    return "." in date or any(map(str.isalpha, date))

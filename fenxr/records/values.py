"""Counts and readings, however their decimals and thousands are marked."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fenxr.numerics.passes import Array
from fenxr.records.cells import distinct, floats, is_number, matching, trimmed
from fenxr.records.nodes import MARKERS
from fenxr.records.undecided import Undecided

# A formula that failed, such as #DIV/0!, is a bad value rather than a missing one.
_BLANKS = {"", "-", "na", "none", *(m.lower() for m in MARKERS if not m.endswith(("!", "?")))}
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


def _form(mark: str, group: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{group}]\d{{2,3}})*[{group}]\d{{3}}"
    return re.compile(rf"[-+]?(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[-+]?\d+)?")


_FORMS = {".": _form(".", ","), ",": _form(",", ".")}


class Values:
    """The parser of one table's values. It remembers the decimal mark that they have shown."""

    def __init__(
        self, decimal: str | None, semicolons: bool, counts: bool = False, typed: bool = False
    ) -> None:
        """In a table that is `typed`, as a workbook is, a number need not have been text."""
        self.decimal = decimal
        self._semicolons, self._counts, self._typed = semicolons, counts, typed
        #: A value such as 1.500 whose point was taken for a decimal one, and where it is.
        self._assumed: str | None = None

    def parse(self, column: pa.Array, place: Callable[[int], str]) -> Array:
        """Return the numbers, with NaN for a blank and infinity for what is no number."""
        if is_number(column):
            return floats(column)
        column = column.cast(pa.string())
        if self.decimal == "." or not matching(column, "[.,]").any():
            with suppress(pa.ArrowInvalid):
                floats(column[:100])  # a cast is slow to fail, so try a few first
                return floats(column)
        values, where = distinct(column)
        bare = pc.replace_substring_regex(trimmed(values), "[ '\u2019](\\d{3})", r"\1")
        texts = [text.lower().replace("\u2212", "-") for text in bare.to_pylist()]
        self.decimal = self.decimal or _shown_mark(texts)
        if self._assumed and self.decimal == ",":
            raise _undecided(self._assumed)
        if either := [] if self.decimal else [t for t in texts if _EITHER.fullmatch(t)]:
            text = next((text for text in either if "," in text), either[0])
            self._assumed = f"{text!r} in {place(int(np.argmax(where == texts.index(text))))}"
            if "," in text or self._semicolons or self._may_be_thousands(either, texts):
                raise _undecided(self._assumed)
        return np.array([_number(text, self.decimal or ".") for text in texts])[where]

    def _may_be_thousands(self, pointed: list[str], texts: list[str]) -> bool:
        """Outside the lands of the semicolon a lone point is decimal, unless its column is odd."""
        # A program that writes 1.500 for one and a half writes 830 as 830.000.
        mixed = any(text.isdecimal() and int(text) for text in texts)
        padded = any(text.endswith("0") for text in pointed)
        return (mixed or self._typed) and (self._counts or padded)


def _undecided(value: str) -> Undecided:
    return Undecided(
        f"{value} may have a decimal mark or a thousands mark. Say which marks decimals: "
        "decimal='.' or decimal=','.",
        {"decimal": ","},
        {"decimal": "."},
    )


def _shown_mark(texts: list[str]) -> str | None:
    """Return the decimal mark that most of the values which fit only one have."""
    votes: Counter[str] = Counter()
    for text in texts:
        fitting = [mark for mark, form in _FORMS.items() if form.fullmatch(text)]
        votes.update(fitting if len(fitting) == 1 else [])
    return votes.most_common(1)[0][0] if votes else None


def _number(text: str, mark: str) -> float:
    if not _FORMS[mark].fullmatch(text):
        return np.nan if text in _BLANKS else np.inf
    return float(text.replace("," if mark == "." else ".", "").replace(",", "."))

"""Node labels: one spelling for each, and a number to stand for it while reading."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Sequence
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from fenxr.numerics.passes import Array
from fenxr.records.cells import distinct

#: What tools write for nothing. Case matters: Nan is a province, and NAT an airport.
MARKERS = {
    *("NULL", "null", "(null)", "(NULL)", "<null>", "<NULL>", "[null]", "[NULL]", "\\N", "<nil>"),
    *("NaN", "nan", "-NaN", "-nan", "<NA>", "NaT", "N/A", "n/a", "undefined", "(blank)"),
    *("#N/A", "#N/A N/A", "#NA", "#NULL!", "#REF!", "#VALUE!", "#DIV/0!", "#NAME?", "#NUM!"),
    *("#SPILL!", "#CALC!", "#FIELD!", "#BLOCKED!", "#UNKNOWN!", "#ERROR!", "#GETTING_DATA"),
    *("#NV", "#N/D", "#N/B", "#BEZUG!", "#WERT!", "#VALEUR!", "#¡REF!", "#¡VALOR!", "#RIF!"),
    *("1.#IND", "-1.#IND", "1.#QNAN", "-1.#QNAN", "__HIVE_DEFAULT_PARTITION__"),
}
#: In any case these may mark nothing, or be a place.
MAYBE_MARKERS = {"na", "n.a.", "n/a", "nan", "nat", "none", "null", "nil", "missing", "inf", "-inf"}
# Signs alone, as in a column too narrow for its number, and LibreOffice's errors.
_SIGNS = re.compile(r"[-\u2013\u2014.?]+|##+|Err:5\d\d")
_WHOLE = re.compile(r"(-?)([0-9]+)(?:[.,]0{1,2})?")
_KEPT = re.compile(r'^(?:="([^"]+)"|\'(\d[\d.]*))$')
_POWER = re.compile(r"\d(?:\.\d{1,3})?e\+0[5-9]")
# The share of labels with a digit above which labels are ids, and no word is one of them.
_NUMBERED = 0.9


def canonical(label: str) -> str:
    """Return the spelling that all of a node's spellings share.

    >>> [canonical(label) for label in ("016", "16.0", " Elm  St")]
    ['16', '16', 'Elm St']
    """
    label = " ".join(unicodedata.normalize("NFC", re.sub("[\0\ufeff\u200b]", "", label)).split())
    if label.count('"') == 2 and label[0] == label[-1] == '"':
        label = label[1:-1].strip()
    # A spreadsheet is told to keep an id as text by ="016" or '016, and R writes 100000 as 1e+05.
    label = _KEPT.sub(r"\1\2", label)
    label = str(round(float(label))) if _POWER.fullmatch(label) else label
    if whole := _WHOLE.fullmatch(label):
        return whole[1] + (whole[2].lstrip("0") or "0")
    return label


def is_marker(cell: str) -> bool:
    return cell in MARKERS or cell.lower() in MAYBE_MARKERS or bool(_SIGNS.fullmatch(cell))


def is_name(label: str) -> bool:
    return bool(re.search(r"[^\W\d_]{3}", label)) and (" " in label or not re.search(r"\d", label))


def node_index(labels: Sequence[str]) -> pd.Index:
    """Return canonical labels as integers if all are, and otherwise as text."""
    if all(re.fullmatch("-?[0-9]{1,18}", label) for label in labels):
        return pd.Index([int(label) for label in labels], dtype="int64")
    return pd.Index(labels, dtype=object)


class Nodes:
    """The labels met so far. A label's code is its place in `codes`.

    A label in `listed` is a node, whatever it looks like. One such as NA is a blank if the
    labels are `numbered`, which unless given is judged when the first such label is met.
    """

    def __init__(self, listed: Collection[str] = (), numbered: bool | None = None) -> None:
        self.codes: dict[str, int] = {}
        #: An id that was written with leading zeros, if there was one.
        self.padded: str | None = None
        self.numbered = numbered
        #: The station's name beside an id that has a decimal mark.
        self.names: dict[str, str] = {}
        self._listed = set(listed)
        self._blanks: dict[str, None] = {}
        self._spellings: dict[str | None, int] = {None: -1}

    def encode(self, *columns: pa.Array) -> list[Array]:
        """Return the code of each row in each column, or -1 for a blank."""
        found = [(_texts(values), where) for values, where in map(distinct, columns)]
        new = {t: canonical(t) for texts, _ in found for t in texts if t not in self._spellings}
        for spelling in sorted(new, key=lambda spelling: self._in_doubt(new[spelling])):
            self._spellings[spelling] = self._code(spelling, new[spelling])
        return [
            np.array([self._spellings[text] for text in texts], np.int32)[where]
            for texts, where in found
        ]

    def label(self, code: int) -> str:
        return next(islice(self.codes, code, None))

    def look_numbered(self) -> bool:
        labels = [label for label in self.codes if not self._in_doubt(label)]
        return sum(bool(re.search(r"\d", label)) for label in labels) > _NUMBERED * len(labels)

    def notes(self) -> list[str]:
        blanks = ", ".join(map(repr, self._blanks))
        kept = "" if self._listed else ", ".join(map(repr, filter(self._in_doubt, self.codes)))
        notes = [f"{blanks} taken as a blank station"] if blanks else []
        if kept:
            notes.append(f"{kept} kept as a node among names (list `nodes` if it is a blank)")
        folded: dict[str, str] = {}
        for label in self.codes:
            first = folded.setdefault(unicodedata.normalize("NFKC", label).casefold(), label)
            # Names that are so alike get a warning. Codes may well differ only in case.
            if first != label and not is_name(label):
                return [*notes, f"labels such as {first!r} and {label!r} kept as two nodes"]
        return notes

    def _in_doubt(self, label: str) -> bool:
        return label.lower() in MAYBE_MARKERS and label not in MARKERS and label not in self._listed

    def _code(self, spelling: str, label: str) -> int:
        if not label:
            return -1
        if self._in_doubt(label):
            self.numbered = self.look_numbered() if self.numbered is None else self.numbered
            blank = self.numbered
        else:
            blank = bool(label in MARKERS or _SIGNS.fullmatch(label)) and label not in self._listed
        if blank:
            self._blanks[label] = None
            return -1
        if label.isdigit() and re.match("0[0-9]", spelling.strip()):
            self.padded = self.padded or spelling.strip()
        return self.codes.setdefault(label, len(self.codes))


def _texts(values: pa.Array) -> list[Any]:
    if pa.types.is_floating(values.type):
        return [_number_text(value) for value in values.to_pylist()]
    return list(values.cast(pa.string()).to_pylist())


def _number_text(value: float | None) -> str | None:
    if value is None or not np.isfinite(value):
        return None
    return str(int(value)) if value.is_integer() else repr(value)

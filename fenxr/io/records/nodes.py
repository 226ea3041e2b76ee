"""Node labels: one spelling for each, and a number to stand for it while reading."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from fenxr.io.records.cells import distinct
from fenxr.numerics.passes import Array

# What databases and spreadsheets write for nothing. "NA" and "None" are places.
_BLANKS = {"NULL", "\\N", "#N/A", "NaN"}
_WHOLE = re.compile(r"(-?)0*([0-9]+?)(?:[.,]0{1,2})?")


def canonical(label: str) -> str:
    """Return the spelling that all of a node's spellings share, or '' for a blank.

    >>> [canonical(label) for label in ("016", "16.0", " Elm  St", "NA", "NULL")]
    ['16', '16', 'Elm St', 'NA', '']
    """
    label = " ".join(unicodedata.normalize("NFC", re.sub("[\0\ufeff\u200b]", "", label)).split())
    if label.count('"') == 2 and label[0] == label[-1] == '"':
        label = label[1:-1].strip()
    if whole := _WHOLE.fullmatch(label):
        return whole[1] + whole[2]
    return "" if label in _BLANKS else label


def node_index(labels: Sequence[str]) -> pd.Index:
    """Return canonical labels as integers if all are, and otherwise as text."""
    if all(re.fullmatch("-?[0-9]{1,18}", label) for label in labels):
        return pd.Index([int(label) for label in labels], dtype="int64")
    return pd.Index(labels, dtype=object)


class Nodes:
    """The labels met so far. A label's code is its place in `codes`."""

    def __init__(self) -> None:
        self.codes: dict[str, int] = {}
        #: An id that was written with leading zeros, if there was one.
        self.padded: str | None = None
        self._spellings: dict[object, int] = {None: -1}

    def encode(self, column: pa.Array) -> Array:
        """Return each row's code, or -1 for a blank."""
        values, where = distinct(column)
        if pa.types.is_floating(values.type):
            labels = [_number_text(value) for value in values.to_pylist()]
        else:
            labels = values.cast(pa.string()).to_pylist()
        return np.array([self._code(label) for label in labels], np.int32)[where]

    def _code(self, spelling: str | None) -> int:
        if spelling not in self._spellings:
            label = canonical(str(spelling))
            if label.isdigit() and re.match("0[0-9]", str(spelling).strip()):
                self.padded = self.padded or str(spelling).strip()
            code = self.codes.setdefault(label, len(self.codes)) if label else -1
            self._spellings[spelling] = code
        return self._spellings[spelling]


def _number_text(value: float | None) -> str | None:
    if value is None or not np.isfinite(value):
        return None
    return str(int(value)) if value.is_integer() else repr(value)

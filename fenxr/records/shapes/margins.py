"""Which rows and columns of matrices are totals, whatever they are called."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

import numpy as np

from fenxr.numerics.passes import Array
from fenxr.records.matrix_header import bare
from fenxr.records.shapes.unfolding import Unfolded
from fenxr.records.total_rows import is_total

# Published averages are rounded cell by cell, so their totals are a little off.
_ROUNDING = 0.01
# Fewer cells than this add up by chance in a quiet hour.
_SURE = 3


class Margins:
    """A label is of totals if it is the sum of the others in every matrix that has it."""

    def __init__(self, matrices: Sequence[Unfolded]) -> None:
        self._matrices = matrices
        self._evidence = cache(_evidence)
        self._verdicts: dict[str, bool] = {}

    def is_total(self, matrix: Unfolded, label: str) -> bool:
        if label not in self._verdicts:
            self._verdicts[label] = is_total(label) or self._adds_up(matrix, label)
        return self._verdicts[label]

    def _adds_up(self, own: Unfolded, label: str) -> bool:
        if label not in self._evidence(own)[1]:
            return False
        cells = 0
        for matrix in self._matrices:
            labels, balanced = self._evidence(matrix)
            if label in labels and label not in balanced:
                return False
            cells += balanced.get(label, 0)
        if cells >= _SURE:
            own.notes[f"{label!r} left out as totals, being the sum of the others"] = None
        elif cells:
            own.doubts[
                f"{label!r} in {own.name} is the sum of the others, and is left out as totals. "
                "If it is a node, list it in `nodes`"
            ] = None
        return cells > 0


def adds_up(line: Array, others: Array) -> bool:
    """Return whether `line` is the sum of `others`, which are (line, cell)."""
    slack = _ROUNDING if len(others) > _SURE else 1e-6
    return len(others) > 1 and abs(line - others.sum(axis=0)).sum() <= slack * abs(line).sum()


def _evidence(matrix: Unfolded) -> tuple[set[str], dict[str, int]]:
    """Return all labels, and for those that add up wherever they stand, in how many cells."""
    side, sums = matrix.sums()
    top = [bare(label) for label in matrix.fold.top]
    balanced: dict[str, int] = {}
    unbalanced = set()
    for labels, lines in ((side, sums), (top, sums.T)):
        named = np.array([not label or is_total(label) for label in labels], bool)
        filled = np.flatnonzero(~named & lines.any(axis=1))
        # Totals stand first or last, though empty remarks may follow them.
        ends = {0, len(labels) - 1, *filled[-1:].tolist()}
        for at, label in enumerate(labels):
            others = ~named & (np.arange(len(labels)) != at) if at in ends else None
            if others is not None and adds_up(lines[at], lines[others]):
                balanced[label] = balanced.get(label, 0) + int(np.count_nonzero(lines[at]))
            else:
                unbalanced.add(label)
    return {*side, *top}, {k: cells for k, cells in balanced.items() if k not in unbalanced}

"""Which of the labels that were read are nodes, and in what order."""

from __future__ import annotations

from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd

from fenxr.numerics.passes import Array
from fenxr.records.nodes import node_index
from fenxr.records.reading import Reader
from fenxr.records.spill import values_of
from fenxr.records.spreadsheet_ids import check_ids, respelled
from fenxr.records.total_rows import totals_among

_ENDS = ("origin", "destination")


class Roster:
    """The nodes of the rows on some `days`. Labels that are `settled` are an earlier store's."""

    def __init__(self, reader: Reader, days: Array, settled: Collection[str]) -> None:
        self._reader, self._days = reader, days
        self.notes: list[str] = []
        self.doubts: list[str] = []
        wanted = reader.options.nodes
        listed = wanted if isinstance(wanted, list) else []
        rows, sums = self._tally()
        labels = self._spellings(rows.sum(axis=0) > 0, {*settled, *listed})
        if listed:
            kept = self._check_listed(listed, labels)
        else:
            rows, sums = self._without_totals(labels, rows, sums, settled)
            kept = list({*labels[rows.any(axis=0)]})
            check_ids([label for label in kept if label not in settled])
        if isinstance(wanted, int):
            traffic = pd.Series((sums if reader.options.counts else rows).sum(axis=0))
            # Ties go by label, so the order of the rows does not matter.
            kept = [kept[at] for at in node_index(kept).argsort()]
            ranked = traffic.groupby(labels).sum()[kept].sort_values(ascending=False, kind="stable")
            kept = list(ranked.index[:wanted])
        self.nodes, order = node_index(kept).sort_values(return_indexer=True)
        #: For each code of the reader, its place in `nodes` or -1.
        self.places = pd.Index(kept, dtype=object)[order].get_indexer(labels).astype(np.int64)
        inside = self.places >= 0
        #: (end, node): the rows that leave and reach each.
        self.rows = np.array([np.bincount(self.places[inside], x[inside], len(kept)) for x in rows])

    def _pieces(self) -> Iterator[Array]:
        for day in self._days.tolist():
            yield from self._reader.spill.read(day)

    def _tally(self, allowed: Array | None = None) -> tuple[Array, Array]:
        """Return the (end, code) rows and values, of rows that have both their ends `allowed`."""
        size = len(self._reader.nodes.codes)
        rows, sums = np.zeros((2, 2, size))
        for piece in self._pieces():
            if allowed is not None:
                piece = piece[allowed[0, piece["origin"]] & allowed[1, piece["destination"]]]
            for end, name in enumerate(_ENDS):
                rows[end] += (counted := np.bincount(piece[name], minlength=size))
                valued = self._reader.valued
                sums[end] += np.bincount(piece[name], values_of(piece), size) if valued else counted
        return rows, sums

    def _spellings(self, seen: Array, settled: Collection[str]) -> Array:
        """Return the label that each code stands for."""
        labels, names = np.array(list(self._reader.nodes.codes), object), self._reader.nodes.names
        same, doubtful = respelled(labels[seen].tolist(), names, settled)
        self.notes += [f"{x!r} taken as a spelling of {same[x]!r}" for x in sorted(same)[:1]]
        self.doubts += [
            f"The ids {one!r} and {other!r} are kept apart. If they are one station, a spreadsheet "
            "has dropped a zero: use the file as it was, or the columns of names"
            for one, other in sorted(doubtful)[:1]
        ]
        return np.array([same.get(label, label) for label in labels], object)

    def _check_listed(self, listed: list[str], labels: Array) -> list[str]:
        if {*listed}.isdisjoint(labels):
            raise ValueError(
                f"The records have none of the `nodes` {listed[:4]}. Their labels are like "
                f"{labels[:4].tolist()}. Check `nodes`, `origin` and `destination`."
            )
        return listed

    def _without_totals(
        self, labels: Array, rows: Array, sums: Array, settled: Collection[str]
    ) -> tuple[Array, Array]:
        if not self._reader.valued:
            return rows, sums

        def partners(end: int, code: int) -> Array:
            allowed = np.ones(rows.shape, bool)
            allowed[end] = np.arange(len(labels)) == code
            return self._tally(allowed)[1]

        totals = [
            at for at in totals_among(list(labels), sums, partners) if labels[at] not in settled
        ]
        if not totals:
            return rows, sums
        allowed = np.ones(rows.shape, bool)
        allowed[:, totals] = False
        left, sums = self._tally(allowed)
        self._reader.ledger.set_aside("total row", int(rows[0].sum() - left[0].sum()))
        self._reader.ledger.check_used()
        self.notes.append(f"{labels[totals[0]]!r} taken as a total (list `nodes` if it is a place)")
        return left, sums

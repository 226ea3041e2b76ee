"""Where each label was first met, so that its other columns can be looked up cheaply."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from fenxr.numerics.passes import Array
from fenxr.records.formats.table import Batch, Table

#: Rows enough to know a node. The median of so many fixes outvotes the wild ones.
ROWS = 32
# Past this many, rows are no quicker to split one by one than their file is to read again.
_MOST = 2**15


class Sightings:
    def __init__(self) -> None:
        #: How many labels had been met by the end of each table.
        self.labels: dict[Table, int] = {}
        #: Whole rows of the labels that a table's first batch lacked. Text cannot be sought in.
        self.late: dict[Table, list[list[str]]] = defaultdict(list)

    def add(self, table: Table, batch: Batch, known: int, now: int, *codes: Array) -> None:
        """Note a batch, before which `known` labels had been met, and after which `now`."""
        has_more = len(table.header) > len(batch.columns)
        if table in self.labels and now > known and batch.whole and has_more:
            rows = np.union1d(*(spread(own, np.flatnonzero(own >= known)) for own in codes))
            if len(self.late[table]) + len(rows) <= _MOST:
                self.late[table] += map(batch.whole, batch.rows[rows].tolist())
        self.labels[table] = now


def spread(nodes: Array, rows: Array) -> Array:
    """Return a few of these rows for each node, evenly through the batch."""
    # NumPy sorts the narrowest integers in linear time.
    own = nodes[rows].astype(np.min_scalar_type(-1 - int(nodes.max(initial=0))))
    rows, counts = rows[np.argsort(own, kind="stable")], np.bincount(own)
    steps = np.arange(ROWS) * np.maximum(counts, ROWS)[:, None] // ROWS
    return rows[((np.cumsum(counts) - counts)[:, None] + steps)[steps < counts[:, None]]]

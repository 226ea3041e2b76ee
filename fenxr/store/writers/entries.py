"""Labelled arrays, dense, lazy or sparse, as a stream of tiles or of rows."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping
from functools import reduce
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from fenxr.execution import tiling
from fenxr.labels.inputs import sparse_fill
from fenxr.labels.layout import ROLES, is_observed
from fenxr.numerics.passes import Array
from fenxr.progress.stages import current
from fenxr.store.writers.cells import StoredCells

BOUNDS = ("lower", "upper")
_BATCH_ROWS = 2**19

Values = dict[Hashable, Array]


class Tile(NamedTuple):
    cut: dict[Hashable, slice]
    values: Values
    #: Whether each entry is observed, and whether it is under the threshold.
    known: Array
    tiny: Array


class Rows(NamedTuple):
    #: Each row's position along each dimension.
    at: dict[Hashable, Array]
    values: Values


class Entries:
    """The entries of a Dataset, by day, origin, destination and time. It counts what it yields.

    `names` gives the dimensions' roles. With `only`, a boolean variable picks the entries.
    """

    def __init__(
        self,
        dataset: xr.Dataset,
        names: Mapping[str, Hashable],
        threshold: float = 0.0,
        only: Hashable | None = None,
    ) -> None:
        self.dataset, self._threshold, self._only = dataset, threshold, only
        arrays = dataset.data_vars
        dims = [*dict.fromkeys(dim for array in arrays.values() for dim in array.dims)]
        # One day or node that was picked with `sel` still gets its column.
        picked = [name for name, coord in dataset.coords.items() if not coord.ndim]
        self.names = {role: names[role] for role in ROLES if names[role] in (*dims, *picked)}
        self.others = [dim for dim in dims if dim not in self.names.values()]
        first = [name for role, name in self.names.items() if role != "time"]
        keys = dict.fromkeys([*first, *self.others, *self.names.values()])
        self.sizes = {dim: dataset.sizes.get(dim, 1) for dim in keys}
        self.labels = {
            dim: dataset.get_index(dim) if dim in dims else pd.Index(np.atleast_1d(dataset[dim]))
            for dim in keys
        }
        numbers = [name for name, array in arrays.items() if array.dtype != bool] or [*arrays]
        #: The variables that decide on an entry. Bounds and marks go along with their flows.
        self.leading = [name for name in numbers if name not in BOUNDS] or numbers
        self._cells = {
            name: StoredCells(array, self.sizes)
            for name, array in arrays.items()
            if sparse_fill(array) is not None
        }
        self.is_sparse = len(self._cells) == len(arrays)
        # Sparse flows mark their gaps by coordinates, where others have NaN.
        flags = [c.variable for name, c in dataset.coords.items() if is_observed(name, c)]
        if self.is_sparse and "absent" in dataset.coords and dataset["absent"].dtype == bool:
            flags.append(~dataset["absent"].variable)
        self._flags = [f.compute() for f in flags if set(f.dims) <= set(dims) and not f.all()]
        #: How many entries were kept, and how many of those each boolean variable marks.
        self.kept = 0
        self.marked: Counter[Hashable] = Counter()
        self._sums = {name: np.zeros(2) for name in self.leading}

    @property
    def size(self) -> int:
        return math.prod(self.sizes.values())

    @property
    def dropped_share(self) -> float:
        """The share of the absolute values so far that were left out. Of several, the largest."""
        return max(
            float(dropped / total) if total else 0.0 for total, dropped in self._sums.values()
        )

    def tiles(self) -> Iterator[Tile]:
        """Yield every entry, in arrays that have all the dimensions."""
        dense = {n: a.variable for n, a in self.dataset.data_vars.items() if n not in self._cells}
        for cut in current().each(list(self._cuts())):
            shape = {dim: part.stop - part.start for dim, part in cut.items()}
            parts = (array.isel(cut, missing_dims="ignore") for array in dense.values())
            found = xr.Dataset(dict(zip(dense, parts, strict=True))).compute()
            values = {name: found[name].variable.set_dims(shape).to_numpy() for name in dense}
            start, size = self._place(cut), math.prod(shape.values())
            for name, cells in self._cells.items():
                places, stored = cells.between(start, start + size)
                values[name] = np.full([*shape.values()], cells.fill, cells.dtype)
                values[name].flat[places - start] = stored
            flags = [f.isel(cut, missing_dims="ignore").set_dims(shape).values for f in self._flags]
            values = {name: values[name] for name in self.dataset.data_vars}
            yield Tile(cut, values, *self._judge(values, flags))

    def rows(self, wanted: Mapping[Hashable, Array] | None = None) -> Iterator[Rows]:
        """Yield the entries that are kept, in at least one batch. Sparse zeros are not among them.

        `wanted` has a mask for some dimensions. What it leaves out counts as dropped.
        """
        for places, values in self._stored() if self.is_sparse else self._kept():
            for batch in tiling.runs(slice(0, max(len(places), 1)), _BATCH_ROWS):
                at = self._positions(places[batch])
                rows = Rows(at, {name: column[batch] for name, column in values.items()})
                yield self._narrowed(rows, wanted) if wanted else rows

    def _kept(self) -> Iterator[tuple[Array, Values]]:
        for cut, values, known, tiny in self.tiles():
            kept = known & ~tiny
            yield np.flatnonzero(kept) + self._place(cut), {n: v[kept] for n, v in values.items()}

    def _stored(self) -> Iterator[tuple[Array, Values]]:
        for run in current().each(next(iter(self._cells.values())).runs):
            found = {name: cells.between(*run) for name, cells in self._cells.items()}
            places, values = reduce(np.union1d, (own for own, _ in found.values())), {}
            for name, (own, stored) in found.items():
                values[name] = np.full(len(places), self._cells[name].fill, stored.dtype)
                values[name][places.searchsorted(own)] = stored
            at = self._positions(places) if self._flags else {}
            flags = [flag.values[tuple(at[dim] for dim in flag.dims)] for flag in self._flags]
            known, tiny = self._judge(values, flags)
            kept = known & ~tiny
            yield places[kept], {name: column[kept] for name, column in values.items()}

    def _judge(self, values: Values, flags: list[Array]) -> tuple[Array, Array]:
        sizes = {name: _magnitude(values[name]) for name in self.leading}
        largest = reduce(np.fmax, sizes.values())
        marks = [] if self._only is None else [values[self._only]]
        known = reduce(np.logical_and, [*flags, *marks], ~np.isnan(largest))
        tiny = known & (largest < self._threshold)
        for name, size in sizes.items():
            there = ~np.isnan(size)
            self._sums[name] += [size.sum(where=x & there, dtype=float) for x in (known, tiny)]
        self._count(values, known & ~tiny, 1)
        return known, tiny

    def _narrowed(self, rows: Rows, wanted: Mapping[Hashable, Array]) -> Rows:
        kept = reduce(np.logical_and, (mask[rows.at[dim]] for dim, mask in wanted.items()))
        for name in self.leading:
            self._sums[name][1] += np.nansum(_magnitude(rows.values[name][~kept]), dtype=float)
        self._count(rows.values, ~kept, -1)
        return Rows(*({key: column[kept] for key, column in part.items()} for part in rows))

    def _count(self, values: Values, where: Array, sign: int) -> None:
        self.kept += sign * int(np.count_nonzero(where))
        for name, column in values.items():
            if column.dtype == bool:
                self.marked[name] += sign * int(np.count_nonzero(column & where))

    def _cuts(self) -> Iterator[dict[Hashable, slice]]:
        """Yield runs of entries. They are a fit's tiles, several at once if those are small."""
        shape = [*self.sizes.values()]
        inner = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
        axis = next(i for i, size in enumerate(inner) if size <= tiling.TILE_ENTRIES)
        length = tiling.TILE_ENTRIES // inner[axis]
        if not axis and "day" in self.names:
            length = 2 ** int(math.log2(length))
        for outer in np.ndindex(*shape[:axis]):
            for run in tiling.runs(slice(0, shape[axis]), length):
                rest = (slice(0, size) for size in shape[axis + 1 :])
                parts = *(slice(i, i + 1) for i in outer), run, *rest
                yield dict(zip(self.sizes, parts, strict=True))

    def _place(self, cut: dict[Hashable, slice]) -> int:
        return int(np.ravel_multi_index([x.start for x in cut.values()], [*self.sizes.values()]))

    def _positions(self, places: Array) -> dict[Hashable, Array]:
        return dict(zip(self.sizes, np.unravel_index(places, [*self.sizes.values()]), strict=True))


def _magnitude(values: Array) -> Array:
    return np.abs(values, dtype=np.result_type(values, np.float32))

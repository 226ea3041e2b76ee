"""The stored cells of a sparse array, in order, without a dense copy."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from functools import lru_cache
from itertools import pairwise

import dask
import numpy as np
import xarray as xr

from fenxr.labels.inputs import sparse_fill
from fenxr.numerics.passes import Array


class StoredCells:
    """A cell's place is its position in the flattened array, with the dimensions of `sizes`.

    One chunk of the first of those is held at a time. Indexing a sparse array would compile for
    seconds, so chunks are taken as they are.
    """

    def __init__(self, array: xr.DataArray, sizes: Mapping[Hashable, int]) -> None:
        self.fill, self.dtype = sparse_fill(array), array.dtype
        self._array, shape = array, [*sizes.values()]
        self._strides = {dim: math.prod(shape[i + 1 :]) for i, dim in enumerate(sizes)}
        if self.fill != 0 and not np.isnan(self.fill):
            raise ValueError(
                f"The sparse array {array.name!r} has the fill value {self.fill}. Only 0 and NaN "
                "can be left without rows. Export it before adding to it."
            )
        if lacking := [dim for dim, size in sizes.items() if size > 1 and dim not in array.dims]:
            raise ValueError(
                f"The sparse array {array.name!r} lacks the dimension {lacking[0]!r} of the other "
                "variables. Export it on its own."
            )
        chunks = array.chunks or [(size,) for size in array.shape]
        self._cuts = {d: np.cumsum((0, *c)) for d, c in zip(array.dims, chunks, strict=True)}
        self._first = next((dim for dim in sizes if dim in array.dims), None)
        #: The places at which the runs that are read at once begin and end.
        self.runs = [*pairwise(self._cuts[self._first] * self._strides[self._first])]
        self._run = lru_cache(1)(self._read)

    def between(self, start: int, stop: int) -> tuple[Array, Array]:
        """Return the ascending places, and the values, of the cells from `start` to `stop`."""
        parts = []
        for run, (first, last) in enumerate(self.runs):
            if first < stop and last > start:
                places, values = self._run(run)
                some = slice(*places.searchsorted([start, stop]))
                parts.append((places[some], values[some]))
        return np.concatenate([p for p, _ in parts]), np.concatenate([v for _, v in parts])

    def _read(self, run: int) -> tuple[Array, Array]:
        array = self._array
        counts = [1 if dim == self._first else len(self._cuts[dim]) - 1 for dim in array.dims]
        indices = [
            tuple(run if dim == self._first else i for dim, i in zip(array.dims, at, strict=True))
            for at in np.ndindex(*counts)
        ]
        if array.chunks:
            chunks = dask.compute(*(array.data.blocks[index] for index in indices))
        else:
            chunks = (array.data,)
        places, values = [], []
        for index, chunk in zip(indices, chunks, strict=True):
            cells = chunk.asformat("coo")
            own = np.zeros(cells.nnz, np.int64)
            for dim, i, at in zip(array.dims, index, cells.coords, strict=True):
                own += (at.astype(np.int64) + self._cuts[dim][i]) * self._strides[dim]
            places.append(own)
            values.append(cells.data)
        order = np.argsort(joined := np.concatenate(places), kind="stable")
        return joined[order], np.concatenate(values)[order]

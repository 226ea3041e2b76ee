"""A dense store whose nodes are in order of arrival: the chunks it must have, and sorted reads."""

from __future__ import annotations

import uuid
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from fenxr.execution.tiling import tile_shape
from fenxr.labels.layout import ROLES
from fenxr.numerics.passes import Array

#: A group, not an attr: xarray's copy of a store has its attrs, but not its chunks' padding.
GROUP = "growth"


@dataclass(frozen=True)
class Growth:
    """How the flows' chunks came to be. Its fields are the attrs of `GROUP`."""

    shape: list[int]
    chunks: list[int]
    #: For each append that took counts into new chunks of nodes: how many chunks of days it left
    #: alone, and how many nodes those had.
    steps: list[list[int]]
    #: Those chunks of days that were given the new chunks even so, for their unobserved days.
    gaps: list[int]

    @classmethod
    def of(cls, group: Any) -> Growth | None:
        """Return a store's record, unless another tool made the flows or changed their shape."""
        if GROUP not in group or "flows" not in group or "steps" not in group[GROUP].attrs:
            return None
        growth, flows = cls(**group[GROUP].attrs), group["flows"]
        same = [*flows.shape, *flows.chunks] == [*growth.shape, *growth.chunks]
        return growth if same else None

    def would_pass_for_zeros(self, key: str) -> bool:
        """Return whether the lack of this chunk is a loss that Zarr would read as 0."""
        if not self.steps or not key.startswith("flows/"):
            return False
        days, rows, columns, _ = map(int, key.split("/")[-4:])
        first = max(rows * self.chunks[1], columns * self.chunks[2])
        spared = any(days < kept and first >= nodes for kept, nodes in self.steps)
        return not spared or days in self.gaps


def in_label_order(dataset: xr.Dataset, on_disk: xr.Variable) -> xr.Dataset:
    """Return a store with its nodes sorted. `on_disk` is its flows, without Dask."""
    order = dataset.indexes["origin"].argsort()
    length, height = on_disk.encoding["chunks"][:2]
    whole = height == on_disk.encoding["chunks"][2]
    values = da.from_array(
        _Sorted(on_disk, order, len(order) if whole else height),
        (length, -1 if whole else tile_shape(on_disk.shape)[1], -1, -1),
        name=f"sorted-{uuid.uuid4().hex}",
        fancy=False,
        meta=np.empty((0, 0, 0, 0), on_disk.dtype),
    )
    # `to_zarr` would take these for a copy, and they no longer describe the values.
    stale = ["fill_value"] if whole else ["fill_value", "chunks"]
    encoding = {k: v for k, v in dataset["flows"].encoding.items() if k not in stale}
    flows = xr.Variable(ROLES, values, dataset["flows"].attrs, encoding)
    return dataset.drop_vars("flows").isel(origin=order, destination=order).assign(flows=flows)


class _Sorted:
    """Stored flows, read in another order of nodes. Dask's own indexing makes a task a chunk."""

    def __init__(self, stored: xr.Variable, order: Array, height: int) -> None:
        self.shape, self.dtype, self.ndim = stored.shape, stored.dtype, stored.ndim
        self._stored, self._order, self._height = stored, order, height

    def __getitem__(self, key: tuple[slice | int, ...]) -> Array:
        key = (*key, *[slice(None)] * (self.ndim - len(key)))
        days, *ends, slots = (k if isinstance(k, slice) else slice(k, k + 1 or None) for k in key)
        rows, columns = (self._order[end] for end in ends)
        strips = rows // self._height
        if len(np.unique(strips)) == 1:
            block = self._read(days, rows, columns, slots)
        else:
            shape = self._stored[days, ends[0], ends[1], slots].shape
            block = np.empty(shape, self.dtype)
            for at in (strips == strip for strip in np.unique(strips)):
                block[:, at] = self._read(days, rows[at], columns, slots)
        return block[tuple(slice(None) if isinstance(k, slice) else 0 for k in key)]

    def _read(self, days: slice, rows: Array, columns: Array, slots: slice) -> Array:
        """Return rows that lie in one strip, at the cost of one copy."""
        part = self._stored[days, rows.min() : rows.max() + 1, :, slots].to_numpy()
        length, height, width, depth = part.shape
        edges = (rows[:, None] - rows.min()) * width + columns
        return part.reshape(length, height * width, depth).take(edges, axis=1)

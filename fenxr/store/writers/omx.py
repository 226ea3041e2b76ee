"""Open Matrix files, version 0.2: a matrix for each variable, day and time."""

from __future__ import annotations

import re
import shutil
import tempfile
from collections.abc import Hashable
from typing import IO, Any

import numpy as np
import pandas as pd

from fenxr.numerics.passes import Array
from fenxr.store.writers.entries import Entries, Tile
from fenxr.store.writers.network import ends_of, slot_starts
from fenxr.store.writers.text import label_column

# A larger matrix is stored by rows, so that no tile has to rewrite a compressed chunk.
_WHOLE_CELLS = 2**16


def write_omx(entries: Entries, file: IO[bytes]) -> None:
    import h5py

    ends = ends_of(entries, "OMX")
    origins, destinations = (entries.labels[end] for end in ends)
    lookups, order = {"origin": origins, "destination": destinations}, np.arange(len(destinations))
    if origins.is_unique and len(origins) == len(order) and origins.isin(destinations).all():
        # Programs take row i and column i for the same zone.
        lookups, order = {"node": origins}, origins.get_indexer(destinations)
    # HDF5 seeks and reads as it writes, which an object store does not allow.
    with tempfile.TemporaryFile() as scratch:
        with h5py.File(scratch, "w") as omx:
            omx.attrs["OMX_VERSION"] = np.bytes_("0.2")
            omx.attrs["SHAPE"] = np.array([len(origins), len(destinations)], np.int32)
            for name, labels in lookups.items():
                omx[f"lookup/{name}"] = _lookup(labels)
            matrices = _Matrices(omx.create_group("data"), entries, order)
            for tile in entries.tiles():
                matrices.add(tile)
        scratch.seek(0)
        shutil.copyfileobj(scratch, file)


class _Matrices:
    """A matrix is made when its first value comes, so a slot that is unobserved has none."""

    def __init__(self, group: Any, entries: Entries, order: Array) -> None:
        self._group, self._entries, self._order = group, entries, order
        self._dims = [entries.names.get(role) for role in ("day", "origin", "destination", "time")]
        self._shape = entries.sizes[entries.names["origin"]], len(order)
        self._stems, self._suffixes = _stems([*entries.dataset.data_vars]), _suffixes(entries)

    def add(self, tile: Tile) -> None:
        cuts = [tile.cut.get(dim, slice(0, 1)) for dim in self._dims]
        shape = [cut.stop - cut.start for cut in cuts]
        days, rows, columns, times = cuts
        back = np.argsort(self._order[columns])
        where = slice(None) if shape[2] == len(self._order) else self._order[columns][back]
        for name, values in tile.values.items():
            values = values.astype(np.result_type(values, np.float32))
            values[~tile.known] = np.nan
            if name in self._entries.leading:
                values[tile.tiny] = 0
            values = values.reshape(shape)
            for day, time in np.argwhere(~np.isnan(values).all(axis=(1, 2))):
                matrix = self._matrix(name, days.start + day, times.start + time, values.dtype)
                matrix[rows, where] = values[day, :, :, time][:, back]

    def _matrix(self, name: Hashable, day: int, time: int, dtype: np.dtype) -> Any:
        if (key := self._stems[name] + self._suffixes[day][time]) in self._group:
            return self._group[key]
        rows, columns = self._shape
        chunks = (rows if rows * columns <= _WHOLE_CELLS else 1), columns
        # The standard asks for chunks, and for zlib at level 1 if there is any compression.
        options = {"chunks": chunks, "compression": 1, "shuffle": True, "fillvalue": np.nan}
        matrix = self._group.create_dataset(key, self._shape, dtype, **options)
        matrix.attrs["NA"] = np.nan
        for role, at in (("day", day), ("time", time)):
            if role in self._entries.names:
                label = self._entries.labels[self._entries.names[role]][at : at + 1]
                text = str(label_column(label, True, role == "day")[0].as_py())
                matrix.attrs[role] = np.bytes_(text.encode())
        return matrix


def _stems(names: list[Hashable]) -> dict[Hashable, str]:
    """Return names that any program takes for a matrix's."""
    stems = [re.sub(r"\W+", "_", str(name)).strip("_") or "flows" for name in names]
    if len(set(stems)) < len(stems):
        raise ValueError(f"The variables {names} would share the names of matrices. Rename them.")
    return dict(zip(names, stems, strict=True))


def _suffixes(entries: Entries) -> list[list[str]]:
    """Return what follows the name in each (day, time): the date and clock, or else positions."""
    times = entries.labels.get(entries.names.get("time"))
    days = _days(entries, slot_starts(entries, by_day=True))
    slots = [""] if times is None else [f"_slot{i}" for i in range(len(times))]
    choices = [np.char.add(days, slots)]
    if times is not None and all(isinstance(x, str) and x.isidentifier() for x in times):
        choices.insert(0, np.char.add(days, [f"_{period}" for period in times]))
    elif times is not None and (times.dtype.kind not in "iuf" or times.isin(range(24)).all()):
        starts = slot_starts(entries)
        moments = np.datetime64(0, "D") + starts if starts.dtype.kind == "m" else starts
        if (moments == moments.astype("M8[m]")).all():
            # A slot after midnight has the next date, as a record of it would.
            choices.insert(0, np.char.add(_days(entries, starts), _formatted(moments, "_%H%M")))
    for names in choices:
        if len(np.unique(names)) == names.size:
            return names.tolist()
    raise ValueError("OMX names matrices by their dates, and two days have the same. Merge them.")


def _days(entries: Entries, starts: Array) -> Array:
    if starts.dtype.kind == "M":
        return _formatted(starts, "_%Y%m%d")
    return np.array([[f"_day{i}" * ("day" in entries.names)] for i in range(len(starts))])


def _formatted(moments: Array, pattern: str) -> Array:
    return np.reshape(pd.DatetimeIndex(moments.ravel()).strftime(pattern).tolist(), moments.shape)


def _lookup(labels: pd.Index) -> Array:
    if labels.dtype.kind in "iu":
        small = labels.min() >= -(2**31) and labels.max() < 2**31
        return labels.to_numpy(np.int32 if small else None)
    return np.array([x if isinstance(x, bytes) else str(x).encode() for x in labels])

"""Open Matrix files: HDF5 with matrices under /data and their labels under /lookup."""

from __future__ import annotations

import traceback
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyarrow as pa

from fenxr.numerics.passes import Array
from fenxr.records.formats import bounds
from fenxr.records.formats.bounds import PastLimit
from fenxr.records.formats.table import SAMPLE_ROWS, Batch, Opener, Table
from fenxr.records.words import meaning

# Each batch makes an array of every column, so it should hold many rows.
_BATCH_CELLS = 2**22
_SAMPLE_CELLS = 2**16


class Matrix(Table):
    """One matrix, with its origins in the first column."""

    def __init__(self, name: str, opener: Opener, key: str, file: Any) -> None:
        super().__init__(f"{name}, matrix {key!r}")
        self._open, self._key = opener, key
        data = file["data"][key]
        if max(data.shape) > bounds.COLUMNS:
            raise PastLimit(self.name, "has too many zones", f"{bounds.COLUMNS:,}", "Merge zones.")
        lookups = _arrays(name, file, "lookup", 1)
        self._side = self._labels(lookups, data.shape[0], "start", "end")
        self.header = ["origin", *self._labels(lookups, data.shape[1], "end", "start")]
        head = _amounts(data, 0, min(SAMPLE_ROWS, _SAMPLE_CELLS // data.shape[1] + 2))
        self.sample = [
            [label, *("" if np.isnan(cell) else f"{cell:g}" for cell in row)]
            for label, row in zip(self._side, head.tolist(), strict=False)
        ]

    def batches(self, positions: Sequence[int]) -> Generator[Batch, None, None]:
        step = _BATCH_CELLS // len(self.header)
        with _opened(self._open) as file:
            for start in range(0, len(self._side), step):
                cells = _amounts(file["data"][self._key], start, start + step).T.copy()
                side = self._side[start : start + step]
                columns = [pa.array(cells[at - 1] if at else side) for at in positions]
                yield Batch(columns, np.arange(len(side)) + start + 1)

    def _labels(self, lookups: dict[str, Any], size: int, own: str, other: str) -> list[str]:
        """Return the lookup that names each zone once. Others put zones into districts."""
        fitting = [key for key, lookup in lookups.items() if lookup.shape == (size,)]
        fitting.sort(key=lambda key: meaning(key).has(other) - meaning(key).has(own))
        for key in fitting:
            labels = [
                label.decode(errors="replace") if isinstance(label, bytes) else str(label)
                for label in lookups[key][:].tolist()
            ]
            if len({*labels}) == size:
                self.notes[f"zones labelled by the lookup {key!r}"] = None
                return labels
        self.notes["zones numbered from 1, as no lookup names them"] = None
        return [str(zone + 1) for zone in range(size)]


def matrices(name: str, opener: Opener) -> list[Table]:
    with _opened(opener) as file:
        if not (found := _arrays(name, file, "data", 2)):
            raise ValueError(
                f"{name} is HDF5 or netCDF, but no OMX file: it has no matrix under /data. If it "
                "holds flows, open it with `xarray.open_dataset`."
            )
        return [Matrix(name, opener, key, file) for key in found]


@contextmanager
def _opened(opener: Opener) -> Iterator[Any]:
    import h5py

    try:
        with opener() as file, h5py.File(file, "r") as opened:
            yield opened
    except (KeyError, RuntimeError, TypeError, ValueError) as error:
        # h5py reports damage in any of these, and the reader knows it as an OSError.
        *_, (frame, _) = traceback.walk_tb(error.__traceback__)
        if frame.f_globals.get("__name__", "").startswith("fenxr"):
            raise
        raise OSError(str(error)) from error


def _arrays(name: str, file: Any, group: str, ndim: int) -> dict[str, Any]:
    """Return a group's arrays. HDF5 can point into other files, and that is never followed."""
    import h5py

    def members(parent: Any, kind: type) -> dict[str, Any]:
        own = [key for key in parent if isinstance(parent.get(key, getlink=True), h5py.HardLink)]
        return {key: parent[key] for key in own if isinstance(parent[key], kind)}

    parent = members(file, h5py.Group).get(group)
    found = {} if parent is None else members(parent, h5py.Dataset)
    if any(data.external or data.is_virtual for data in found.values()):
        raise ValueError(f"{name} keeps its numbers in other files. Save it whole.")
    kinds = "iuf" if ndim == 2 else "iufSO"
    return {
        key: data
        for key, data in found.items()
        if data.ndim == ndim and data.size and data.dtype.kind in kinds
        if data.dtype.itemsize <= bounds.CELL_BYTES
    }


def _amounts(data: Any, start: int, stop: int) -> Array:
    cells = data[start:stop]
    missing = np.ravel(data.attrs.get("NA", []))
    # Some programs declare 0 as the mark of a missing cell.
    blank = np.isin(cells, missing[missing != 0]) if missing.dtype.kind in "iuf" else False
    return np.where(blank, np.nan, cells.astype(float))

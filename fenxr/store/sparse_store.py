"""Sparse flows in a Zarr store: values, positions and each day's offset. See docs/format.md."""

from __future__ import annotations

import json
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
import zarr
from zarr.abc.store import Store
from zarr.codecs import Crc32cCodec
from zarr.storage import MemoryStore

from fenxr.execution.tiling import runs, sparse_tile_days
from fenxr.labels import descriptions
from fenxr.labels.attrs import plain_attrs, revived
from fenxr.numerics.passes import Array
from fenxr.progress.stages import current
from fenxr.store.cells import Cells, SparseFlows
from fenxr.store.commit import Writer
from fenxr.store.pinning import ENCODING_KEY, encodings, next_attrs
from fenxr.store.target import ROOT
from fenxr.store.writing import LZ4, consolidating

CHUNK_CELLS = 2**18

_ENCODING = "cells-by-day"
_CHECKSUM_KEY = "fenxr_index_checksum"
_LABELS_KEY = "fenxr_node_labels"
#: The arrays that are read on opening, and their dimensions.
_INDEX = {
    "day": ["day"],
    "time": ["time"],
    "node": ["node"],
    "offsets": ["day_bound"],
    "observed": ["day"],
    "absent": ["origin_node", "destination_node"],
}
_ATTRS = {
    "day": {"units": "days since 1970-01-01"},
    "time": {"long_name": "microseconds since the day's midnight"},
}
# An append may fill these in, so they are not under the checksum that a killed one must leave true.
_DESCRIPTIONS = {f"node_{field}": field for field in descriptions.FIELDS}
ARRAYS = {*_INDEX, *_DESCRIPTIONS, "positions", "values"}
# Fixed, so that a longer array has the old one's entries in the old one's chunks.
_INDEX_CHUNK = 2**11
_REMEDY = "Restore the store from a copy, or load the records again."


class SparseStore:
    """One version of a sparse store, with its index in memory."""

    def __init__(self, group: Any, name: str) -> None:
        if (encoding := group.attrs[ENCODING_KEY]) != _ENCODING:
            raise ValueError(f"it has the encoding {encoding!r}, from a newer fenxr: upgrade")
        try:
            index = {key: group[key][...] for key in _INDEX if key in group}
            known = {field: group[key][...] for key, field in _DESCRIPTIONS.items() if key in group}
            if _checksum(index) != group.attrs[_CHECKSUM_KEY]:
                raise ValueError("their checksum is wrong")
        except (ValueError, RuntimeError) as error:
            raise ValueError(
                f"The labels or offsets of {name!r} are damaged ({error}). {_REMEDY}"
            ) from error
        #: The labels as text, in order of arrival.
        self.arrived = pd.Index(index["node"].tolist(), dtype=object)
        kind = np.int64 if group.attrs[_LABELS_KEY] == "integers" else object
        nodes, order = self.arrived.astype(kind).sort_values(return_indexer=True)
        coords: dict[Any, Any] = {
            "day": index["day"].astype("M8[D]").astype("M8[ns]"),
            **dict.fromkeys(("origin", "destination"), nodes.to_numpy()),
            "time": index["time"].astype("m8[us]").astype("m8[ns]"),
        }
        coords |= descriptions.as_coords(
            pd.DataFrame({k: v[order].tolist() for k, v in known.items()})
        )
        if "observed" in index:
            coords["observed"] = "day", index["observed"]
        if "absent" in index:
            coords["absent"] = ("origin", "destination"), index["absent"][np.ix_(order, order)]
        places = None if (np.diff(order) > 0).all() else np.argsort(order).astype(np.int32)
        values, offsets = group["values"], index["offsets"]
        self.cells = _Stored(name, group["positions"], values, offsets, index["day"], places)
        labels = xr.Dataset(coords=coords, attrs=revived(values.attrs.asdict()))
        self.flows = SparseFlows(labels, values.dtype, np.diff(offsets), self.cells.read)


@dataclass(eq=False)
class _Stored:
    """What a task needs to read some days."""

    name: str
    positions: Any
    values: Any
    offsets: Array
    days: Array
    #: Each stored node's place among the sorted labels, unless they arrived in order.
    places: Array | None

    def read(self, days: slice) -> Iterator[Cells]:
        for run in runs(days, sparse_tile_days(len(self.days))):
            bounds = self.offsets[run.start : run.stop + 1]
            positions, values = self.between(bounds[0], bounds[-1])
            for start, stop in pairwise(bounds - bounds[0]):
                cells = Cells(positions[:, start:stop], values[start:stop])
                yield cells if self.places is None else cells.renumbered(self.places)

    def between(self, start: int, stop: int) -> Cells:
        """Return a run of cells as they are stored."""
        try:
            cells = Cells(self.positions[:, start:stop], self.values[start:stop])
            # Zarr reads a lost chunk as its fill value, which no cell has.
            if cells.positions.min(initial=0) < 0 or np.isnan(cells.values).any():
                raise ValueError("a chunk is lost")
        except (OSError, ValueError, RuntimeError) as error:
            ends = np.searchsorted(self.offsets, [start, stop - 1], "right") - 1
            first, last = self.days[ends].astype("M8[D]")
            days = f"day {first}" if first == last else f"days {first} to {last}"
            remedy = "" if isinstance(error, OSError) else f" {_REMEDY}"
            raise OSError(
                f"The {days} of {self.name!r} cannot be read ({error}).{remedy}"
            ) from error
        return cells


def commit_sparse(
    flows: SparseFlows, writer: Writer, after: SparseStore | None = None, goes_on: bool = False
) -> None:
    """Commit the flows of `from_records`, which may be a store's with more days.

    `after` is that store. If the flows only go on from its last day, its chunks are kept.
    """
    nodes = flows.labels.indexes["origin"].astype(str)
    arrived, kept, tail = nodes, 0, []
    extends = after is not None and goes_on and _can_extend(after, writer.root, flows)
    if after is not None and extends:
        arrived = after.arrived.append(nodes.difference(after.arrived, sort=False))
        kept, end = len(after.flows.sizes), after.cells.offsets[-1]
        tail = [after.cells.between(end - end % CHUNK_CELLS, end)]
    start = flows.sizes[:kept].sum() // CHUNK_CELLS * CHUNK_CELLS
    ids = arrived.get_indexer(nodes)
    attrs = next_attrs(writer.root, after is not None, extends, **{ENCODING_KEY: _ENCODING})

    def pieces() -> Iterator[Cells]:
        yield from tail
        (line := current()).begin("writing", len(flows.sizes) - kept)
        for cells in flows.read(slice(kept, len(flows.sizes))):
            line.advance()
            yield cells.renumbered(ids) if extends else cells

    with writer.store(extends=extends) as store:
        positions, values = _lay_out(flows, store, arrived, attrs)
        for cells in _in_chunks(pieces()):
            span = slice(start, start := start + len(cells.values))
            positions[:, span], values[span] = cells


def _can_extend(old: SparseStore, root: bytes | None, new: SparseFlows) -> bool:
    """Whether the old chunks are the new store's. Another tool may have copied them."""
    had, has = (flows.labels.indexes["origin"].astype(str) for flows in (old.flows, new))
    # The first label that is no number changes the order of the others, and so of their cells.
    if root is None or (np.diff(has.get_indexer(had)) < 0).any():
        return False
    files: dict[str, Any] = {}
    _lay_out(new, MemoryStore(files), has, {})
    return encodings(root) == encodings(files[ROOT].to_bytes())


def _lay_out(flows: SparseFlows, store: Store, arrived: pd.Index, attrs: dict[str, Any]) -> Any:
    """Write all but the cells, and return the arrays of their positions and values."""
    labels, total = flows.labels, int(flows.sizes.sum())
    nodes = labels.indexes["origin"]
    index = {
        "day": labels["day"].to_numpy().astype("M8[D]").astype(np.int64),
        "time": labels["time"].to_numpy().astype("m8[us]").astype(np.int64),
        "node": arrived.to_numpy(object),
        "offsets": np.append(0, np.cumsum(flows.sizes, dtype=np.int64)),
    }
    if "observed" in labels.coords:
        index["observed"] = labels["observed"].to_numpy()
    if "absent" in labels.coords:
        order = nodes.astype(str).get_indexer(arrived)
        index["absent"] = labels["absent"].to_numpy()[np.ix_(order, order)]
    kind = "integers" if nodes.dtype.kind == "i" else "text"
    attrs = attrs | {_CHECKSUM_KEY: _checksum(index), _LABELS_KEY: kind}
    group: Any = zarr.create_group(store, zarr_format=3, attributes=attrs)

    def create(name: str, dims: list[str], shape: tuple, chunks: tuple, **options: Any) -> Any:
        return group.create_array(
            name,
            shape=shape,
            chunks=chunks,
            dimension_names=dims,
            compressors=[LZ4, Crc32cCodec()],
            # Each chunk must take the place of what a killed append may have left under its key.
            config={"write_empty_chunks": True},
            **options,
        )

    for name, array in index.items():
        own = {"dtype": str if name == "node" else array.dtype, "attributes": _ATTRS.get(name)}
        create(name, _INDEX[name], array.shape, (_INDEX_CHUNK,) * array.ndim, **own)[...] = array
    known = descriptions.as_table(labels).loc[arrived].dropna(axis=1, how="all")
    for field in known:
        array = (
            known[field].fillna("").to_numpy(object) if field == "name" else known[field].to_numpy()
        )
        own = {"dtype": str if field == "name" else float}
        create(f"node_{field}", ["node"], array.shape, (_INDEX_CHUNK,), **own)[...] = array
    own = {"dtype": np.int32, "fill_value": -1}
    positions = create("positions", ["axis", "cell"], (3, total), (3, CHUNK_CELLS), **own)
    own = {"dtype": flows.dtype, "fill_value": np.nan, "attributes": plain_attrs(labels.attrs)}
    values = create("values", ["cell"], (total,), (CHUNK_CELLS,), **own)
    with consolidating():
        zarr.consolidate_metadata(store)
    return positions, values


def _in_chunks(pieces: Iterable[Cells]) -> Iterator[Cells]:
    """Yield the same cells in runs of whole chunks, and then the rest."""
    held, count = [], 0
    for piece in pieces:
        held.append(piece)
        if (count := count + len(piece.values)) >= CHUNK_CELLS:
            positions, values = map(np.hstack, zip(*held, strict=True))
            cut, count = count - count % CHUNK_CELLS, count % CHUNK_CELLS
            yield Cells(positions[:, :cut], values[:cut])
            held = [Cells(positions[:, cut:], values[cut:])]
    if count:
        yield Cells(*map(np.hstack, zip(*held, strict=True)))


def _checksum(index: dict[str, Array]) -> int:
    total = 0
    for name, array in index.items():
        if name == "node":
            total = zlib.crc32(json.dumps(array.tolist()).encode(), total)
        else:
            total = zlib.crc32(
                np.ascontiguousarray(array, array.dtype.newbyteorder("<")).data, total
            )
    return total

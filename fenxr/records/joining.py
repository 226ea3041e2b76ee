"""A store's flows and new days together, as if all the records had been read at once."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from fenxr.execution.scheduling import compute_locally
from fenxr.execution.tiling import runs, tile_shape
from fenxr.labels import descriptions
from fenxr.labels.attrs import writable
from fenxr.labels.axes import some
from fenxr.labels.layout import ROLES
from fenxr.numerics.passes import Array
from fenxr.records.limits import check_size
from fenxr.records.nodes import node_index
from fenxr.records.options import Options
from fenxr.store.cells import Cells, SparseFlows
from fenxr.store.dense_store import DenseFlows

Labelled = xr.DataArray | xr.Dataset
_NEITHER = -1


class _Union:
    """The labels of two parts together, and which part each day comes from."""

    def __init__(self, earlier: Labelled, new: Labelled, empty: pd.Index) -> None:
        """`empty` are the earlier days whose place new ones may take."""
        had, has = earlier.indexes["day"], new.indexes["day"].difference(_unobserved(new))
        if len(shared := had.intersection(has).difference(empty)):
            raise ValueError(
                f"The store already has the days {some(shared)}. Leave them out with `start` and "
                "`end`, or load everything again with overwrite=True."
            )
        own = [part.indexes["origin"].astype(str) for part in (earlier, new)]
        nodes = node_index(list({*own[0], *own[1]})).sort_values()
        days = pd.date_range(min(had.min(), has[0]), max(had.max(), has[-1]), unit="ns")
        #: For each part, the place of each of its nodes.
        self.places = [nodes.astype(str).get_indexer(labels) for labels in own]
        self.observed = days.isin(had.difference(_unobserved(earlier)).union(has))
        self.shape = len(days), len(nodes), len(nodes), new.sizes["time"]
        self._parts = np.select([days.isin(has), days.isin(had)], [1, 0], _NEITHER)
        # Each day's place in its part. Another tool may have taken days out of a dense store.
        at = [part.indexes["day"].get_indexer(days) for part in (earlier, new)]
        self._own = np.select([self._parts == 0, self._parts == 1], at, np.arange(len(days)))
        known = descriptions.as_table(new).combine_first(descriptions.as_table(earlier))
        self.coords: dict[Any, Any] = {
            "day": ("day", days.to_numpy(), earlier["day"].attrs),
            **dict.fromkeys(("origin", "destination"), nodes.to_numpy()),
            **{n: earlier[n].variable for n in ("time", "absent") if n in earlier.coords},
            **descriptions.as_coords(known.reindex(nodes.astype(str))),
        }
        missing = days[~self.observed].to_numpy().astype("M8[D]").astype(str).tolist()
        self.attrs = writable(_summed(earlier.attrs, new.attrs) | {"unobserved_days": missing})
        self.attrs["summary"] += (
            f"; appended, so the store has {self.attrs['rows_used']:,} rows, {len(nodes):,} nodes "
            f"and {len(days):,} days"
        )

    def runs(self, days: slice = slice(None)) -> Iterator[tuple[int, slice]]:
        """Yield the part that each run of days comes from, and which of its days they are."""
        parts, own = self._parts[days], self._own[days]
        cuts = 1 + np.flatnonzero((np.diff(parts) != 0) | (np.diff(own) != 1))
        for low, high in pairwise([0, *cuts.tolist(), len(own)]):
            yield int(parts[low]), slice(int(own[low]), int(own[high - 1]) + 1)


def joined_sparse(earlier: SparseFlows, new: SparseFlows, options: Options) -> SparseFlows:
    union, parts = _Union(earlier.labels, new.labels, _unobserved(earlier.labels)), (earlier, new)
    dtype = np.result_type(earlier.dtype, new.dtype)
    sizes = np.concatenate(
        [
            np.zeros(own.stop - own.start, np.int64) if at == _NEITHER else parts[at].sizes[own]
            for at, own in union.runs()
        ]
    )
    check_size(*union.shape[:2], options.span, options.step or 1, stored=True, cells=sizes)

    def read(days: slice) -> Iterator[Cells]:
        for at, own in union.runs(days):
            if at == _NEITHER:
                none = Cells(np.zeros((3, 0), np.int32), np.zeros(0, dtype))
                yield from [none] * (own.stop - own.start)
                continue
            # Numbers sort otherwise once they are among text.
            shuffled = (np.diff(union.places[at]) < 0).any()
            for cells in parts[at].read(own):
                positions, values = cells.renumbered(union.places[at])
                order = np.lexsort(positions[::-1]) if shuffled else slice(None)
                yield Cells(positions[:, order], values[order])

    coords = union.coords | ({"observed": ("day", union.observed)} if options.counts else {})
    return SparseFlows(xr.Dataset(coords=coords, attrs=union.attrs), dtype, sizes, read)


def joined_dense(earlier: xr.DataArray, new: xr.DataArray, options: Options) -> DenseFlows:
    earlier, gaps = earlier.transpose(*ROLES), _unobserved(earlier)
    wanted = gaps.intersection(new.indexes["day"].difference(_unobserved(new)))
    # Someone may have filled a gap with another tool.
    if len(wanted := earlier.indexes["day"].intersection(wanted)):
        (filled,) = compute_locally(earlier.sel(day=wanted).notnull().any(ROLES[1:]))
        wanted = wanted[~filled.to_numpy()]
    union = _Union(earlier, new, wanted)
    check_size(*union.shape[:2], options.span, options.step or 1, stored=True)
    dtype = np.result_type(earlier.dtype, new.dtype)
    fill = dtype.type(0 if options.counts else np.nan)
    chunks = *tile_shape(union.shape), -1, -1

    def piece(at: int, own: slice) -> da.Array:
        if at == _NEITHER:
            shape = own.stop - own.start, *union.shape[1:]
            return da.full(shape, np.nan, dtype=dtype, chunks=chunks)
        part = (earlier, new)[at][own]
        values = _on_all_nodes(part.data.astype(dtype), union.places[at], union.shape, fill)
        is_gap = part["day"].isin(gaps)
        if at == 0 and is_gap.any() and union.shape[1] > part.sizes["origin"]:
            is_known = ~is_gap | part.notnull().any(ROLES[1:])
            return da.where(is_known.data[:, None, None, None], values, dtype.type(np.nan))
        return values

    def since(day: int) -> da.Array:
        return da.concatenate([piece(*run) for run in union.runs(slice(day, None))])

    return DenseFlows(xr.Dataset(coords=union.coords, attrs=union.attrs), dtype, since)


def _unobserved(flows: Labelled) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(flows.attrs["unobserved_days"])


def _on_all_nodes(
    part: da.Array, places: Array, shape: tuple[int, ...], fill: np.floating
) -> da.Array:
    """Return a part in strips of the whole's tiles. A node that it lacks had no trips."""
    length, height = tile_shape((len(part), *shape[1:]))
    if np.array_equal(places, np.arange(shape[1])):
        return part.rechunk({1: height, 2: -1, 3: -1})
    strips = []
    for strip in runs(slice(0, shape[1]), height):
        rows = np.flatnonzero((places >= strip.start) & (places < strip.stop))
        day = strip.stop - strip.start, *shape[2:]
        if not len(rows):
            chunks = length, -1, -1, -1
            strips.append(da.full((len(part), *day), fill, dtype=fill.dtype, chunks=chunks))
            continue
        # Cut first, or a part with few nodes would swell to chunks of many times a tile.
        own = part[:, rows].rechunk((length, -1, -1, -1))
        spread = partial(_spread, places[rows] - strip.start, places, day, fill)
        strips.append(own.map_blocks(spread, chunks=(own.chunks[0], *day), meta=own._meta))
    return da.concatenate(strips, axis=1)


def _spread(
    rows: Array, columns: Array, day: tuple[int, ...], fill: np.floating, block: Array
) -> Array:
    whole = np.full((len(block), *day), fill)
    whole[:, rows[:, None], columns] = block
    return whole


def _summed(earlier: dict[str, Any], new: dict[str, Any]) -> dict[str, Any]:
    totals = [name for name in ("rows_read", "rows_used", "trips", "files_read") if name in new]
    aside = Counter(earlier["rows_set_aside"]) + Counter(new["rows_set_aside"])
    return {
        **earlier,
        **{name: earlier[name] + new[name] for name in totals},
        **{name: new[name] for name in ("summary", "reading") if name in new},
        "rows_set_aside": dict(aside),
        "examples": new["examples"] | earlier["examples"],
        "files_skipped": earlier["files_skipped"] + new["files_skipped"],
    }

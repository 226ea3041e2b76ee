"""Flows, or anything of their size, in a Zarr store."""

from __future__ import annotations

import json
import uuid
from collections.abc import Hashable, Mapping
from typing import Any

import dask
import dask.array as da
import xarray as xr
import zarr
from dask.system import CPU_COUNT
from zarr.abc.store import Store
from zarr.codecs import BloscCodec
from zarr.core.buffer import BufferPrototype
from zarr.storage import MemoryStore, WrapperStore

from fenxr.execution.scheduling import active_scheduler, compute_locally
from fenxr.execution.tiling import tile_shape
from fenxr.labels.attrs import revived
from fenxr.labels.layout import ROLES
from fenxr.store.commit import Writer, mark, staged_store
from fenxr.store.models import FORMAT_VERSION
from fenxr.store.target import ROOT, UNFINISHED, PathLike, Target
from fenxr.store.writing import consolidating, storable

_VERSION_KEY = "fenxr_flows_version"
#: Names the store's chunks, and then those of its last version while they are still there.
_CHUNKS_KEY = "fenxr_chunks"
_PACKING = ("units", "calendar", "scale_factor", "add_offset", "_FillValue", "missing_value")
_UNNAMED = "unnamed"
# Fixed, so that a longer array has the old one's values in the old one's chunks.
_DAYS = {"day": {"chunks": 4096, "units": "days since 1970-01-01", "dtype": "int64"}}
# Each holds a few tiles, so this bounds the memory on a machine with many cores.
_WRITERS = 4


def write_flows(dataset: xr.Dataset, path: PathLike, overwrite: bool = False) -> None:
    """Write `dataset` to a store that appears whole or not at all, compressed with LZ4.

    With the dimensions day, origin, destination and time, a chunk is one tile of a fit. With other
    names the dataset's own chunks are kept, made even. Lazy data may read the store they replace.

    Examples
    --------
    >>> import tempfile
    >>> flows = xr.DataArray([[[[1.0, 2.0]]]], dims=ROLES, name="flows")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_flows(flows.to_dataset(), f"{folder}/flows.zarr")
    ...     xr.open_zarr(f"{folder}/flows.zarr")["flows"].sum().compute().item()
    3.0
    """
    with staged_store(path, overwrite) as store:
        dask.compute(
            _lay_out(dataset, store, _chunks(dataset), {})[1], scheduler=active_scheduler()
        )


def commit_flows(
    flows: xr.DataArray, writer: Writer, after: xr.Dataset | None = None, goes_on: bool = False
) -> None:
    """Commit the flows of `from_records`, which may be a store's with more days.

    `after` is that store. If the flows only go on from its last day, its chunks are kept.
    """
    attrs = _root_attrs(writer.root)
    names = attrs.get(_CHUNKS_KEY, [_UNNAMED] * (writer.root is not None))[:1]
    dataset = flows.to_dataset().assign_attrs({} if after is None else attrs)
    chunks, kept = _chunks(flows), 0
    extends = after is not None and goes_on and _can_extend(after, writer.root, dataset)
    if after is not None and extends:
        chunks = dict(zip(ROLES, after["flows"].encoding["chunks"], strict=True))
        kept = after.sizes["day"] // chunks["day"] * chunks["day"]
    names = [uuid.uuid4().hex] * (not extends) + names
    dataset.attrs |= {_VERSION_KEY: FORMAT_VERSION, _CHUNKS_KEY: names}
    with writer.store(extends=extends) as store:
        values = _lay_out(dataset, store, chunks, _DAYS)[0]["flows"].data[kept:]
        array: Any = zarr.open_array(store, path="flows", mode="r+")
        array = array.with_config({"write_empty_chunks": True})
        stored = da.store(values, array, lock=False, regions=(slice(kept, None),), compute=False)
        # The rows are in this process, out of a cluster's reach.
        compute_locally(stored, workers=min(CPU_COUNT, _WRITERS))


def open_store(target: Target, url: str) -> xr.Dataset:
    """Open a Zarr store lazily, with its coordinates in memory, as one commit left it."""

    def read() -> xr.Dataset:
        group = zarr.open_group(store := target.zarr_store(url, read_only=True), mode="r")
        version: Any = group.attrs.get(_VERSION_KEY)
        if version is not None and version > FORMAT_VERSION:
            raise ValueError(f"it has format version {version}, from a newer fenxr: upgrade")
        # Zarr 2 has no root of ours, whatever attrs were copied to it.
        names: Any = group.metadata.zarr_format == 3 and group.attrs.get(_CHUNKS_KEY)
        store = _Pinned(store, names[0] if names else _UNNAMED)
        # Without consolidated metadata xarray would warn, and fall back to this.
        consolidated = None if group.metadata.consolidated_metadata else False
        ours = "flows" in group and "settings" in group["flows"].attrs
        times = {"time": True} if ours else None
        dataset = xr.open_zarr(store, consolidated=consolidated, decode_timedelta=times)
        for variable in dataset.variables.values():
            variable.encoding["source"] = target.name
            variable.attrs = revived(variable.attrs)
        own = {n: c.variable.compute() for n, c in dataset.coords.items()}
        # The lowest xarray reads text as NumPy's StringDType, which it cannot write to netCDF.
        texts = {n: c for n, c in own.items() if c.dtype.kind in "OT"}
        own |= {n: xr.Variable(c.dims, c.values.astype(object), c.attrs) for n, c in texts.items()}
        return dataset.assign_coords(own)

    return target.consistently(read)


class _Pinned(WrapperStore):
    """One version of a store. Zarr would read another's chunks without a word."""

    def __init__(self, store: Any, version: str) -> None:
        super().__init__(store)
        self._version = version

    def _with_store(self, store: Any) -> _Pinned:
        return _Pinned(store, self._version)

    def __str__(self) -> str:
        return str(self._store)

    async def get(self, key: str, prototype: BufferPrototype, byte_range: Any = None) -> Any:
        found = await self._store.get(key, prototype, byte_range)
        if key[-1].isdigit():
            # In this order: a commit marks the store, changes chunks, and then changes the root.
            marked, root = [await self._store.get(name, prototype) for name in (UNFINISHED, ROOT)]
            marked, root = (None if part is None else part.to_bytes() for part in (marked, root))
            names = _root_attrs(root).get(_CHUNKS_KEY, [_UNNAMED])
            if self._version not in names[: 1 if marked == mark(root) else 2]:
                raise OSError(f"{self} has been replaced since it was opened. Open it again")
        return found


def _root_attrs(root: Any) -> dict[str, Any]:
    try:
        return dict(json.loads(root)["attributes"])
    except (ValueError, TypeError, KeyError):
        return {}


def _can_extend(old: xr.Dataset, root: bytes | None, new: xr.Dataset) -> bool:
    """Whether the old chunks are the new store's. Another tool may have copied or edited them."""
    axes = new.isel(day=slice(old.sizes["day"])).indexes
    if root is None or not all(old.indexes[role].equals(axes[role]) for role in ROLES):
        return False
    chunks = dict(zip(old["flows"].dims, old["flows"].encoding["chunks"], strict=True))
    files: dict[str, Any] = {}
    _lay_out(new.isel(day=[0]), MemoryStore(files), chunks, _DAYS)
    return _encodings(root) == _encodings(files[ROOT].to_bytes())


def _encodings(root: bytes) -> dict[str, str]:
    """Return all that the meaning of each array's chunks depends on."""
    nodes = (json.loads(root).get("consolidated_metadata") or {}).get("metadata", {})
    for node in nodes.values():
        node.get("chunk_key_encoding", {}).pop("name", None)
        attrs = node.get("attributes", {})
        node |= {"shape": None, "attributes": {k: v for k, v in attrs.items() if k in _PACKING}}
    return {name: json.dumps(node, sort_keys=True) for name, node in nodes.items()}


def _chunks(data: xr.Dataset | xr.DataArray) -> Mapping[Hashable, int]:
    if set(ROLES) <= set(data.dims):
        shape = tuple(data.sizes[role] for role in ROLES)
        return dict(zip(ROLES, (*tile_shape(shape), *shape[2:]), strict=True))
    sizes = dict(data.sizes)
    for variable in reversed(list(data.data_vars.values())):
        sizes |= {dim: max(chunks) for dim, chunks in variable.chunksizes.items()}
    return sizes


def _lay_out(
    dataset: xr.Dataset, store: Store, chunks: Mapping[Hashable, int], encoding: dict[Any, Any]
) -> tuple[xr.Dataset, Any]:
    """Write all but the data. Returns the dataset in the store's chunks, and the rest to do."""
    dataset = storable(dataset)
    dataset = dataset.assign_coords({n: c.variable.compute() for n, c in dataset.coords.items()})
    lz4 = BloscCodec(cname="lz4", shuffle="shuffle")
    for name, variable in list(dataset.data_vars.items()):
        sizes = {dim: chunks[dim] for dim in variable.dims}
        dataset[name] = variable.variable.chunk(sizes)
        encoding = encoding | {name: {"compressors": [lz4], "chunks": tuple(sizes.values())}}
    with consolidating():
        options: dict[str, Any] = {"zarr_format": 3, "consolidated": True, "compute": False}
        return dataset, dataset.to_zarr(store, mode="w-", encoding=encoding, **options)

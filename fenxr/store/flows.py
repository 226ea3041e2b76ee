"""Flows, or anything of their size, in a Zarr store."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import dask
import dask.array as da
import xarray as xr
import zarr
from dask.system import CPU_COUNT
from zarr.abc.store import Store
from zarr.codecs import BloscCodec
from zarr.storage import MemoryStore

from fenxr.execution.scheduling import active_scheduler, compute_locally
from fenxr.execution.tiling import tile_shape
from fenxr.labels.attrs import revived
from fenxr.labels.descriptions import combinable, with_empty_names
from fenxr.labels.layout import ROLES
from fenxr.store.commit import Writer, staged_store
from fenxr.store.pinning import ENCODING_KEY, encodings, next_attrs, open_pinned
from fenxr.store.sparse_store import SparseStore
from fenxr.store.target import ROOT, PathLike, Target
from fenxr.store.writing import consolidating, storable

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
    dataset, chunks, kept = flows.to_dataset(), _chunks(flows), 0
    extends = after is not None and goes_on and _can_extend(after, writer.root, dataset)
    if after is not None and extends:
        chunks = dict(zip(ROLES, after["flows"].encoding["chunks"], strict=True))
        kept = after.sizes["day"] // chunks["day"] * chunks["day"]
    dataset.attrs = next_attrs(writer.root, after is not None, extends)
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
        group = open_pinned(target, url)
        if ENCODING_KEY in group.attrs:
            return SparseStore(group, target.name).flows.lazy().to_dataset()
        # Without consolidated metadata xarray would warn, and fall back to this.
        consolidated = None if group.metadata.consolidated_metadata else False
        ours = "flows" in group and "settings" in group["flows"].attrs
        times = {"time": True} if ours else None
        dataset = xr.open_zarr(group.store, consolidated=consolidated, decode_timedelta=times)
        for variable in dataset.variables.values():
            variable.encoding["source"] = target.name
            variable.attrs = revived(variable.attrs)
        own = {n: c.variable.compute() for n, c in dataset.coords.items()}
        # The lowest xarray reads text as NumPy's StringDType, which it cannot write to netCDF.
        texts = {n: c for n, c in own.items() if c.dtype.kind in "OT"}
        own |= {n: xr.Variable(c.dims, c.values.astype(object), c.attrs) for n, c in texts.items()}
        return combinable(dataset.assign_coords(own))

    return target.consistently(read)


def _can_extend(old: xr.Dataset, root: bytes | None, new: xr.Dataset) -> bool:
    """Whether the old chunks are the new store's. Another tool may have copied or edited them."""
    axes = new.isel(day=slice(old.sizes["day"])).indexes
    if root is None or not all(old.indexes[role].equals(axes[role]) for role in ROLES):
        return False
    chunks = dict(zip(old["flows"].dims, old["flows"].encoding["chunks"], strict=True))
    files: dict[str, Any] = {}
    _lay_out(new.isel(day=[0]), MemoryStore(files), chunks, _DAYS)
    return encodings(root) == encodings(files[ROOT].to_bytes())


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
    dataset = storable(with_empty_names(dataset))
    dataset = dataset.assign_coords({n: c.variable.compute() for n, c in dataset.coords.items()})
    lz4 = BloscCodec(cname="lz4", shuffle="shuffle")
    for name, variable in list(dataset.data_vars.items()):
        sizes = {dim: chunks[dim] for dim in variable.dims}
        dataset[name] = variable.variable.chunk(sizes)
        encoding = encoding | {name: {"compressors": [lz4], "chunks": tuple(sizes.values())}}
    with consolidating():
        options: dict[str, Any] = {"zarr_format": 3, "consolidated": True, "compute": False}
        return dataset, dataset.to_zarr(store, mode="w-", encoding=encoding, **options)

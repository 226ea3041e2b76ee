"""Flows, or anything of their size, in a Zarr store."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from functools import partial
from typing import Any

import dask
import xarray as xr
from zarr.abc.store import Store

from fenxr.execution.scheduling import active_scheduler
from fenxr.execution.tiling import tile_shape
from fenxr.labels.attrs import revived
from fenxr.labels.descriptions import combinable, with_empty_names
from fenxr.labels.layout import ROLES
from fenxr.progress.stages import stage
from fenxr.store.commit import staged_store
from fenxr.store.growth import Growth, in_label_order
from fenxr.store.pinning import ENCODING_KEY, open_pinned
from fenxr.store.sparse_store import SparseStore
from fenxr.store.target import PathLike, Target
from fenxr.store.writing import LZ4, consolidating, storable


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
    with stage("writing"), staged_store(path, overwrite) as store:
        dask.compute(_lay_out(dataset, store), scheduler=active_scheduler())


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
        opened = partial(xr.open_zarr, group.store, consolidated=consolidated)
        dataset = opened(decode_timedelta=times)
        for variable in dataset.variables.values():
            variable.encoding["source"] = target.name
            variable.attrs = revived(variable.attrs)
        own = {n: c.variable.compute() for n, c in dataset.coords.items()}
        # The lowest xarray reads text as NumPy's StringDType, which it cannot write to netCDF.
        texts = {n: c for n, c in own.items() if c.dtype.kind in "OT"}
        own |= {n: xr.Variable(c.dims, c.values.astype(object), c.attrs) for n, c in texts.items()}
        dataset = dataset.assign_coords(own)
        if Growth.of(group) and not dataset.indexes["origin"].is_monotonic_increasing:
            others = [name for name in dataset.variables if name != "flows"]
            on_disk = opened(chunks=None, drop_variables=others)["flows"].variable
            dataset = in_label_order(dataset, on_disk)
        return combinable(dataset)

    return target.consistently(read)


def _chunks(data: xr.Dataset) -> Mapping[Hashable, int]:
    if set(ROLES) <= set(data.dims):
        shape = tuple(data.sizes[role] for role in ROLES)
        return dict(zip(ROLES, (*tile_shape(shape), *shape[2:]), strict=True))
    sizes = dict(data.sizes)
    for variable in reversed(list(data.data_vars.values())):
        sizes |= {dim: max(chunks) for dim, chunks in variable.chunksizes.items()}
    return sizes


def _lay_out(dataset: xr.Dataset, store: Store) -> Any:
    """Write all but the data, and return the rest to do."""
    chunks, encoding = _chunks(dataset), {}
    dataset = storable(with_empty_names(dataset))
    dataset = dataset.assign_coords({n: c.variable.compute() for n, c in dataset.coords.items()})
    for name, variable in list(dataset.data_vars.items()):
        sizes = {dim: chunks[dim] for dim in variable.dims}
        dataset[name] = variable.variable.chunk(sizes)
        encoding[name] = {"compressors": [LZ4], "chunks": tuple(sizes.values())}
    with consolidating():
        options: dict[str, Any] = {"zarr_format": 3, "consolidated": True, "compute": False}
        return dataset.to_zarr(store, mode="w-", encoding=encoding, **options)

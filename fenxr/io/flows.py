"""Writing flows, or anything of their size, to a Zarr store."""

from __future__ import annotations

from collections.abc import Hashable

import xarray as xr
from zarr.codecs import BloscCodec

from fenxr.execution.tiling import tile_shape
from fenxr.io.atomic import PathLike, Target
from fenxr.io.layout import ROLES
from fenxr.io.writing import consolidating, storable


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
    dataset = storable(dataset)
    sizes: dict[Hashable, int]
    if set(ROLES) <= set(dataset.dims):
        shape = tuple(dataset.sizes[role] for role in ROLES)
        sizes = dict(zip(ROLES, (*tile_shape(shape), -1, -1), strict=True))
    else:
        sizes = {}
        for variable in dataset.data_vars.values():
            sizes = {dim: max(chunks) for dim, chunks in variable.chunksizes.items()} | sizes
    dataset = dataset.assign_coords(
        {name: c.variable.compute() for name, c in dataset.coords.items()}
    )
    for name, variable in list(dataset.data_vars.items()):
        dataset[name] = variable.variable.chunk({dim: sizes.get(dim, -1) for dim in variable.dims})
    lz4 = BloscCodec(cname="lz4", shuffle="shuffle")
    encoding = {name: {"compressors": [lz4]} for name in dataset.data_vars}
    with Target(path).staged(overwrite) as url, consolidating():
        dataset.to_zarr(url, mode="w-", encoding=encoding, zarr_format=3, consolidated=True)

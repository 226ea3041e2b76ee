"""Zarr stores of flows, whole and broken."""

import xarray as xr

from fenxr.store.writing import consolidating, storable


def stored(flows, url, **chunks):
    with consolidating():
        storable(flows.to_dataset()).chunk(chunks or {"day": 1}).to_zarr(url)
    return xr.open_zarr(url)[flows.name]


def corrupt(path, day_chunk):
    chunk = path / "trips" / "c" / str(day_chunk) / "0" / "0" / "0"
    chunk.write_bytes(chunk.read_bytes()[:100])

"""Writing a dataset to Zarr the one way that fenxr does."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import xarray as xr
from zarr.codecs import BloscCodec

from fenxr.execution.quiet import ignoring
from fenxr.labels.attrs import plain_attrs
from fenxr.store.coords import flat

LZ4 = BloscCodec(cname="lz4", shuffle="shuffle")


def storable(dataset: xr.Dataset) -> xr.Dataset:
    """Return a dataset with plain attrs, variable-length strings and no stale encoding."""
    dataset = dataset.drop_encoding()
    for name, variable in list(dataset.variables.items()):
        if getattr(variable.dtype, "tz", None) is not None:
            dataset[name] = (variable.dims, variable.to_index().tz_localize(None), variable.attrs)
        elif variable.dtype.kind in "biufmM" and not isinstance(variable.dtype, np.dtype):
            dataset[name] = (variable.dims, variable.to_index().to_numpy(), variable.attrs)
        elif variable.dtype.kind not in "biufmM":
            texts = np.array(list(map(_text, flat(variable))), object).reshape(variable.shape)
            dataset[name] = (variable.dims, texts, variable.attrs)
        dataset[name].attrs = plain_attrs(variable.attrs)
    dataset.attrs = plain_attrs(dataset.attrs)
    return dataset


def _text(label: object) -> str:
    encoded = label if isinstance(label, bytes) else str(label).encode(errors="replace")
    return encoded.decode(errors="replace")


@contextmanager
def consolidating() -> Iterator[None]:
    """Silence Zarr's remark on consolidated metadata. xarray warns every reader who finds none."""
    with ignoring("Consolidated metadata is currently not part"):
        yield

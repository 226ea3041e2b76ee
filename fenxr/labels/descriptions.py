"""The nodes' names and positions, as the coordinates `origin_name`, `origin_lat` and so on."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

FIELDS = ("name", "lat", "lon")
_ENDS = ("origin", "destination")
#: Each coordinate's dimension and field.
COORDS = {f"{end}_{field}": (end, field) for end in _ENDS for field in FIELDS}

Labelled = TypeVar("Labelled", xr.DataArray, xr.Dataset)


class Description(xr.Variable):
    """A coordinate that stands, as it is in the first array, when arrays are combined.

    Two months' files seldom agree on every spelling and last decimal. For that xarray would drop
    a plain coordinate from their sum, refuse to merge them, and spread it over the days of their
    concatenation.
    """

    __slots__ = ()

    def equals(self, other: Any, *args: Any, **options: Any) -> Any:
        # xarray makes this quick test only as it combines arrays, whose nodes it has aligned.
        # A user's own `equals` or `identical` still compares the values.
        combining = getattr(options.get("equiv"), "__name__", "") == "lazy_array_equiv"
        if combining and self.dims == other.dims and self.dims in [(end,) for end in _ENDS]:
            return self.shape == other.shape
        return super().equals(other, *args, **options)

    # xarray calls these two on the way to that test, and its own return a plain variable.
    def to_base_variable(self) -> xr.Variable:
        return self.copy(deep=False)

    def set_dims(self, dim: Any, shape: Any = None) -> xr.Variable:
        spread = super().set_dims(dim, shape)
        return self.copy(deep=False) if spread.dims == self.dims else spread

    def _getitem_with_mask(self, key: Any, fill_value: Any = None) -> Any:
        # A join's fill_value=0 is meant for the trips. netCDF refuses a 0 among names.
        return super()._getitem_with_mask(key)


def as_coords(known: pd.DataFrame) -> dict[Hashable, xr.Variable]:
    """Return the coordinates for a table with a row for each node, without the empty ones."""
    filled = known.dropna(axis=1, how="all")
    return {
        name: _description(xr.Variable(end, filled[field].to_numpy(_kind(field), copy=True)))
        for name, (end, field) in COORDS.items()
        if field in filled
    }


def as_table(flows: xr.DataArray | xr.Dataset) -> pd.DataFrame:
    """Return what the coordinates say of each origin, by its label as text."""
    own = {f: flows[f"origin_{f}"].to_numpy() for f in FIELDS if f"origin_{f}" in flows.coords}
    return pd.DataFrame(own, flows.indexes["origin"].astype(str)).reindex(columns=FIELDS)


def combinable(flows: Labelled) -> Labelled:
    """Return flows in which these coordinates, as a file or a model kept them, cannot conflict."""
    own = {
        name: _description(flows[name].variable)
        for name, (end, _) in COORDS.items()
        if name in flows.coords and name not in flows.xindexes and flows[name].dims == (end,)
        if isinstance(flows[name].dtype, np.dtype)
    }
    return flows.assign_coords(own) if own else flows


def with_empty_names(dataset: xr.Dataset) -> xr.Dataset:
    """Return a dataset with its missing names as a file keeps them. `combinable` undoes it."""
    names = [name for name in COORDS if name in dataset.coords and dataset[name].dtype == object]
    return dataset.assign_coords({name: dataset[name].variable.fillna("") for name in names})


def _kind(field: str) -> type:
    return object if field == "name" else float


def _description(variable: xr.Variable) -> Description:
    values = variable.to_numpy()
    if values.dtype == object:
        # Files have no missing text, and keep it as empty.
        values = np.where(pd.Series(values).isin([""]), np.nan, values)
    return Description(variable.dims, values, variable.attrs)

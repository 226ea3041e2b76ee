"""What a model hands to the pictures and the report, which import no model."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import pandas as pd
import xarray as xr

from fenxr.findings.network import Network
from fenxr.findings.overview import Overview
from fenxr.labels.layout import Layout
from fenxr.numerics.passes import Array


class Model(Protocol):
    """The public members of `FEN` that are drawn. A new picture lists here any other it needs."""

    @property
    def membership(self) -> xr.DataArray: ...
    @property
    def curves(self) -> xr.DataArray: ...
    @property
    def history(self) -> xr.Dataset: ...
    @property
    def selection(self) -> pd.DataFrame | None: ...
    @property
    def outages(self) -> pd.DataFrame: ...
    @property
    def stop_reason(self) -> str: ...
    @property
    def converged(self) -> bool: ...
    @property
    def plain(self) -> bool: ...
    def reconstruct(self, flows: xr.DataArray) -> xr.DataArray: ...
    def interval(self, flows: xr.DataArray, level: float) -> xr.Dataset: ...
    def forecast(self, days: int, *, covariates: Any) -> xr.DataArray: ...
    def forecast_interval(
        self, days: int, level: float, *, over: Any, covariates: Any
    ) -> xr.Dataset: ...
    def anomalies(self, flows: xr.DataArray, by: Any = ...) -> pd.DataFrame: ...
    def communities(self, n: int | None = ...) -> xr.DataArray: ...
    def group_flows(self, n: int | None) -> xr.DataArray: ...
    def explained(self, *, rotated: bool = ...) -> xr.Dataset: ...
    def rotated(self) -> xr.Dataset: ...


class Subject(NamedTuple):
    model: Model
    layout: Layout  # of the training data
    coverage: Array  # (day, origin): the share of the entries that were observed
    activity: Array  # (day, node): the mean of those that leave or reach the node
    fitted: Callable[[], xr.DataArray]  # the training days' expected flows, lazily
    network: Callable[[], Network]  # their mean day, for a map
    overview: Overview
    #: `anomalies` of some flows, by day and by node, in the time that one of them takes.
    anomalies: Callable[[xr.DataArray], list[pd.DataFrame]]

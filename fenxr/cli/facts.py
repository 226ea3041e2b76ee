"""What the commands say of models and flows, as JSON and as text."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from dask import delayed

from fenxr.execution.scheduling import compute_locally
from fenxr.findings.coverage import observed_entries, with_gaps
from fenxr.labels.axes import some
from fenxr.labels.inputs import naming_unreadable_days, sparse_fill
from fenxr.labels.layout import ROLES, Layout
from fenxr.model.description import conditions_of, layout_of, observed_share
from fenxr.model.fen import FEN
from fenxr.store.export import tiled
from fenxr.store.writers.text import clock_text

Facts = dict[str, Any]


def of_model(model: FEN) -> Facts:
    history, tried = model.history, model.selection
    chosen = {} if tried is None else tried[tried["chosen"]].iloc[0]
    return {
        **of_layout(layout_of(model)),
        "observed_share": _number(observed_share(model)),
        **conditions_of(model),
        "likelihood": model.likelihood,
        "plain": bool(model.plain),
        "n_communities": model.n_communities,
        "n_basis": model.n_basis,
        "n_patterns": model.n_patterns,
        "smoothing": model.smoothing,
        "converged": model.converged,
        "stop_reason": model.stop_reason,
        "iterations": len(history.passes),
        "passes": _number(history.passes[-1]),
        "objective": _number(history.objective[-1]),
        "held_out_error": _number(chosen.get("error", math.nan)),
        "error_measure": None if tried is None else tried.attrs["measure"],
        "average_error": _number(chosen.get("average_error", math.nan)),
    }


def of_flows(flows: xr.DataArray, dims: Mapping[str, Hashable] | None) -> Facts:
    """Describe flows, reading them once."""
    layout = Layout.of(flows, dims)
    if (fill := sparse_fill(flows)) is None:
        with naming_unreadable_days(flows, layout):
            flows = with_gaps(tiled(flows, [layout.names[role] for role in ROLES]), layout)
            count, total = compute_locally(flows.count(), flows.sum(dtype="float64"))
    else:
        tiles = compute_locally(*map(delayed(_cells), flows.data.to_delayed().ravel()))
        count, total = map(sum, zip(*tiles, strict=True))
        if fill == 0:
            share = 1 - int(flows.coords.get("absent", np.False_).sum()) / len(layout.nodes) ** 2
            count = round(observed_entries(flows, layout).sum() * share)
    return {
        "variable": flows.name,
        "dtype": flows.dtype.name,
        **of_layout(layout),
        "observed_share": int(count) / flows.size,
        "total": _number(total),
    }


def _cells(tile: Any) -> tuple[int, float]:
    return tile.nnz, tile.data.sum(dtype="float64")


def of_layout(layout: Layout) -> Facts:
    days, times = layout.days, layout.times
    return {
        "n_nodes": len(layout.nodes),
        "n_times": len(times),
        "n_days": len(days),
        "nodes": layout.nodes.tolist(),
        "first_time": _label(times[0]),
        "last_time": _label(times[-1]),
        "first_day": _label(days.min()),
        "last_day": _label(days.max()),
        "attrs": layout.coords.attrs,
    }


def axes(facts: Facts) -> dict[str, str]:
    """Return the lines that tell what `of_layout` found."""
    return {
        "nodes": f"{facts['n_nodes']} ({some(pd.Index(facts['nodes']))})",
        "time slots": f"{facts['n_times']} ({facts['first_time']} to {facts['last_time']})",
        "days": f"{facts['n_days']} ({facts['first_day']} to {facts['last_day']})",
    }


def _number(value: Any) -> float | None:
    return float(value) if math.isfinite(value) else None


def _label(label: Any) -> Any:
    if isinstance(label, pd.Timedelta):
        return clock_text(label)
    return label.date() if isinstance(label, pd.Timestamp) and label == label.normalize() else label

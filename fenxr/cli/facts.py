"""What the commands say of models and flows, as JSON and as text."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from typing import Any

import pandas as pd
import xarray as xr

from fenxr.execution.scheduling import compute_locally
from fenxr.labels.axes import some
from fenxr.labels.inputs import naming_unreadable_days
from fenxr.labels.layout import ROLES, Layout
from fenxr.model.fen import FEN
from fenxr.store.export import clock_text, tiled

Facts = dict[str, Any]


def of_model(model: FEN) -> Facts:
    history, search = model._fitted.history, model._fitted.search
    return {
        **of_layout(model._layout),
        "observed_share": _number(model._fitted.coverage.mean()),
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
        "held_out_error": search and _number(search.errors[search.chosen]),
        "average_error": search and _number(search.average_error),
    }


def of_flows(flows: xr.DataArray, dims: Mapping[str, Hashable] | None) -> Facts:
    """Describe flows, reading them once."""
    layout = Layout.of(flows, dims)
    with naming_unreadable_days(flows, layout):
        flows = tiled(flows, [layout.names[role] for role in ROLES])
        count, total = compute_locally(flows.count(), flows.sum(dtype="float64"))
    return {
        "variable": flows.name,
        "dtype": flows.dtype.name,
        **of_layout(layout),
        "observed_share": int(count) / flows.size,
        "total": _number(total),
    }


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


def as_text(title: str, rows: Mapping[str, str]) -> str:
    return "\n".join([title, *(f"  {name + ':':16}{text}" for name, text in rows.items())])


def _number(value: Any) -> float | None:
    return float(value) if math.isfinite(value) else None


def _label(label: Any) -> Any:
    if isinstance(label, pd.Timedelta):
        return clock_text(label)
    return label.date() if isinstance(label, pd.Timestamp) and label == label.normalize() else label

"""Each node's mean day, out and in: what the picker draws and the groups are described by."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from fenxr.findings import fitted_flows as rendering
from fenxr.labels.attrs import revived
from fenxr.labels.axes import day_numbers, is_dated
from fenxr.labels.inputs import as_tiles
from fenxr.labels.layout import Layout
from fenxr.numerics.passes import Array, Span, per_day
from fenxr.numerics.tensor import zero_gaps
from fenxr.report import words

if TYPE_CHECKING:
    from fenxr.model.fen import FEN

# A chart has no room for more points than this, and all nodes share the budget.
_MOST_POINTS = 288
_FEWEST_POINTS = 24
_BUDGET = 100_000


class Profiles(NamedTuple):
    parts: list[str]  # the kinds of day
    #: (part, out or in, node, time). NaN where the node was open on no such day.
    values: Array
    #: Whether they are sums over a node's edges. Readings do not add up, and are averaged.
    summed: bool


def node_profiles(model: FEN, flows: xr.DataArray | None, openings: pd.DataFrame) -> Profiles:
    """Return the mean days of `flows` with their gaps filled, or else of the fit, in one pass."""
    fitted, layout = model._fitted, model._layout
    if flows is None:
        at = fitted.seen_days
        data, days, kinds = rendering.rendered(fitted, at), layout.days[at], layout.kinds[at]
    else:
        own = Layout.of(flows, None, layout)
        data, days, kinds = as_tiles(model.impute(flows), own), own.days, own.kinds
    parts = {"Weekday": kinds < 5, "Weekend": kinds >= 5}
    parts = {name: chosen for name, chosen in parts.items() if chosen.any()}
    if not is_dated(days):
        parts = {"Mean day" if len(days) > 1 else "The day": kinds == 0}
    is_open = open_nodes(layout, days, openings)
    weights = np.stack(list(parts.values()), axis=1)[..., None] & is_open[:, None]
    sums, counts = data.total(_sums, per_day(weights.astype(np.float64)))
    readings = revived(layout.coords.attrs).get("settings")
    readings = isinstance(readings, dict) and readings.get("kind") == "samples"
    summed = fitted.model.units.has_levels and not readings
    counts = weights.sum(axis=0)[:, None, :, None] * (counts > 0) if summed else counts
    return Profiles(list(parts), sums / np.where(counts > 0, counts, np.nan), bool(summed))


def for_picker(profiles: Profiles, layout: Layout) -> dict[str, Any]:
    """Return the curves as JSON, by node. Where slots are many, neighbours are averaged."""
    nodes, slots = profiles.values.shape[2:]
    step = -(-slots // int(np.clip(_BUDGET // nodes, _FEWEST_POINTS, _MOST_POINTS)))
    starts = np.arange(0, slots, step)
    values = np.add.reduceat(profiles.values, starts, axis=3) / np.diff(starts, append=slots)
    return {
        "parts": profiles.parts,
        "x": words.hours(layout)[starts].tolist(),
        "times": words.times(layout)[::step],
        "curves": [_rounded(values[:, :, node]) for node in range(nodes)],
    }


def _rounded(values: Array) -> list[Any]:
    """Keep four digits of the curves' range, whatever their offset."""
    known = np.isfinite(values)
    spread = (np.ptp(values[known]) or np.abs(values[known]).max()) if known.any() else 0
    digits = 3 - int(np.floor(np.log10(spread or 1.0)))
    return np.where(known, values.round(digits).astype(object), np.array(None)).tolist()


def open_nodes(layout: Layout, days: pd.Index, openings: pd.DataFrame) -> Array:
    """Return whether each (day, node) is open. Closed days are no part of what a node is like."""
    is_open, numbers = np.ones((len(days), len(layout.nodes)), bool), day_numbers(days, layout.days)
    turns = day_numbers(pd.Index(openings[layout.names["day"]]), layout.days)
    nodes = layout.nodes.get_indexer(openings["node"])
    for node, turn, change in zip(nodes, turns, openings["change"], strict=True):
        is_open[:, node] &= (numbers >= turn) == (change == "opens")
    return is_open


def _sums(block: Array, span: Span, weights: Array) -> tuple[Array, ...]:
    def both_ways(values: Array) -> Array:
        sums = np.zeros((weights.shape[1], 2, *block.shape[2:]))
        leaving, arriving = (values.sum(axis=axis, dtype=np.float64) for axis in (2, 1))
        sums[:, 0, span.rows] = np.einsum("dpn,dnt->pnt", weights[..., span.rows], leaving)
        sums[:, 1] = np.einsum("dpn,dnt->pnt", weights, arriving)
        return sums

    return both_ways(zero_gaps(block)), both_ways(block == block)

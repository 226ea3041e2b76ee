"""Each node's mean day, out and in."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from fenxr.families.fitted import Fitted
from fenxr.findings.fitted_flows import rendered
from fenxr.labels.attrs import revived
from fenxr.labels.axes import day_numbers, is_dated
from fenxr.labels.inputs import as_tiles
from fenxr.labels.layout import Layout
from fenxr.numerics.passes import Array, Span, per_day
from fenxr.numerics.tensor import zero_gaps


class Profiles(NamedTuple):
    parts: list[str]  # the kinds of day
    #: (part, out or in, node, time). NaN where the node was open on no such day.
    values: Array
    #: Whether they are sums over a node's edges. Readings do not add up, and are averaged.
    summed: bool


def node_profiles(
    fitted: Fitted, layout: Layout, filled: xr.DataArray | None, openings: pd.DataFrame
) -> Profiles:
    """Return the mean days of flows whose gaps are `filled`, or else of the fit, in one pass."""
    if filled is None:
        at = fitted.seen_days
        data, days, kinds = rendered(fitted, at), layout.days[at], layout.kinds[at]
    else:
        own = Layout.of(filled, None, layout)
        data, days, kinds = as_tiles(filled, own), own.days, own.kinds
    parts = {"Weekday": kinds < 5, "Weekend": kinds >= 5}
    parts = {name: chosen for name, chosen in parts.items() if chosen.any()}
    if not is_dated(days):
        parts = {"Mean day" if len(days) > 1 else "The day": kinds == 0}
    is_open = _open_nodes(layout, days, openings)
    weights = np.stack(list(parts.values()), axis=1)[..., None] & is_open[:, None]
    sums, counts = data.total(_sums, per_day(weights.astype(np.float64)))
    readings = revived(layout.coords.attrs).get("settings")
    readings = isinstance(readings, dict) and readings.get("kind") == "samples"
    summed = fitted.model.units.has_levels and not readings
    counts = weights.sum(axis=0)[:, None, :, None] * (counts > 0) if summed else counts
    return Profiles(list(parts), sums / np.where(counts > 0, counts, np.nan), bool(summed))


def _open_nodes(layout: Layout, days: pd.Index, openings: pd.DataFrame) -> Array:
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

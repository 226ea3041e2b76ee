"""Each node's mean day, out and in."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from fenxr.execution.sparse import view
from fenxr.families.fitted import Fitted
from fenxr.families.protocol import Model, Scores
from fenxr.findings.fitted_flows import rendered
from fenxr.findings.tallies import listed_margins, observed_margins
from fenxr.labels.attrs import revived
from fenxr.labels.axes import day_numbers, is_dated
from fenxr.labels.inputs import as_given
from fenxr.labels.layout import Layout
from fenxr.numerics.cells import Cells
from fenxr.numerics.passes import Array, Data, Span, per_day
from fenxr.numerics.tensor import zero_gaps


class Profiles(NamedTuple):
    parts: list[str]  # the kinds of day
    #: (part, out or in, node, time). NaN where the node was open on no such day.
    values: Array
    #: Whether they are sums over a node's edges. Readings do not add up, and are averaged.
    summed: bool


def node_profiles(
    fitted: Fitted,
    layout: Layout,
    flows: xr.DataArray | None,
    impute: Callable[[xr.DataArray], xr.DataArray],
    score: Callable[[xr.DataArray], Scores],
    openings: pd.DataFrame,
) -> Profiles:
    """Return the mean days of flows with their gaps filled, or else of the fit."""
    model, own, at = fitted.model, layout, fitted.seen_days
    if flows is None:
        data, days, kinds = rendered(fitted, at), layout.days[at], layout.kinds[at]
    else:
        flows = flows if model.sparse else impute(flows)
        own = Layout.of(flows, None, layout)
        data, days, kinds = view(as_given(flows, own), model.sparse), own.days, own.kinds
    parts, is_open = day_parts(days, kinds), open_nodes(layout, days, openings)
    weights = np.stack(list(parts.values()), axis=1)[..., None] & is_open[:, None]
    if model.sparse:
        present = _present(own if flows is not None else None, data.shape)
        # Scores take several sweeps of each day, and of flows they only fill the gaps.
        scores = fitted.scores_on(at) if flows is None else None
        if flows is not None and data.total(_count_gaps):
            scores = score(flows)
        args = per_day(weights), model, per_day(scores), present, flows is None
        sums, exists = data.by_day(_sparse_sums, *args), ~model.absent
        partners = exists[:, present[1].any(axis=1)].sum(1), exists[present[0].any(axis=1)].sum(0)
        entries = np.array(present) * np.array(partners)[..., None]
        counts = weights.sum(axis=0)[:, None, :, None] * entries
    else:
        sums, counts = data.total(_sums, per_day(weights.astype(np.float64)))
    readings = revived(layout.coords.attrs).get("settings")
    readings = isinstance(readings, dict) and readings.get("kind") == "samples"
    summed = fitted.model.units.has_levels and not readings
    counts = weights.sum(axis=0)[:, None, :, None] * (counts > 0) if summed else counts
    return Profiles(list(parts), sums / np.where(counts > 0, counts, np.nan), bool(summed))


def day_parts(days: pd.Index, kinds: Array) -> dict[str, Array]:
    """Return which days are of each kind that occurs."""
    if not is_dated(days):
        return {"Mean day" if len(days) > 1 else "The day": kinds == 0}
    parts = {"Weekday": kinds < 5, "Weekend": kinds >= 5}
    return {name: chosen for name, chosen in parts.items() if chosen.any()}


def open_nodes(layout: Layout, days: pd.Index, openings: pd.DataFrame) -> Array:
    """Return whether each (day, node) is open. Closed days are no part of what a node is like."""
    is_open, numbers = np.ones((len(days), len(layout.nodes)), bool), day_numbers(days, layout.days)
    turns = day_numbers(pd.Index(openings[layout.names["day"]]), layout.days)
    nodes = layout.nodes.get_indexer(openings["node"])
    for node, turn, change in zip(nodes, turns, openings["change"], strict=True):
        is_open[:, node] &= (numbers >= turn) == (change == "opens")
    return is_open


def _present(own: Layout | None, shape: tuple[int, ...]) -> Array:
    """Return which of the model's origins and destinations the flows have: (2, node, time)."""
    present = np.full((2, *shape[2:]), own is None)
    if own is not None:
        *ends, times = own.positions().values()
        for mask, end in zip(present, ends, strict=True):
            mask[np.ix_(end, times)] = True
    return present


def _count_gaps(cells: Cells, span: Span) -> int:
    whole = cells.sending.all() and cells.receiving.all() and not np.isnan(cells.values).any()
    return int(not whole)


def _sparse_sums(
    run: Data, days: slice, weights: Array, model: Model, scores: Scores, present: Array, fit: bool
) -> Array:
    """Sum the `fit` that the scores stand for, or else the trips with their gaps filled."""

    def margins(cells: Cells, span: Span) -> Array:
        whole = replace(cells, sending=present[:1], receiving=present[1:])
        if fit:
            return model.margins(whole, scores)[0]
        trips = listed_margins(cells, cells.values)
        if not _count_gaps(cells, span):
            return trips
        gaps = model.margins(whole, scores)[0] - observed_margins(model, cells, scores)[0]
        return trips + gaps.clip(min=0)

    return np.einsum("dpn,dent->pent", weights, run.total(margins)[:, :2], dtype=np.float64)


def _sums(block: Array, span: Span, weights: Array) -> tuple[Array, ...]:
    def both_ways(values: Array) -> Array:
        sums = np.zeros((weights.shape[1], 2, *block.shape[2:]))
        leaving, arriving = (values.sum(axis=axis, dtype=np.float64) for axis in (2, 1))
        sums[:, 0, span.rows] = np.einsum("dpn,dnt->pnt", weights[..., span.rows], leaving)
        sums[:, 1] = np.einsum("dpn,dnt->pnt", weights, arriving)
        return sums

    return both_ways(zero_gaps(block)), both_ways(block == block)

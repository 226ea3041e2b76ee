"""The training days' fitted flows as `Data`, and sums of them. Nothing here reads the flows."""

from __future__ import annotations

from collections.abc import Iterator
from functools import reduce

import numpy as np
from dask.task_spec import DataNode

from fenxr.execution.sparse import SparseTiles
from fenxr.execution.tiles import Tiles
from fenxr.execution.tiling import runs
from fenxr.families.fitted import Fitted
from fenxr.families.protocol import Model, Scores
from fenxr.numerics.cells import Cells
from fenxr.numerics.passes import Array, Pieces, Span, per_day, per_row

# The most entries of the mean day that are held at once.
_HELD_ENTRIES = 2**24
# A sparse model sums this many days at once, with all their origins.
_SPARSE_DAYS = 64
_MOST_EDGES = 100_000


def rendered(fitted: Fitted, days: Array | slice = slice(None)) -> Tiles:
    """Return the fitted flows. A sparse model's are too large, and `Cells` without trips come."""
    scores = fitted.scores_on(days)
    blank = _blank(fitted, scores)
    if not fitted.model.sparse:
        return blank.derive(_flows, per_row(fitted.model), per_day(scores))
    seen = np.ones((blank.shape[0], 1, 1), bool)
    empty = Cells(blank.shape, np.zeros((4, 0), np.int32), np.zeros(0, blank.dtype), seen, seen)
    parts = [(slice(0, len(seen)), DataNode(None, empty))]
    return SparseTiles.of_parts(parts, blank.shape, blank.dtype, [])


def mean_slots(fitted: Fitted) -> Iterator[Array]:
    """Yield each slot's (origin, destination) mean over the observed days, 0 on absent edges."""
    slots = np.eye(len(fitted.tucker.curves))
    for some in runs(slice(0, len(slots)), max(_HELD_ENTRIES // fitted.model.absent.size, 1)):
        yield from np.moveaxis(mean_over(fitted, slots[some], fitted.seen_days), 2, 0)


def mean_totals(fitted: Fitted) -> Array:
    """Return each edge's total on the mean observed day, 0 if it is absent."""
    return mean_over(fitted, np.ones((1, len(fitted.tucker.curves))), fitted.seen_days)[..., 0]


def notable_edges(fitted: Fitted, totals: Array) -> Array:
    """Return which edges a table lists. Most of a large network of counts is next to nothing."""
    listed = ~fitted.model.absent
    if fitted.model.sparse and listed.sum() > _MOST_EDGES:
        listed &= totals >= np.partition(totals, -_MOST_EDGES, axis=None)[-_MOST_EDGES]
        listed &= totals * len(fitted.seen_days) >= 1
    return listed


def group_sums(fitted: Fitted, labels: Array) -> Array:
    """Return each day's flows between the groups of nodes that are numbered by `labels`."""
    members = (labels == np.arange(labels.max() + 1)[:, None]).astype(fitted.tucker.core.dtype)
    model, scores = fitted.model, fitted.scores
    if model.sparse:
        return rendered(fitted).total(_sum_groups, model, per_day(scores), members).join()
    blank = _blank(fitted, scores)
    return blank.total(_sum_groups, per_row(model), per_day(scores), members).join()


def node_sums(fitted: Fitted, days: Array) -> Array:
    """Return what leaves and what reaches each node on some days, as (day, node, time, 2)."""
    model, scores = fitted.model, fitted.scores_on(days)
    if model.sparse:
        return rendered(fitted, days).total(_sum_ends, model, per_day(scores)).join()
    return _blank(fitted, scores).total(_sum_ends, per_row(model), per_day(scores)).join()


def _blank(fitted: Fitted, scores: Scores) -> Tiles:
    nodes, slots = map(len, fitted.tucker.frame)
    return Tiles.blank((len(scores[0]), nodes, nodes, slots), fitted.tucker.core.dtype)


def mean_over(fitted: Fitted, slots: Array, days: Array) -> Array:
    """Return some days' mean flows, summed with (group, time) weights, the group last."""
    model, slots = fitted.model, slots.astype(fitted.tucker.core.dtype)
    if model.sparse:
        parts = (fitted.scores_on(days[some]) for some in runs(slice(0, len(days)), _SPARSE_DAYS))
        return reduce(np.add, (model.over_days(x, slice(None), slots) for x in parts)) / len(days)
    scores = fitted.scores_on(days)
    sums = _blank(fitted, scores).total(_sum_days, per_row(model), per_day(scores), slots)
    return sums.join() / len(days)


def edge_sums(fitted: Fitted, ends: Array, weights: Array) -> Array:
    """Return some edges' (edge, time) flows, summed over the days with (day, edge) `weights`."""
    model, scores = fitted.model, fitted.scores
    if not model.sparse:
        blank = _blank(fitted, scores)
        return blank.total(_sum_edges, per_row(model), per_day(scores), ends, per_day(weights))
    sums = np.zeros((ends.shape[1], len(fitted.tucker.curves)))
    for some in runs(slice(0, len(weights)), max(_HELD_ENTRIES // max(sums.size, 1), 1)):
        flows = model.on_edges(fitted.scores_on(some), *ends)
        sums += np.einsum("de,det->et", weights[some].astype(flows.dtype), flows)
    return sums


def _sum_edges(
    block: Array, span: Span, model: Model, scores: Scores, ends: Array, weights: Array
) -> Array:
    sums, rows = np.zeros((ends.shape[1], block.shape[3])), ends[0] - span.rows.start
    own = np.flatnonzero((rows >= 0) & (rows < block.shape[1]))
    flows = model.expand(scores, span.rows, block.dtype)[:, rows[own], ends[1, own]]
    sums[own] = np.einsum("de,det->et", weights[:, own], flows, dtype=np.float64)
    return sums


def _flows(block: Array, span: Span, model: Model, scores: Scores) -> Array:
    return model.flows(scores, span.rows, block.dtype)


def _sum_days(block: Array, span: Span, model: Model, scores: Scores, slots: Array) -> Pieces:
    return Pieces.at(span.rows, model.over_days(scores, span.rows, slots))


def _sum_ends(block: Array, span: Span, model: Model, scores: Scores) -> Pieces:
    days, _, nodes, slots = block.shape
    sums, everyone = (
        np.zeros((days, nodes, slots, 2), block.dtype),
        np.ones((1, nodes), block.dtype),
    )
    sums[:, span.rows, :, 0] = model.sums(scores, span.rows, None, everyone)[:, :, 0]
    sums[..., 1] = model.sums(scores, span.rows, everyone, None)[:, 0]
    return Pieces.at(span.days, sums)


def _sum_groups(block: Array, span: Span, model: Model, scores: Scores, members: Array) -> Pieces:
    sums = model.sums(scores, span.rows, members, members)
    return Pieces.at(span.days, sums.astype(block.dtype, copy=False))

"""The training days' fitted flows as `Data`, and sums of them. Nothing here reads the flows."""

from __future__ import annotations

import numpy as np

from fenxr.execution.tiles import Tiles
from fenxr.io.fitted import Fitted
from fenxr.numerics import prediction
from fenxr.numerics.parameters import Edges, Scores, Shared
from fenxr.numerics.passes import Array, Pieces, Span, each, per_day, per_row
from fenxr.numerics.tensor import times_destination, times_origin, zero_gaps


def seen_days(model: Fitted) -> Array:
    return np.flatnonzero(model.coverage.any(axis=1))


def rendered(model: Fitted, days: Array | slice = slice(None)) -> Tiles:
    scores = each(lambda values: values[days], model.training_scores)
    (shared, edges), (nodes, slots) = model.parameters, map(len, model.tucker.frame)
    nothing = np.broadcast_to(
        model.tucker.core.dtype.type(0), (len(scores.core), nodes, nodes, slots)
    )
    return Tiles.of(nothing).derive(_flows, per_row(edges), per_day(scores), shared)


def mean_flows(model: Fitted) -> Array:
    """Return the (origin, destination, time) mean over the observed days, 0 on absent edges."""
    days = seen_days(model)
    return rendered(model, days).total(_sum_days).join() / len(days)


def group_sums(model: Fitted, labels: Array) -> Array:
    """Return each day's flows between the groups of nodes that are numbered by `labels`."""
    members = (labels == np.arange(labels.max() + 1)[:, None]).astype(model.tucker.core.dtype)
    return rendered(model).total(_sum_groups, members).join()


def _flows(block: Array, span: Span, edges: Edges, scores: Scores, shared: Shared) -> Array:
    return prediction.flows(block, span, edges, scores, shared)


def _sum_days(block: Array, span: Span) -> Pieces:
    return Pieces.at(span.rows, zero_gaps(block).sum(axis=0))


def _sum_groups(block: Array, span: Span, members: Array) -> Pieces:
    by_origin = times_origin(zero_gaps(block), members[:, span.rows])
    return Pieces.at(span.days, times_destination(by_origin, members))

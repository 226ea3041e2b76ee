"""The training days' fitted flows as `Data`, and sums of them. Nothing here reads the flows."""

from __future__ import annotations

import numpy as np

from fenxr.execution.tiles import Tiles
from fenxr.families.fitted import Fitted
from fenxr.families.protocol import Model, Scores
from fenxr.numerics.passes import Array, Pieces, Span, per_day, per_row
from fenxr.numerics.tensor import times_destination, times_origin, zero_gaps


def rendered(fitted: Fitted, days: Array | slice = slice(None)) -> Tiles:
    scores, (nodes, slots) = fitted.scores_on(days), map(len, fitted.tucker.frame)
    blank = Tiles.blank((len(scores[0]), nodes, nodes, slots), fitted.tucker.core.dtype)
    return blank.derive(_flows, per_row(fitted.model), per_day(scores))


def mean_flows(fitted: Fitted) -> Array:
    """Return the (origin, destination, time) mean over the observed days, 0 on absent edges."""
    return rendered(fitted, fitted.seen_days).total(_sum_days).join() / len(fitted.seen_days)


def group_sums(fitted: Fitted, labels: Array) -> Array:
    """Return each day's flows between the groups of nodes that are numbered by `labels`."""
    members = (labels == np.arange(labels.max() + 1)[:, None]).astype(fitted.tucker.core.dtype)
    return rendered(fitted).total(_sum_groups, members).join()


def _flows(block: Array, span: Span, model: Model, scores: Scores) -> Array:
    return model.flows(scores, span.rows, block.dtype)


def _sum_days(block: Array, span: Span) -> Pieces:
    return Pieces.at(span.rows, zero_gaps(block).sum(axis=0))


def _sum_groups(block: Array, span: Span, members: Array) -> Pieces:
    by_origin = times_origin(zero_gaps(block), members[:, span.rows])
    return Pieces.at(span.days, times_destination(by_origin, members))

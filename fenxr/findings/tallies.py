"""What was observed and what is usual, summed by slot, node and edge over the observed entries."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fenxr.families.protocol import Model, Scores
from fenxr.findings.usual import Usual
from fenxr.numerics.cells import Cells
from fenxr.numerics.census import check_counts, check_finite
from fenxr.numerics.gaps import hide_absent
from fenxr.numerics.passes import Array, Pieces, Span, each
from fenxr.numerics.tensor import zero_gaps


class Sums(NamedTuple):
    """Sums over the observed entries of some units. The first axis is the day."""

    observed: Array
    expected: Array
    size: Array  # of the expected values' magnitudes
    noise: Array  # of their variances; 0 where nothing was observed

    def total(self) -> Sums:
        return each(lambda values: values.sum(axis=-1), self)


class Tally(NamedTuple):
    slots: Sums  # (day, time)
    nodes: Sums  # (day, node, time)
    edges: Sums | None = None  # of `Pieces`
    #: (day, edge): origin * nodes + destination, where not all edges are listed.
    keys: Array | None = None


def of_block(block: Array, span: Span, model: Model, usual: Usual, with_edges: bool) -> Tally:
    check_finite(block)
    scores, unknown, _ = usual
    expected = model.flows(scores, span.rows, block.dtype)
    seen = (block == block) & (expected == expected)
    excused = unknown[:, span.rows, None] | unknown[:, None]
    expected[excused] = block[excused]
    noise = model.noise(scores, zero_gaps(expected))
    expected = zero_gaps(expected) * seen
    entries = Sums(zero_gaps(block) * seen, expected, np.abs(expected), noise * seen)
    own = np.arange(block.shape[1]), np.arange(span.rows.start, span.rows.stop)

    def by_node(values: Array) -> Array:
        sums = values.sum(axis=1, dtype=np.float64)
        sums[:, span.rows] += values.sum(axis=2, dtype=np.float64) - values[:, own[0], own[1]]
        return sums

    def by_edge(values: Array) -> Pieces:
        return Pieces({(0, span.rows.start): values.sum(axis=3, dtype=np.float64)})

    slots = each(lambda values: values.sum(axis=(1, 2), dtype=np.float64), entries)
    return Tally(slots, each(by_node, entries), each(by_edge, entries) if with_edges else None)


def of_cells(
    cells: Cells, span: Span, model: Model, usual: Usual, watched: Array | None, own: Scores
) -> Tally:
    """Tally the `watched` edges, if any, and then those that have trips.

    With `own` scores, the flows that they stand for take the place of the cells.
    """
    check_counts(cells.values)
    if model.absent.any():
        cells = hide_absent(cells, span, model.absent)
    known = ~usual.unknown[..., None]
    judged = replace(cells, sending=cells.sending & known, receiving=cells.receiving & known)
    judged = judged.tidied()
    if own is None:
        observed = listed_margins(cells, cells.values)
        same = len(judged.values) == len(cells.values)
        excused = np.zeros(1) if same else observed - listed_margins(judged, judged.values)
    else:
        observed, excused = model.margins(judged, own)[0], np.zeros(1)
    expected, noise = observed_margins(model, judged, usual.scores)
    expected = expected + excused
    sums = Sums(observed, expected, expected, noise + excused * model.noise_slope)
    slots = each(lambda x: x[:, 0].sum(axis=1, dtype=np.float64), sums)
    nodes = each(lambda x: x[:, 0].astype(np.float64) + x[:, 1] - x[:, 2], sums)
    if watched is None:
        return Tally(slots, nodes)
    days = [_edges(judged, day, model, usual.scores, watched, own) for day in range(len(known))]
    width = max(day.shape[1] for day in days)
    *found, keys = np.stack([np.pad(day, ((0, 0), (0, width - day.shape[1]))) for day in days], 1)
    return Tally(slots, nodes, Sums._make(Pieces({(0, 0): x}) for x in found), keys)


def listed_margins(cells: Cells, values: Array) -> Array:
    """Return `Model.margins` of a number for each cell."""
    values = np.nan_to_num(values)
    own = cells.where[1] == cells.where[2]
    loops = cells.only(own).sums(values[own], 0, 1, 3)
    return np.stack([cells.sums(values, 0, 1, 3), cells.sums(values, 0, 2, 3), loops], axis=1)


def observed_margins(model: Model, cells: Cells, scores: Scores) -> tuple[Array, Array]:
    """Return `Model.margins` without the single cells that are unobserved."""
    flows, noise = model.margins(cells, scores)
    holes = cells.only(cells.values != cells.values)
    if not len(holes.values):
        return flows, noise
    lost = model.at(holes, scores)[0]
    left = flows - listed_margins(holes, lost)
    # Where every cell is a hole, only rounding error is left.
    some = left > 1e-5 * flows
    noise = np.maximum(noise - listed_margins(holes, model.noise_at(lost)), left)
    return left * some, noise * some


def _edges(
    cells: Cells, day: int, model: Model, usual: Scores, watched: Array, own: Scores
) -> Array:
    """Return the four `Sums` of one day's edges, and their keys."""
    today = cells.only(cells.where[0] == day)
    listed, holes = today.keys(1, 2), today.values != today.values
    keys = np.concatenate([watched, np.setdiff1d(listed[~holes], watched)])
    order = np.argsort(keys)
    at = order[np.searchsorted(keys, listed, sorter=order).clip(max=len(keys) - 1)]
    origin, destination = np.divmod(keys, cells.shape[1])
    seen = (
        cells.spread(cells.sending)[day, origin] & cells.spread(cells.receiving)[day, destination]
    )
    holes &= keys[at] == listed
    seen[at[holes], today.where[3, holes]] = False

    def flows(scores: Scores) -> Array:
        return model.on_edges(each(lambda x: x[[day]], scores), origin, destination)[0] * seen

    expected = flows(usual)
    observed = np.bincount(at, np.nan_to_num(today.values), len(keys))
    observed = observed if own is None else flows(own).sum(axis=1)
    total = expected.sum(axis=1)
    return np.array([observed, total, total, model.noise_at(expected).sum(axis=1), keys], float)

"""How far days, nodes and edges are from what is usual for that day of the week.

The yardstick is never the day's own fit, which would absorb a surge. It is the median of similar
training days nearby. A departure is measured against the noise, and against how much that day,
node or edge varies between ordinary days.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from fenxr.families.fitted import Fitted
from fenxr.families.protocol import Model
from fenxr.findings.fitted_flows import rendered
from fenxr.findings.usual import Calendar, Usual, usual_days
from fenxr.numerics.census import check_finite
from fenxr.numerics.passes import Array, Data, Pieces, Span, each, per_day, per_row
from fenxr.numerics.tensor import zero_gaps

#: The score, in standard deviations, over which something deserves a look.
UNUSUAL = 4.0
By = Literal["day", "node", "edge"]
REASONS = ("total", "timing", "node")

_MOST_DAYS = 56
_LEAST_VARIATION = 0.01
# A unit's own variation counts as much as all units' after this many days.
_POOLING_DAYS = 10


class Sums(NamedTuple):
    """Sums over the observed entries of some units. The first axis is the day."""

    observed: Array
    expected: Array
    size: Array  # of the expected values' magnitudes
    noise: Array  # of their variances; 0 where nothing was observed

    def total(self) -> Sums:
        return each(lambda values: values.sum(axis=-1), self)

    def scaled(self, factor: Array) -> Sums:
        return self._replace(expected=_daily(self.expected, factor), size=_daily(self.size, factor))


@dataclass(frozen=True)
class Worst:
    """The highest-scoring rows of (score, day, unit, observed, expected, reason). They merge."""

    rows: Array
    limit: int

    def __add__(self, other: Worst) -> Worst:
        return Worst.of(np.concatenate([self.rows, other.rows]), self.limit)

    @classmethod
    def of(cls, rows: Array, limit: int) -> Worst:
        return cls(rows[np.argsort(-rows[:, 0], kind="stable")[:limit]], limit)


def find_anomalies(
    fitted: Fitted, calendar: Calendar, data: Data, numbers: Array, by: By, limit: int
) -> Array:
    """Return `Worst.rows` of `data`, whose days have these `numbers` in the calendar."""
    model, days = fitted.model, fitted.seen_days
    count = min(max(2**24 // model.absent.size, 3), _MOST_DAYS, len(days))
    sample = np.sort(np.random.default_rng(0).choice(days, count, replace=False))
    args = model, by
    usual = per_day(usual_days(fitted, calendar, calendar.numbers[sample]))
    departures = rendered(fitted, sample).by_day(_departures, usual, *args)
    variation = [_variation(part.join()) for part in departures]
    usual = per_day(usual_days(fitted, calendar, numbers))
    return data.by_day(_worst, usual, *args, variation, limit).rows


def _variation(departures: Array) -> Array:
    """Return each unit's usual relative departure, drawn towards that of all units."""
    sizes = np.ma.masked_invalid(np.abs(departures))
    # What is compared with itself departs by nothing, and says nothing.
    sizes = np.ma.masked_less(sizes, 1e-5) * 1.4826
    if sizes.count():
        # The anomalies themselves are no part of the usual variation.
        sizes = np.ma.masked_where(sizes > 1.4826 * 2.5 * np.ma.median(sizes, axis=0), sizes)
    pooled = float(np.ma.median(sizes)) if sizes.count() else 0.0
    own, count = np.ma.filled(np.ma.median(sizes, axis=0), 0.0), sizes.count(axis=0)
    squares = (count * own**2 + _POOLING_DAYS * pooled**2) / (count + _POOLING_DAYS)
    return np.sqrt(squares + _LEAST_VARIATION**2)


def _views(run: Data, usual: Usual, model: Model, by: By) -> list[Sums]:
    """Return the sums of each day, node or edge, and then of each way of dividing it."""
    slots, node_slots, by_edge = run.total(_sums, per_row(model), usual, by == "edge")
    nodes, factor = node_slots.total(), np.ones(run.shape[0])
    if model.units.has_levels or (nodes.expected >= 0.9 * nodes.size).all():
        # Parts of a day are judged given how busy most nodes were. The day itself is not.
        ratios = np.ma.masked_invalid(
            nodes.observed / np.where(nodes.expected > 0, nodes.expected, np.nan)
        )
        factor = np.ma.filled(np.ma.median(ratios, axis=1), 1.0)
    if by == "edge":
        return [each(Pieces.join, by_edge).scaled(factor)]
    if by == "node":
        return [nodes.scaled(factor), node_slots.scaled(factor)]
    return [slots.total(), slots.scaled(factor), nodes.scaled(factor)]


def _sums(
    block: Array, span: Span, model: Model, usual: Usual, with_edges: bool
) -> tuple[Sums, Sums, Sums | None]:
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
    return slots, each(by_node, entries), each(by_edge, entries) if with_edges else None


def _departures(run: Data, days: slice, usual: Usual, model: Model, by: By) -> tuple:
    def relative(sums: Sums) -> Pieces:
        # Where noise outweighs the flow, a ratio says little of how the flow varies.
        size = np.where(sums.size**2 > sums.noise, sums.size, np.nan)
        return Pieces.at(
            days, ((sums.observed - sums.expected) / _daily(size, usual.doubt)).astype("f4")
        )

    return tuple(relative(sums) for sums in _views(run, usual, model, by))


def _worst(
    run: Data,
    days: slice,
    usual: Usual,
    model: Model,
    by: By,
    variation: list[Array],
    limit: int,
) -> Worst:
    views = _views(run, usual, model, by)
    whole, *parts = (
        _score(sums, spread, usual.doubt, model)
        for sums, spread in zip(views, variation, strict=True)
    )
    candidates = [whole, *map(_highest, parts)]
    scores = np.array(candidates).reshape(len(candidates), run.shape[0], -1)
    observed, expected, _, noise = (values.reshape(scores.shape[1:]) for values in views[0])
    at, score = np.nonzero(noise > 0), scores.max(axis=0)
    if by == "day":
        # The parts were judged given the day's level, so they are evidence beside its total.
        score = np.hypot(scores[0], scores[1:].max(axis=0))
    columns = score[at], at[0] + days.start, at[1], observed[at], expected[at]
    return Worst.of(np.column_stack([*columns, scores.argmax(axis=0)[at]]), limit)


def _score(sums: Sums, variation: Array, doubt: Array, model: Model) -> Array:
    """Return the size of each departure in standard deviations."""
    difference, noise, size = sums.observed - sums.expected, sums.noise, sums.size
    if model.units.has_levels:
        # Halving is as rare as doubling.
        size = np.clip(sums.observed, size / 4, size)
        # Counts' noise grows with them, so a few trips on a quiet edge are no great surprise.
        noise = noise + np.maximum(difference, 0) / 2 * model.noise_slope
    variance = noise + variation**2 * _daily(sums.size * size, doubt**2)
    return np.abs(difference) / np.sqrt(np.where(sums.noise > 0, variance, np.inf))


def _daily(values: Array, factor: Array) -> Array:
    """Multiply each day's values by its factor."""
    return (values.T * factor).T


def _highest(scores: Array) -> Array:
    """Return the highest score along the last axis, discounted for being the highest of many."""
    return scores.max(axis=-1) / math.sqrt(1 + 2 * math.log(scores.shape[-1]))

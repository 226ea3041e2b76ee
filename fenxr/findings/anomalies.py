"""How far days, nodes and edges are from what the other days lead the model to expect.

The yardstick is never the day's own fit, which would absorb a surge. A departure is measured
against the noise, and against how much that day, node or edge departs on ordinary days.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, Literal, cast

import numpy as np

from fenxr.families.fitted import Fitted
from fenxr.families.protocol import Model, Scores
from fenxr.findings import tallies
from fenxr.findings.blame import lost_trips, slots_pooled, traffic_of
from fenxr.findings.fitted_flows import mean_totals, rendered
from fenxr.findings.tallies import Sums
from fenxr.findings.usual import Usual, Yardstick
from fenxr.numerics.calendar import Calendar
from fenxr.numerics.passes import Array, Data, Pieces, each, per_day, per_row

#: The score, in standard deviations, over which something deserves a look.
UNUSUAL = 4.0
By = Literal["day", "node", "edge"]
REASONS = ("total", "timing", "node", "outage")

_MOST_DAYS = 56
_LEAST_VARIATION = 0.01
# A unit's own variation counts as much as all units' after this many days.
_POOLING_DAYS = 10
# Nodes are pooled until their trips tell the day's level to a fifth, but into no fewer pools than
# leave the median untouched by a surge at two of them.
_POOL_TRIPS, _FEWEST_POOLS = 25, 9


@dataclass(frozen=True)
class Worst:
    """The highest-scoring rows of (score, day, unit, observed, expected, reason). They merge.

    A day's unit is its oddest node.
    """

    rows: Array
    limit: int

    def __add__(self, other: Worst) -> Worst:
        return Worst.of(np.concatenate([self.rows, other.rows]), self.limit)

    @classmethod
    def of(cls, rows: Array, limit: int) -> Worst:
        return cls(rows[np.argsort(-rows[:, 0], kind="stable")[:limit]], limit)


def find_anomalies(
    yardstick: Yardstick, data: Data, calendar: Calendar, ways: tuple[By, ...], limit: int
) -> list[Array]:
    """Return `Worst.rows` of `data`, whose days have this `calendar`, in some `ways` at once.

    Its blocks are `Cells` if the model is sparse.
    """
    fitted = yardstick.fitted
    model, days = fitted.model, fitted.seen_days
    entries = 4 * math.prod(data.shape[2:]) if model.sparse else model.absent.size
    count = min(max(2**24 // entries, 3), _MOST_DAYS, len(days))
    sample = np.sort(np.random.default_rng(0).choice(days, count, replace=False))
    args = model, ways, _watched(fitted, limit) if model.sparse and "edge" in ways else None
    sampled = yardstick.usual(cast(Calendar, fitted.calendar).take(sample))
    typical = np.ma.median(np.ma.masked_invalid(sampled.doubt), axis=0).filled(np.nan)

    def relative(usual: Usual) -> Any:
        return per_day(usual._replace(doubt=np.fmax(usual.doubt / typical, 1)))

    own = per_day(fitted.scores_on(sample))
    departures = rendered(fitted, sample).by_day(_departures, relative(sampled), *args, own)
    variations = [[_variation(part.join()) for part in parts] for parts in departures]
    usual = relative(yardstick.usual(calendar))
    # Flows of either sign have no outages.
    if not yardstick.past.rhythm.unit:
        return [worst.rows for worst in data.by_day(_worst, usual, *args, variations, limit)]
    pool = slots_pooled(data.shape)
    found, traffics = data.by_day(_with_traffic, pool, usual, *args, variations, limit)
    lost = lost_trips(fitted, [each(Pieces.join, traffic) for traffic in traffics], calendar)
    for worst, by in zip(found, ways, strict=True):
        worst.rows[_in_outage(worst.rows, lost, by), -1] = REASONS.index("outage")
    return [worst.rows for worst in found]


def _with_traffic(
    run: Data, days: slice, pool: int, usual: Usual, model: Model, *args: Any
) -> tuple:
    return _worst(run, days, usual, model, *args), traffic_of(run, days, model.sparse, pool)


def _in_outage(rows: Array, lost: Array, by: By) -> Array:
    """Return which rows an outage accounts for, given `lost_trips`."""
    _, day, unit, observed, expected, reason = rows.T
    day, (origin, node) = day.astype(int), np.divmod(unit.astype(int), lost.shape[1] - 1)
    own = lost[day, node] + (by == "edge") * lost[day, origin] > 0
    if by == "day":
        # One dead gate is not why a day was a third quieter, or busier.
        most = (expected > observed) & (lost.sum(axis=1)[day] > (expected - observed) / 2)
        own = most | (own & (reason != REASONS.index("total")))
    return np.asarray(own | (lost[day, -1] > 0))


def _watched(fitted: Fitted, limit: int) -> Array:
    """Return the edges that are judged even on a day without a trip: all but the quietest."""
    totals = mean_totals(fitted).ravel()
    count = min(max(limit, int((totals >= 1).sum())), totals.size)
    return np.sort(np.argpartition(totals, -count)[-count:])


def _variation(departures: Array) -> tuple[Array, float]:
    """Return each unit's usual relative departure, drawn towards that of all units, and that."""
    # Masked medians are slow, and of rare counts most units say nothing.
    telling = np.isfinite(departures).any(axis=0)
    departures = departures[:, telling]
    sizes = np.ma.masked_invalid(np.abs(departures))
    # What is compared with itself departs by nothing, and says nothing.
    sizes = np.ma.masked_less(sizes, 1e-5) * 1.4826
    if sizes.count():
        # The anomalies themselves are no part of the usual variation.
        sizes = np.ma.masked_where(sizes > 1.4826 * 2.5 * np.ma.median(sizes, axis=0), sizes)
    pooled = float(np.ma.median(sizes)) if sizes.count() else 0.0
    squares = np.full(telling.shape, pooled**2)
    if sizes.count():
        own, count = np.ma.filled(np.ma.median(sizes, axis=0), 0.0), sizes.count(axis=0)
        squares[telling] = (count * own**2 + _POOLING_DAYS * pooled**2) / (count + _POOLING_DAYS)
    return np.sqrt(squares + _LEAST_VARIATION**2), math.hypot(pooled, _LEAST_VARIATION)


def _views(
    run: Data, usual: Usual, model: Model, ways: tuple[By, ...], watched: Array | None, own: Scores
) -> list[tuple[list[Sums], Array | None]]:
    """For each way: the sums of each day, node or edge, then of each division of it; the keys."""
    if model.sparse:
        tally = run.total(tallies.of_cells, model, usual, watched, own)
    else:
        tally = run.total(tallies.of_block, per_row(model), usual, "edge" in ways)
    nodes = tally.nodes.total()
    # Parts of a day are judged given how busy most nodes were. The day itself is not.
    factor = _level(nodes, model)

    def scaled(sums: Sums) -> Sums:
        sums = sums._replace(expected=_daily(sums.expected, factor), size=_daily(sums.size, factor))
        if model.sparse:
            sums = sums._replace(noise=_daily(sums.noise, np.maximum(factor, 1)))
        return sums

    def views(by: By) -> tuple[list[Sums], Array | None]:
        if by == "edge":
            return [scaled(each(Pieces.join, tally.edges))], tally.keys
        if by == "node":
            return [scaled(nodes), scaled(tally.nodes)], None
        return [tally.slots.total(), scaled(tally.slots), scaled(nodes)], None

    return [views(by) for by in ways]


def _doubts(usual: Usual, by: By) -> list[Array]:
    """Return the doubt of each of the `_views`. All but a day's total are given its level."""
    whole, parts = usual.doubt.T
    return [whole if by == "day" else parts, parts, parts]


def _level(nodes: Sums, model: Model) -> Array:
    """Return how busy most nodes were on each day, against the usual."""
    observed, expected = nodes[:2]
    if not (model.units.has_levels or (expected >= 0.9 * nodes.size).all()):
        return np.ones(len(expected))
    if model.sparse:
        # Most nodes may have no trip at all, so the quiet ones speak together.
        observed, expected = np.zeros((2, *expected.shape))
        for day, (seen, usual) in enumerate(zip(*nodes[:2], strict=True)):
            order = np.argsort(usual, kind="stable")
            step = min(_POOL_TRIPS * model.noise_slope, usual.sum() / _FEWEST_POOLS) or 1.0
            pools = np.unique(usual[order].cumsum() // step, return_inverse=True)[1]
            np.add.at(observed[day], pools, seen[order])
            np.add.at(expected[day], pools, usual[order])
    ratios = np.ma.masked_invalid(observed / np.where(expected > 0, expected, np.nan))
    return np.ma.filled(np.ma.median(ratios, axis=1), 1.0)


def _departures(
    run: Data,
    days: slice,
    usual: Usual,
    model: Model,
    ways: tuple[By, ...],
    watched: Array | None,
    own: Scores,
) -> tuple:
    def relative(sums: Sums, doubt: Array) -> Pieces:
        # Where noise outweighs the flow, a ratio says little of how the flow varies.
        size = np.where(sums.size**2 > sums.noise, sums.size, np.nan)
        return Pieces.at(days, ((sums.observed - sums.expected) / _daily(size, doubt)).astype("f4"))

    found = zip(_views(run, usual, model, ways, watched, own), ways, strict=True)
    return tuple(tuple(map(relative, views, _doubts(usual, by))) for (views, _), by in found)


def _worst(
    run: Data,
    days: slice,
    usual: Usual,
    model: Model,
    ways: tuple[By, ...],
    watched: Array | None,
    variations: list[list[tuple[Array, float]]],
    limit: int,
) -> tuple[Worst, ...]:
    found = zip(_views(run, usual, model, ways, watched, None), ways, variations, strict=True)
    return tuple(_ranked(*views, days, usual, model, by, own, limit) for views, by, own in found)


def _ranked(
    views: list[Sums],
    keys: Array | None,
    days: slice,
    usual: Usual,
    model: Model,
    by: By,
    variation: list[tuple[Array, float]],
    limit: int,
) -> Worst:
    spreads = [own for own, _ in variation]
    if keys is not None:
        own, pooled = variation[0]
        spreads = [np.pad(own, (0, keys.shape[1] - len(own)), constant_values=pooled)]
    whole, *parts = (
        _score(sums, spread, doubt, model)
        for sums, spread, doubt in zip(views, spreads, _doubts(usual, by), strict=False)
    )
    candidates = [whole, *map(_highest, parts)]
    scores = np.array(candidates).reshape(len(candidates), len(whole), -1)
    observed, expected, _, noise = (values.reshape(scores.shape[1:]) for values in views[0])
    at, score = np.nonzero(noise > 0), scores.max(axis=0)
    units = at[1] if keys is None else keys[at]
    if by == "day":
        units = parts[-1].argmax(axis=1)[at[0]]
        # The parts were judged given the day's level, so they are evidence beside its total.
        score = np.hypot(scores[0], scores[1:].max(axis=0))
    columns = score[at], at[0] + days.start, units, observed[at], expected[at]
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

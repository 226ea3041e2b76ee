"""Days of which some sums over destinations or origins are known.

The gaps under a sum are filled so as to meet it, and the days are scored again as if that had been
observed. This is expectation-maximisation, so a family needs to know nothing of sums.
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from fenxr.execution.lazy import gathered, map_tiles
from fenxr.execution.scheduling import active_scheduler, in_threads, many_passes
from fenxr.execution.tiles import Tiles
from fenxr.families.protocol import Estimate, Model
from fenxr.labels import totals as labels
from fenxr.labels.axes import some
from fenxr.labels.inputs import as_dense
from fenxr.model.days import Days
from fenxr.numerics.calibration import Calibration
from fenxr.numerics.passes import Array, Data, Pieces, Slab, Span, each, per_day, per_row, zip_each
from fenxr.numerics.totals import SLACK, Ends, Gaps, differ, moved, moves_to, on_block, sums

# Later rounds change little, since the day's prior holds the rest.
_ROUNDS = 3
# A slot without any trip is doubted if it expects so many, and this share of the busiest slot's.
_MANY_TRIPS, _BUSY_SHARE = 20, 0.1


class Debts(NamedTuple):
    owed: Ends  # what the gaps must add up to, or NaN
    counts: Ends  # of gaps


class Filling(NamedTuple):
    estimate: Estimate
    debts: Debts
    moves: Ends


class Rules(NamedTuple):
    """What a kernel needs to fill its rows."""

    model: Model
    closed: Array  # (origin, destination): edges that no sum counts
    signed: bool

    def on_rows(self, rows: slice) -> Rules:
        return Rules(self.model.on_rows(rows), self.closed[rows], self.signed)


@dataclass(frozen=True)
class Totals:
    """Stands in for `Days`. It reads the flows as it is asked, and only the result is lazy."""

    days: Days
    dense: Tiles
    debts: Debts
    rules: Rules

    def filled(self) -> xr.DataArray:
        filling, slots = self._filling(with_doubt=False), self.dense.shape[3]
        values = map_tiles(self.dense, slots, _filled, filling, per_row(self.rules), False)
        return self.days.as_flows(values)

    def interval(self, level: float) -> xr.Dataset:
        args = self._filling(with_doubt=True), per_row(self.rules), self.days.fit.calibration, level
        return self.days.as_bounds(
            map_tiles(self.dense, 2 * self.dense.shape[3], _bounds, *args), level
        )

    def _filling(self, with_doubt: bool) -> Filling:
        with many_passes():
            first = found = self._estimate(self.days.tiles, with_doubt)
            self._doubt_empty_slots(first)
            for _ in range(_ROUNDS):
                args = per_day(self._met(found)), per_row(self.rules), True
                found = self._estimate(self.dense.derive(_filled, *args), with_doubt)
            # A sum tells more than nothing, and less than its parts would.
            doubt = zip_each(lambda a, b: (a + b) / 2, first.doubt, found.doubt)
            return self._met(Estimate(found.scores, doubt))

    def _doubt_empty_slots(self, estimate: Estimate) -> None:
        """Warn where sums leave nothing for a busy slot's gaps: xarray's sum of NaN is 0."""
        empty = [
            (owed == 0).any(axis=1) & ~(np.abs(owed) > 0).any(axis=1) for owed in self.debts.owed
        ]
        if not np.any(empty):
            return
        args = per_day(estimate.scores), per_day(self.debts), per_row(self.rules)
        whole, *denied = (x.join() for x in self.dense.total(_denied, *args))
        least = np.maximum(_BUSY_SHARE * whole.max(axis=1, keepdims=True), _MANY_TRIPS)
        for name, none, due in zip(labels.ROLE_OF, empty, denied, strict=True):
            if (doubted := none & (due >= least)).any():
                times = self.days.layout.times[doubted.any(axis=0)]
                warnings.warn(
                    f"The {name} leave no trip for any gap in the slots {some(times)}, where about "
                    f"{due[doubted].sum():,.0f} are expected, so those gaps are filled with 0. If "
                    "the sums are unknown there, give NaN, as `sum(..., skipna=False)` does.",
                    stacklevel=5,
                )

    def _estimate(self, tiles: Tiles, with_doubt: bool) -> Estimate:
        found = replace(self.days, tiles=tiles).estimate(with_doubt=with_doubt)
        return gathered(found, active_scheduler() if self.days.lazy else in_threads).estimate

    def _met(self, estimate: Estimate) -> Filling:
        args = per_day(estimate.scores), per_day(self.debts), per_row(self.rules)
        moves, found = (each(Pieces.join, x) for x in self.dense.by_day(_moves, *args))
        for name, owed, own in zip(labels.ROLE_OF, self.debts.owed, found, strict=True):
            if len(at := np.argwhere(differ(owed, own, 100 * SLACK))):
                raise ValueError(
                    f"The departures and arrivals cannot both hold: no flows meet the {name} of "
                    f"{labels.named(at[0], self.days.layout)}. Both count trips in the slot that "
                    "the flows give them, so where all are known, they have the same sum."
                )
        return Filling(estimate, self.debts, moves)


def given_totals(
    days: Days, departures: xr.DataArray | None, arrivals: xr.DataArray | None
) -> Days | Totals:
    """Return the days with what is known of their sums, if that says anything of their gaps."""
    if departures is None and arrivals is None:
        return days
    layout, model = days.layout, days.fit.model
    pairs = zip((departures, arrivals), labels.ROLE_OF, strict=True)
    given = Ends._make(labels.placed(totals, name, layout) for totals, name in pairs)
    dense, closed = as_dense(days.tiles, layout), model.absent | labels.outside(layout)
    *parts, negative = dense.total(_observed, per_row(closed))
    seen, sizes, counts = (each(Pieces.join, part) for part in parts)
    # The paper's model does not know whether its flows can be negative.
    signed = not model.units.non_negative and bool(negative or (days.fit.activity < 0).any())
    owed = []
    for name, total, own, size, count in zip(
        labels.ROLE_OF, given, seen, sizes, counts, strict=True
    ):
        rest = np.where(np.abs(total - own) <= SLACK * size, 0, total - own)
        if not signed and len(at := np.argwhere(rest < 0)):
            raise ValueError(
                f"The {name} of {labels.named(at[0], layout)} are {total[*at[0]]:g}, but the flows "
                f"already have {own[*at[0]]:g}. Give NaN where a sum is unknown."
            )
        if len(at := np.argwhere((count == 0) & (np.abs(rest) > 0))):
            warnings.warn(
                f"The {name} of {labels.named(at[0], layout)} are {total[*at[0]]:g}, but the flows "
                f"have {own[*at[0]]:g} and no gap to take the rest. Such sums ({len(at)}) are "
                "ignored. Mark the entries whose trips are unfinished as NaN.",
                stacklevel=3,
            )
        owed.append(np.where(count > 0, rest, np.nan))
    if np.isnan(owed).all():
        return days
    return Totals(days, dense, Debts(Ends(*owed), counts), Rules(model, closed, signed))


def _observed(block: Array, span: Span, closed: Array) -> tuple[Any, ...]:
    seen = np.nan_to_num(block)
    parts = seen, np.abs(seen), np.isnan(block) & ~closed[..., None]
    found = (each(lambda x: Pieces.at(span.days, x), sums(part, span.rows)) for part in parts)
    return *found, np.count_nonzero(seen < 0)


def _gaps(block: Array, flows: Array, rules: Rules) -> Gaps:
    hidden = np.isnan(block) & ~rules.closed[..., None]
    # Trips that are known to be there must go somewhere, even if none were expected.
    flows = flows if rules.signed else flows.clip(min=1e-4 * rules.model.units.unit)
    return Gaps(np.where(hidden, flows, 0), hidden)


def _expected(block: Array, span: Span, scores: Any, rules: Rules) -> Gaps:
    return _gaps(block, rules.model.flows(scores, span.rows, block.dtype), rules)


def _denied(block: Array, span: Span, scores: Any, debts: Debts, rules: Rules) -> tuple[Any, ...]:
    """Return each (day, time)'s expected flows: all, then in the gaps that either end owes 0."""
    flows = rules.model.flows(scores, span.rows, block.dtype)
    gaps = _gaps(block, flows, rules).values
    parts = np.nan_to_num(flows), *(gaps * (x == 0) for x in on_block(debts.owed, span.rows))
    return tuple(Pieces.at(span.days, x.sum(axis=(1, 2), dtype=float)) for x in parts)


def _moves(run: Data, days: slice, scores: Any, debts: Debts, rules: Slab) -> tuple[Ends, ...]:
    found = moves_to(run.derive(_expected, scores, rules), *debts, rules.values.signed)
    return tuple(each(lambda x: Pieces.at(days, x), part) for part in found)


def _centres(block: Array, span: Span, filling: Filling, rules: Rules) -> tuple[Array, Array]:
    """Return the expected flows given the sums, and which gaps lie under one."""
    flows = rules.model.flows(filling.estimate.scores, span.rows, block.dtype)
    gaps, (out, into) = _gaps(block, flows, rules), on_block(filling.debts.owed, span.rows)
    bound = gaps.hidden & ((out == out) | (into == into))
    np.copyto(flows, moved(gaps, filling.moves, span.rows, rules.signed), "same_kind", bound)
    # A lone gap is known exactly, and its interval has no width to allow for the raking's slack.
    for owed, count in zip((out, into), on_block(filling.debts.counts, span.rows), strict=True):
        np.copyto(flows, owed, "same_kind", bound & (count == 1) & (owed == owed))
    return flows, bound


def _filled(block: Array, span: Span, filling: Filling, rules: Rules, to_score: bool) -> Array:
    flows, bound = _centres(block, span, filling, rules)
    if to_score and rules.model.sparse:
        # Whole trips, which keep each origin's sum, and fall elsewhere from one slot to the next.
        rows, slots = np.ogrid[span.rows, : block.shape[3]]
        trips = np.cumsum(np.where(bound, flows, 0), axis=2, dtype=float)
        trips += ((0.755 * rows + 0.57 * slots + 0.5) % 1)[:, None]
        flows = np.diff(np.floor(trips), axis=2, prepend=0)
    return np.where(bound if to_score else np.isnan(block), flows, block).astype(block.dtype)


def _bounds(
    block: Array, span: Span, filling: Filling, rules: Rules, calibration: Calibration, level: float
) -> Array:
    (flows, bound), (scores, doubt, _) = _centres(block, span, filling, rules), filling.estimate
    left, most = np.ones_like(flows), np.full_like(flows, np.inf)
    for owed, count in zip(*(on_block(x, span.rows) for x in filling.debts), strict=True):
        # As in a multinomial, the larger a gap's share of a sum, the less it is free to vary.
        share = 1 / count.clip(min=1) if rules.signed else (flows + 1e-30) / (owed + 1e-30)
        where = bound & (owed == owed)
        left *= np.where(where, np.where(count > 1, 1 - share, 0).clip(min=0), 1)
        most = most if rules.signed else np.where(where, np.minimum(most, owed), most)
    variance = rules.model.variance(scores, doubt, flows, span.rows) * left.clip(min=1e-6)
    lower, upper = rules.model.bounds(flows, variance, calibration, level)
    lower = lower if rules.signed else np.where(bound, lower.clip(min=0), lower)
    ends = (np.where(left == 0, flows, np.minimum(end, most)) for end in (lower, upper))
    return np.concatenate(list(ends), 3).astype(block.dtype)

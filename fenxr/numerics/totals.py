"""Filling gaps so that they add up to known sums over destinations, and over origins.

Flows that cannot be negative are scaled by a factor for each end, which for counts is their
conditional mean. Signed ones are shifted. With both kinds of sum, the two take turns.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fenxr.numerics.passes import Array, Data, Span, each, zip_each

_MOST_TURNS = 300
#: Sums are equal if they differ by less than this share, which allows for float32.
SLACK = 1e-5


class Ends(NamedTuple):
    """Two (day, node, time) arrays."""

    origins: Array
    destinations: Array


class Gaps(NamedTuple):
    """A block's expected flows in its gaps, with 0 elsewhere."""

    values: Array
    hidden: Array


def sums(values: Array, rows: slice) -> Ends:
    days, _, nodes, slots = values.shape
    origins = np.zeros((days, nodes, slots))
    origins[:, rows] = values.sum(axis=2, dtype=float)
    return Ends(origins, values.sum(axis=1, dtype=float))


def on_block(ends: Ends, rows: slice) -> tuple[Array, Array]:
    return ends.origins[:, rows, None], ends.destinations[:, None]


def moved(gaps: Gaps, moves: Ends, rows: slice, signed: bool) -> Array:
    out, into = on_block(moves, rows)
    return gaps.values + gaps.hidden * (out + into) if signed else gaps.values * out * into


def moves_to(run: Data, owed: Ends, counts: Ends, signed: bool) -> tuple[Ends, Ends]:
    """Return what makes a run of `Gaps` add up to what is `owed`, and what it then adds up to.

    Sums that are unknown are NaN. `counts` are the numbers of gaps in each.
    """
    moves = each(lambda x: np.full(x.shape, float(not signed)), owed)
    known = [end for end in (0, 1) if not np.isnan(owed[end]).all()]
    found = run.total(_moved_sums, moves, signed)
    for _ in range(_MOST_TURNS):
        # Each slot stops on its own, so that its answer does not depend on the days beside it.
        unsettled = np.logical_or(*zip_each(differ, owed, found)).any(axis=1, keepdims=True)
        if not unsettled.any():
            break
        for end in known:
            where = unsettled & ~np.isnan(owed[end])
            if signed:
                step = (owed[end] - found[end]) / counts[end].clip(min=1)
                np.add(moves[end], step, out=moves[end], where=where)
            else:
                # Sums that contradict each other would drive the factors apart without end.
                step = (moves[end] * owed[end] / found[end].clip(min=1e-100)).clip(max=1e100)
                np.copyto(moves[end], step, where=where)
            found = run.total(_moved_sums, moves, signed)
    return moves, found


def differ(owed: Array, found: Array, slack: float = SLACK / 10) -> Array:
    scale = np.abs(np.nan_to_num(owed)).max(axis=1, keepdims=True)
    return np.abs(owed - found) > slack * (np.abs(owed) + 0.01 * scale) + 1e-30


def _moved_sums(block: Gaps, span: Span, moves: Ends, signed: bool) -> Ends:
    return sums(moved(block, moves, span.rows, signed), span.rows)

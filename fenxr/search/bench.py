"""Held-out error: the entries that a search hides, and the record of what it tried."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from fenxr.families.choices import Ranks, Trial
from fenxr.families.protocol import Estimate, Model, Problem, Scores, estimate
from fenxr.numerics.calibration import Calibration
from fenxr.numerics.census import Census
from fenxr.numerics.gaps import hide, like_own_gaps, only_hidden
from fenxr.numerics.passes import Array, Pieces, Span, each, per_day, per_row
from fenxr.search.average import average_error

_HELD_OUT = 0.1
# With fewer observed entries than this, none can be spared.
_FEWEST_ENTRIES = 40
_SMALL_ENTRIES = 2**19
_MOST_KEPT_ERRORS = 400_000


class HeldOut:
    """The `Bench` of a search. `census` is that of the problem's own days."""

    def __init__(self, problem: Problem, census: Census, tick: Callable[[], None]) -> None:
        fraction = _HELD_OUT if census.n_observed >= _FEWEST_ENTRIES else 0.0
        hiding = like_own_gaps(census, problem.absent, fraction, problem.seed)
        self.problem = replace(problem, data=problem.data.derive(hide, hiding).keep())
        self.test = problem.data.derive(only_hidden, hiding).keep()
        self.errors: dict[tuple[str, tuple], float] = {}
        #: The family whose candidates are being tried.
        self.family = ""
        self._stride = math.ceil(fraction * census.n_observed / _MOST_KEPT_ERRORS) or 1
        self._tick = tick

    @property
    def is_small(self) -> bool:
        return math.prod(self.test.shape) <= _SMALL_ENTRIES

    @cached_property
    def average_error(self) -> float:
        return average_error(self.problem.data, self.test, self.problem.kinds)

    def has_tried(self, ranks: Ranks) -> bool:
        return (self.family, ranks.row) in self.errors

    def judge(self, start: Any, model: Model, scores: Scores = None) -> Trial:
        scores = scores or self._estimate(model, with_doubt=False).scores
        squares, count, some = self.test.total(
            _error, per_row(model), per_day(scores), self._stride
        )
        error = math.sqrt(squares / count) if count else math.nan
        self.errors[self.family, start.ranks.row] = error
        self._tick()
        return Trial(start, model, scores, error, _in_order(some))

    def calibrate(self, model: Model) -> Calibration:
        args = per_row(model), per_day(self._estimate(model, with_doubt=True)), self._stride
        return Calibration.of(*_in_order(self.test.total(_standardised, *args)))

    def _estimate(self, model: Model, with_doubt: bool) -> Estimate:
        data, kinds = self.problem.data, self.problem.kinds
        return each(Pieces.join, estimate(data, model, kinds, with_doubt=with_doubt))


def _in_order(found: Pieces) -> Array:
    return np.concatenate([found[key] for key in sorted(found)], axis=-1)


def _error(
    block: Array, span: Span, model: Model, scores: Scores, stride: int
) -> tuple[float, int, Pieces]:
    residual = model.flows(scores, span.rows, block.dtype) - block
    squares = residual[block == block].astype(np.float64) ** 2
    some = Pieces({(span.days.start, span.rows.start): squares[::stride].copy()})
    return float(squares.sum()), len(squares), some


def _standardised(block: Array, span: Span, model: Model, known: Estimate, stride: int) -> Pieces:
    where = np.flatnonzero(block == block)[::stride]
    flows = model.flows(known.scores, span.rows, block.dtype)
    variance = model.variance(known.scores, known.doubt, flows, span.rows)
    fitted, found, variance = (values.ravel()[where] for values in (flows, block, variance))
    pairs = np.array([fitted, (found - fitted) / np.sqrt(variance)], np.float64)
    return Pieces({(span.days.start, span.rows.start): pairs})

"""Held-out error: the entries that a search hides, and how a candidate does on them."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from fenxr.execution.sparse import view
from fenxr.execution.tiles import Tiles
from fenxr.families.choices import Trial
from fenxr.families.protocol import Estimate, Model, Problem, Scores, estimate
from fenxr.numerics.calibration import Calibration
from fenxr.numerics.cells import Cells
from fenxr.numerics.census import Census
from fenxr.numerics.gaps import hide, like_own_gaps, only_hidden
from fenxr.numerics.passes import Array, Data, Pieces, Span, each, per_day, per_row
from fenxr.search.average import average_error

HELD_OUT = 0.1
# With fewer observed entries than this, none can be spared.
_FEWEST_ENTRIES = 40
_SMALL_ENTRIES = 2**19
_MOST_KEPT_ERRORS = 400_000


class Trials(ABC):
    """The data that all families fit and are judged by. `Lane` makes it a `Bench` for one."""

    kept = 1.0
    measure: str | None = None
    test: Data

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @property
    def is_small(self) -> bool:
        return math.prod(self.test.shape) <= _SMALL_ENTRIES

    @property
    @abstractmethod
    def average_error(self) -> float: ...

    @abstractmethod
    def calibrate(self, model: Model) -> Calibration: ...

    @abstractmethod
    def _measure(self, model: Model, scores: Scores) -> tuple[float, Pieces]:
        """Return the held-out error, and the parts of it that a fixed sample of entries have."""

    @abstractmethod
    def as_cells(self) -> tuple[Data, Cells]: ...

    def judge(self, start: Any, model: Model, scores: Scores = None) -> Trial:
        scores = scores or self._estimate(model, with_doubt=False).scores
        error, some = self._measure(model, scores)
        return Trial(start, model, scores, error, _in_order(some))

    def _estimate(self, model: Model, with_doubt: bool) -> Estimate:
        data = view(cast(Tiles, self.problem.data), model.sparse)
        return each(Pieces.join, estimate(data, model, self.problem.kinds, with_doubt=with_doubt))


class HeldOut(Trials):
    """Entries are hidden, in the shapes of the data's own gaps. `census` is of these days."""

    def __init__(self, problem: Problem, census: Census) -> None:
        fraction = HELD_OUT if census.n_observed >= _FEWEST_ENTRIES else 0.0
        hiding = like_own_gaps(census, problem.absent, fraction, problem.seed)
        super().__init__(replace(problem, data=problem.data.derive(hide, hiding).keep()))
        self.test = problem.data.derive(only_hidden, hiding).keep()
        self._stride = math.ceil(fraction * census.n_observed / _MOST_KEPT_ERRORS) or 1

    @cached_property
    def average_error(self) -> float:
        return average_error(self.problem.data, self.test, self.problem.kinds)

    def as_cells(self) -> tuple[Data, Cells]:
        listed, shape = self.test.total(_listed, self._stride), self.test.shape
        *where, values = _in_order(listed)
        order, everywhere = np.lexsort(where[::-1]), np.ones((shape[0], 1, 1), bool)
        held = Cells(shape, np.array(where, np.int32), values, everywhere, everywhere).only(order)
        return view(cast(Tiles, self.problem.data), sparse=True).keep(), held

    def calibrate(self, model: Model) -> Calibration:
        args = per_row(model), per_day(self._estimate(model, with_doubt=True)), self._stride
        return Calibration.of(*_in_order(self.test.total(_standardised, *args)))

    def _measure(self, model: Model, scores: Scores) -> tuple[float, Pieces]:
        squares, count, some = self.test.total(
            _error, per_row(model), per_day(scores), self._stride
        )
        return math.sqrt(squares / count) if count else math.nan, some


def _in_order(found: Pieces) -> Array:
    return np.concatenate([found[key] for key in sorted(found)], axis=-1)


def _listed(block: Array, span: Span, stride: int) -> Pieces:
    where = np.array(np.nonzero(block == block))[:, ::stride]
    corner = span.days.start, span.rows.start
    return Pieces({corner: np.vstack([where + np.array([*corner, 0, 0])[:, None], block[*where]])})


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
    pairs = np.array([fitted, (found - fitted) / np.sqrt(variance + 1e-30)], np.float64)
    return Pieces({(span.days.start, span.rows.start): pairs})

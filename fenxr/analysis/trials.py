"""Held-out error: the entries that a search hides, and the record of what it tried."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from fenxr.numerics.average import average_error
from fenxr.numerics.census import Census
from fenxr.numerics.frames import Ranks
from fenxr.numerics.gaps import hide, like_own_gaps, only_hidden
from fenxr.numerics.parameters import Edges, Parameters, Scores, Shared
from fenxr.numerics.passes import Array, Data, Pieces, Span, each, per_day, per_row
from fenxr.numerics.prediction import Calibration, Estimate, deviation, estimate, flows

S = TypeVar("S")

_HELD_OUT = 0.1
# With fewer observed entries than this, none can be spared.
_FEWEST_ENTRIES = 40
_SMALL_ENTRIES = 2**19
_MOST_KEPT_ERRORS = 400_000
#: A larger model must lower the error by this fraction, and a smaller one may raise it as much.
MARGIN = 1e-3


class Wanted(NamedTuple):
    """What the user fixed. None is left to the search."""

    n_communities: int | None
    n_basis: int | None
    smoothing: Array | None  # of one alpha, or of n_basis
    n_patterns: int | None
    plain: bool

    def ranks(self, n_communities: int, n_basis: int, alpha: float, n_patterns: int) -> Ranks:
        """Return these values, wherever the user gave none."""
        n_basis = self.n_basis or n_basis
        return Ranks(
            self.n_communities or n_communities,
            n_basis,
            np.full(n_basis, alpha if self.smoothing is None else self.smoothing, float),
            n_patterns if self.n_patterns is None else self.n_patterns,
        )


class Trial(NamedTuple, Generic[S]):
    ranks: Ranks
    error: float
    parameters: Parameters
    state: S  # what a later fit can start from
    squares: Array  # of a fixed sample of the errors
    scores: Scores

    def beats(self, other: Trial, deviations: float = 2) -> bool:
        """Whether this is better by so many standard errors, entry by entry.

        With heavy tails or rare events, a few held-out entries decide the error.
        """
        gains = other.squares - self.squares
        clear = len(gains) > 1 and gains.mean() > deviations * gains.std() / math.sqrt(len(gains))
        return bool(clear and self.error < other.error * (1 - MARGIN))


def row(ranks: Ranks) -> tuple[int, int, float, int]:
    return ranks.n_communities, ranks.n_basis, float(ranks.smoothing.mean()), ranks.n_patterns


@dataclass
class Bench:
    """Some days, split into entries to fit and entries to judge by."""

    train: Data
    test: Data
    n_held_out: float
    times: Array
    kinds: Array
    absent: Array
    tick: Callable[[], None]
    errors: dict[tuple[int, int, float, int], float] = field(default_factory=dict)

    @classmethod
    def split(
        cls,
        data: Data,
        census: Census,
        times: Array,
        kinds: Array,
        absent: Array,
        seed: int,
        tick: Callable[[], None],
    ) -> Bench:
        fraction = _HELD_OUT if census.n_observed >= _FEWEST_ENTRIES else 0.0
        hiding = like_own_gaps(census, absent, fraction, seed)
        train, test = data.derive(hide, hiding).keep(), data.derive(only_hidden, hiding).keep()
        return cls(train, test, fraction * census.n_observed, times, kinds, absent, tick)

    @property
    def is_small(self) -> bool:
        """Whether every candidate can be tried in about a second."""
        return math.prod(self.train.shape) <= _SMALL_ENTRIES

    @cached_property
    def average_error(self) -> float:
        return average_error(self.train, self.test, self.kinds)

    def judge(
        self, ranks: Ranks, parameters: Parameters, state: S, known: Estimate | None = None
    ) -> Trial[S]:
        """Record and return a fit's root mean squared error on the held-out entries."""
        shared, edges = parameters
        known = known or self._estimate(parameters, with_variances=False)
        args = per_row(edges), per_day(known), shared, self._stride
        squares, count, some = self.test.total(_error, *args)
        error = self.errors[row(ranks)] = math.sqrt(squares / count) if count else math.nan
        self.tick()
        return Trial(ranks, error, parameters, state, _in_order(some), known.scores)

    def calibrate(self, parameters: Parameters) -> Calibration:
        shared, edges = parameters
        known = self._estimate(parameters, with_variances=True)
        args = per_row(edges), per_day(known), shared, self._stride
        return Calibration.of(*_in_order(self.test.total(_standardised, *args)))

    @property
    def _stride(self) -> int:
        return math.ceil(self.n_held_out / _MOST_KEPT_ERRORS) or 1

    def _estimate(self, parameters: Parameters, with_variances: bool) -> Estimate:
        shared, edges = parameters
        args = per_row(edges), per_day(self.kinds), shared, with_variances
        return each(Pieces.join, self.train.by_day(estimate, *args))


def _in_order(found: Pieces) -> Array:
    return np.concatenate([found[key] for key in sorted(found)], axis=-1)


def _error(
    block: Array, span: Span, edges: Edges, known: Estimate, shared: Shared, stride: int
) -> tuple[float, int, Pieces]:
    residual = flows(block, span, edges, known.scores, shared) - block
    squares = residual[block == block].astype(np.float64) ** 2
    some = Pieces({(span.days.start, span.rows.start): squares[::stride].copy()})
    return float(squares.sum()), len(squares), some


def _standardised(
    block: Array, span: Span, edges: Edges, known: Estimate, shared: Shared, stride: int
) -> Pieces:
    where = np.flatnonzero(block == block)[::stride]
    fitted = flows(block, span, edges, known.scores, shared).ravel()[where]
    spread = deviation(block, span, edges, known, shared).ravel()[where]
    pairs = np.array([fitted, (block.ravel()[where] - fitted) / spread], np.float64)
    return Pieces({(span.days.start, span.rows.start): pairs})

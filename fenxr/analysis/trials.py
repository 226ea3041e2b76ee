"""Held-out error: the entries that a search hides, and the record of what it tried."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from fenxr.numerics.census import Census
from fenxr.numerics.frames import Ranks
from fenxr.numerics.gaps import hide, like_own_gaps, only_hidden
from fenxr.numerics.parameters import Edges, Parameters, Shared
from fenxr.numerics.passes import Array, Data, Pieces, Span, each, per_day, per_row
from fenxr.numerics.prediction import Calibration, Estimate, deviation, estimate, flows
from fenxr.numerics.tensor import squared_norm, zero_gaps

S = TypeVar("S")

_HELD_OUT = 0.1
# With fewer observed entries than this, none can be spared.
_FEWEST_ENTRIES = 40
_MOST_CALIBRATION_ENTRIES = 400_000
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
        fraction = _HELD_OUT if census.count >= _FEWEST_ENTRIES else 0.0
        hiding = like_own_gaps(census, absent, fraction, seed)
        train, test = data.derive(hide, hiding).keep(), data.derive(only_hidden, hiding).keep()
        return cls(train, test, fraction * census.count, times, kinds, absent, tick)

    def judge(
        self, ranks: Ranks, parameters: Parameters, state: S, known: Estimate | None = None
    ) -> Trial[S]:
        """Record and return a fit's root mean squared error on the held-out entries."""
        shared, edges = parameters
        known = known or self._estimate(parameters, with_variances=False)
        squares, count = self.test.total(_error, per_row(edges), per_day(known), shared)
        error = self.errors[row(ranks)] = math.sqrt(squares / count) if count else math.nan
        self.tick()
        return Trial(ranks, error, parameters, state)

    def calibrate(self, parameters: Parameters) -> Calibration:
        shared, edges = parameters
        known = self._estimate(parameters, with_variances=True)
        stride = math.ceil(self.n_held_out / _MOST_CALIBRATION_ENTRIES) or 1
        found = self.test.total(_standardised, per_row(edges), per_day(known), shared, stride)
        return Calibration.of(*np.concatenate([found[key] for key in sorted(found)], axis=1))

    def _estimate(self, parameters: Parameters, with_variances: bool) -> Estimate:
        shared, edges = parameters
        args = per_row(edges), per_day(self.kinds), shared, with_variances
        return each(Pieces.join, self.train.by_day(estimate, *args))


def _error(
    block: Array, span: Span, edges: Edges, known: Estimate, shared: Shared
) -> tuple[float, int]:
    residual = flows(block, span, edges, known.scores, shared) - block
    return squared_norm(zero_gaps(residual)), int(np.count_nonzero(block == block))


def _standardised(
    block: Array, span: Span, edges: Edges, known: Estimate, shared: Shared, stride: int
) -> Pieces:
    where = np.flatnonzero(block == block)[::stride]
    fitted = flows(block, span, edges, known.scores, shared).ravel()[where]
    spread = deviation(block, span, edges, known, shared).ravel()[where]
    pairs = np.array([fitted, (block.ravel()[where] - fitted) / spread], np.float64)
    return Pieces({(span.days.start, span.rows.start): pairs})

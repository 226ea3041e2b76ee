"""The `Bench` of nearly empty networks: trips are held out, not entries, so it needs no mask."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np

from fenxr.families.protocol import Model, Problem, Scores
from fenxr.numerics.calibration import Calibration
from fenxr.numerics.cells import Cells, thinned
from fenxr.numerics.census import Census
from fenxr.numerics.passes import Array, Data, Pieces, Span, per_day
from fenxr.search.bench import HELD_OUT, Trials


class Thinned(Trials):
    """Its error is the root of the mean Poisson deviance of an entry."""

    kept, measure = 1 - HELD_OUT, "deviance"

    def __init__(self, problem: Problem, census: Census) -> None:
        super().__init__(problem)
        parts = (problem.data.derive(thinned, HELD_OUT, problem.seed, held) for held in (0, 1))
        self._train, self.test = (part.keep() for part in parts)
        self._entries = census.n_observed

    def as_cells(self) -> tuple[Data, Cells]:
        return self._train, Cells.joined(self.test.total(_trips), self.test.shape[0])

    @cached_property
    def average_error(self) -> float:
        """That of each edge's mean, times the network's curve on weekdays or at weekends."""
        train, weekend = self._train, per_day(self.problem.kinds >= 5)
        edges, curves, exposure = train.total(_margins, weekend)
        # An edge without a trip gets half a trip, shared among those of its origin.
        edges = edges.astype(np.float32).toarray() + np.float32(0.5 / edges.shape[0])
        rates = edges / edges.sum(), (curves + 0.5) / np.maximum(exposure, 1e-9)
        deviance = self.test.total(_average_deviance, weekend, *rates)
        return math.sqrt(max(deviance, 0) / self._entries)

    def calibrate(self, model: Model) -> Calibration:
        return Calibration.gaussian()

    def _measure(self, model: Model, scores: Scores) -> tuple[float, Pieces]:
        deviance, parts = self.test.total(_model_deviance, model, per_day(scores))
        return math.sqrt(max(deviance, 0) / self._entries), parts


def _trips(block: Cells, span: Span) -> list[tuple[int, Cells]]:
    return [(span.days.start, block.only(block.values == block.values))]


def _deviance(block: Cells, rates: Array, total: float) -> tuple[float, Array]:
    known = block.values == block.values
    counts, rates = block.values[known].astype(float), rates[known].astype(float)
    parts = 2 * counts * (np.log(counts / (rates + 1e-30)) - 1)
    return float(parts.sum() + 2 * total), parts


def _model_deviance(block: Cells, span: Span, model: Any, scores: Scores) -> tuple[float, Pieces]:
    rates, total = model.at(block, scores)
    deviance, parts = _deviance(block, rates * HELD_OUT, total * HELD_OUT)
    return deviance, Pieces.at(span.days, parts)


def _observed_share(block: Cells) -> Array:
    """Return the share of each (day, time) that was observed."""
    share = block.spread(block.sending).mean(axis=1) * block.spread(block.receiving).mean(axis=1)
    return share - block.sums(block.values != block.values, 0, 3) / block.shape[1] ** 2


def _margins(block: Cells, span: Span, weekend: Array) -> tuple[Any, Array, Array]:
    trips, parts = np.nan_to_num(block.values), np.array([~weekend, weekend], float)
    return block.by_edge(), parts @ block.sums(trips, 0, 3), parts @ _observed_share(block)


def _average_deviance(
    block: Cells, span: Span, weekend: Array, edges: Array, curves: Array
) -> float:
    day, origin, destination, slot = block.where
    curves = curves[weekend.astype(int)] * HELD_OUT / (1 - HELD_OUT)
    total = float(np.vdot(curves, _observed_share(block)))
    return _deviance(block, edges[origin, destination] * curves[day, slot], total)[0]

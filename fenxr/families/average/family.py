"""The simple averages, as a family: the choice among them, and the fit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from fenxr.families.average.comparison import Entrant, misses_what_it_saw, predicts_better
from fenxr.families.average.learning import from_sums, scaled, scores_of, with_noise
from fenxr.families.average.model import Average, Levels
from fenxr.families.choices import Ranks, Trial, Wanted
from fenxr.families.protocol import Bench, Family, Outcome, Problem, Scoring
from fenxr.numerics.averages import WeekSums, part_of_week
from fenxr.numerics.iteration import UNMEASURED, Progress
from fenxr.numerics.passes import Array, Span, per_day, per_row
from fenxr.numerics.shosvd import canonical, smooth_curves
from fenxr.numerics.smoothing import Penalty
from fenxr.numerics.tensor import Frame, Tucker, leading_vectors, squared_norm, zero_gaps


class Start(NamedTuple):
    ranks: Ranks  # of the published frame alone
    detail: int
    scaled: bool


class State(NamedTuple):
    model: Average | None = None
    scores: Levels | None = None
    progress: Progress = UNMEASURED


class Averages(Family):
    name, version = "average", 1
    types: ClassVar = {"model": Average, "scores": Levels, "start": Start, "state": State}
    stored: ClassVar = {
        Average: "absent units detail means slots count scatter ignorance swing",
        Levels: "weights",
        Start: "ranks detail scaled",
        State: "model scores progress",
    }

    def serves(self, wanted: Wanted, absent: Array) -> bool:
        return not wanted.plain and wanted.n_patterns is None

    def search(self, bench: Bench) -> Trial | None:
        if (rival := bench.rival()) is None or not len(rival.squares):
            return None
        problem = bench.problem
        best = _best_unscaled(bench)
        if best.model.units.has_levels:
            other = _entrant(problem, scaled(problem, best.model))
            if predicts_better(bench, other, best, best.model):
                best = other._replace(model=with_noise(problem, *other))
        ranks = problem.wanted.ranks(*rival.ranks[:2], 0.0, 0)
        return bench.judge(Start(ranks, best.model.detail, best.model.swing > 0), *best)

    def wins(self, bench: Bench, trial: Trial, rival: Trial) -> bool:
        """An average need not win clearly: it is the model that has something to prove."""
        ours, theirs = (Entrant(each.model, each.scores) for each in (trial, rival))
        if misses_what_it_saw(bench, theirs, ours):
            return True
        return predicts_better(bench, ours, theirs, trial.model)

    def solver(
        self, problem: Problem, start: Start, sample: Callable[[], Problem], survey: Any
    ) -> AverageFit:
        return AverageFit(problem, start)


@dataclass
class AverageFit:
    problem: Problem
    given: Start
    tolerance: float = 0.0

    def start(self) -> State:
        return State()

    def step(self, state: State) -> State:
        """Make the whole fit, which needs no second step."""
        problem = self.problem
        model = from_sums(problem, WeekSums.of(problem.data, problem.kinds), self.given.detail)
        model = with_noise(problem, *(fit := _entrant(problem, model)))
        if self.given.scaled:
            model = with_noise(problem, *(fit := _entrant(problem, scaled(problem, model))))
        squares = problem.data.total(_squares, per_row(model), per_day(fit.scores))
        return State(model, fit.scores, Progress(squares / 2, 0.0, 0.0))

    def finish(self, state: Any, scoring: Scoring) -> Outcome:
        ranks, times, model = self.given.ranks, self.problem.times, state.model
        sums = model.grams(state.scores)
        curves = smooth_curves(sums.times, ranks.n_basis, ranks.smoothing, times)
        frame = Frame(leading_vectors(sums.nodes, ranks.n_communities), curves)
        scores, core = scoring(model, frame)
        tucker = canonical(Tucker(core, *frame), Penalty(times, ranks.smoothing))
        return Outcome(model, scores, tucker)


def _entrant(problem: Problem, model: Average) -> Entrant:
    return Entrant(model, scores_of(problem, model))


def _best_unscaled(bench: Bench) -> Entrant:
    """Go from each edge's mean to finer averages, where the data have slots and weekends."""
    problem = bench.problem
    sums = WeekSums.of(problem.data, problem.kinds)
    best = _entrant(problem, from_sums(problem, sums, 0))
    coarse = with_noise(problem, *best)
    possible = len(problem.times) > 1, np.ptp(part_of_week(problem.kinds)) > 0
    for detail in np.flatnonzero(possible) + 1:
        finer = _entrant(problem, from_sums(problem, sums, int(detail)))
        best = finer if predicts_better(bench, finer, best, coarse) else best
    return best._replace(model=with_noise(problem, *best) if best.model.detail else coarse)


def _squares(block: Array, span: Span, model: Average, scores: Levels) -> float:
    return squared_norm(zero_gaps(block - model.compact(scores)))

"""A third family, each edge's mean curve, which needs no change anywhere else."""

from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from fenxr.families.choices import Ranks
from fenxr.families.protocol import Family, Model, Outcome, Problem
from fenxr.numerics.iteration import Progress
from fenxr.numerics.passes import Array, Pieces
from fenxr.numerics.shosvd import grams
from fenxr.numerics.tensor import Tucker
from fenxr.numerics.units import Units


class Level(NamedTuple):
    level: Array


class Start(NamedTuple):
    ranks: Ranks


@dataclass(frozen=True)
class Means(Model):
    score_names: ClassVar = {"level": ()}
    description = "each edge's mean"

    absent: Array
    units: Units
    means: Array
    spread: float

    def on_rows(self, rows):
        return replace(self, absent=self.absent[rows], means=self.means[rows])

    def prior(self, kinds):
        return Level(np.ones(len(kinds)))

    def score(self, run, prior, with_doubt):
        return prior, None

    def expand(self, scores, rows, dtype):
        return np.multiply.outer(scores.level, self.means).astype(dtype)

    def noise_at(self, flows):
        return np.full_like(flows, self.spread)

    def node_gram(self, scores, weights):
        return grams((self.means * np.outer(weights, weights)[..., None])[None]).nodes


class State(NamedTuple):
    model: Means | None
    progress: Progress


def moments(block, span):
    sums = (np.nansum(np.where(block == block, block**k, 0), axis=0) for k in range(3))
    return tuple(Pieces.at(span.rows, part) for part in sums)


@dataclass
class Fit:
    problem: Problem
    ranks: Ranks
    tolerance = 0.0

    def start(self):
        return State(None, Progress(np.inf, np.inf, np.inf))

    def step(self, state):
        count, total, squares = (part.join() for part in self.problem.data.total(moments))
        means = total / np.maximum(count, 1)
        spread = float((squares - means * total).sum() / (count - 1).clip(0).sum())
        return State(Means(self.problem.absent, Units(), means, spread), Progress(spread, 0.0, 0.0))

    def finish(self, state, scoring):
        frame = grams(state.model.means[None]).frame(*self.ranks[:2])
        scores, core = scoring(state.model, frame)
        return Outcome(state.model, scores, Tucker(core, *frame))


class EdgeMeans(Family):
    name, version = "toy", 1
    types: ClassVar = {"model": Means, "scores": Level, "start": Start, "state": State}
    stored: ClassVar = {Means: "a b c d", Level: "level", Start: "ranks", State: "model progress"}

    def serves(self, wanted, absent):
        return not wanted.plain

    def search(self, bench):
        fit = Fit(bench.problem, bench.problem.wanted.ranks(2, 2, 0.5, 0))
        return bench.judge(Start(fit.ranks), fit.step(fit.start()).model)

    def solver(self, problem, start, sample, survey):
        return Fit(problem, start.ranks)

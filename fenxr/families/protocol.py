"""All that the rest of fenxr knows of a model family.

Blocks are (day, origin, destination, time), in the data's units. A day's *scores* are its own
numbers, and their *doubt* is their posterior variance. Both are named tuples of the family's
choosing, whose arrays start with the day. A weighted mean of some days' scores is a day's scores.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np

from fenxr.families.choices import Ranks, Trial, Wanted
from fenxr.numerics.calibration import Calibration
from fenxr.numerics.cells import Cells
from fenxr.numerics.census import Census, take_census
from fenxr.numerics.gaps import hide_absent
from fenxr.numerics.passes import Array, Data, Pieces, Span, each, per_day, per_row
from fenxr.numerics.tensor import (
    Frame,
    Tucker,
    compress,
    times_destination,
    times_origin,
    zero_gaps,
)
from fenxr.numerics.units import Units

Scores = Any
Doubt = Any

#: As a model is updated, what an edge showed this many days ago counts for about a third.
MEMORY = 60


class Model(ABC):
    """What all days share, as a frozen dataclass. A kernel gets it cut to its block's rows."""

    #: For each array of the scores, its name in `transform` and its dimensions after the day.
    score_names: ClassVar[dict[str, tuple[str, ...]]]
    #: Whether it reads `Cells`, and has sums (`sums` to `margins`) that need no dense block.
    sparse: ClassVar[bool] = False
    absent: Array  # (origin, destination): edges that do not exist
    units: Units

    @property
    @abstractmethod
    def description(self) -> str: ...

    @property
    def is_plain(self) -> bool:
        """Whether this is exactly the paper's model."""
        return False

    @abstractmethod
    def on_rows(self, rows: slice) -> Self:
        """Return the part that these origins need."""

    @abstractmethod
    def prior(self, kinds: Array) -> Scores:
        """Return the scores to expect on days of these weekdays."""

    @abstractmethod
    def score(self, run: Data, prior: Scores, with_doubt: bool) -> tuple[Scores, Doubt]:
        """Return the scores of some whole days, from their observed entries and their `prior`."""

    @abstractmethod
    def expand(self, scores: Scores, rows: slice, dtype: np.dtype) -> Array:
        """Return the expected flows from these origins, as a new block."""

    @abstractmethod
    def noise_at(self, flows: Array) -> Array:
        """Return the variance of an ordinary edge's entries around these expected flows."""

    @abstractmethod
    def node_gram(self, scores: Scores, weights: Array) -> Array:
        """Return the nodes' Gram of some days' flows, with both ends scaled by `weights`."""

    @property
    def noise_slope(self) -> float:
        """How much the noise's variance grows with each unit of flow."""
        return 0.0

    def noise(self, scores: Scores, flows: Array) -> Array:
        """Return the variance of each entry around a block of expected flows."""
        return self.noise_at(flows)

    def variance(self, scores: Scores, doubt: Doubt, flows: Array, rows: slice) -> Array:
        """Return the variance of a new observation: the noise, and the model's own doubt."""
        return self.noise(scores, flows)

    def flows(self, scores: Scores, rows: slice, dtype: np.dtype) -> Array:
        """Return the expected flows, with NaN on absent edges."""
        values = self.expand(scores, rows, dtype)
        values[:, self.absent] = np.nan
        return values

    def sums(
        self, scores: Scores, rows: slice, origins: Array | None, destinations: Array | None
    ) -> Array:
        """Return the expected flows from these rows, summed with (group, node) weights at each end.

        None keeps the nodes of one end apart. A sparse model is given all rows at once.
        """
        flows = zero_gaps(self.flows(scores, rows, scores[0].dtype), in_place=True)
        flows = flows if origins is None else times_origin(flows, origins[:, rows])
        return flows if destinations is None else times_destination(flows, destinations)

    def at(self, cells: Cells, scores: Scores) -> tuple[Array, float]:
        """Return the expected flows in the listed cells, and their sum over all observed ones."""
        whole = slice(0, cells.shape[0]), slice(0, cells.shape[1])
        flows = self.expand(scores, whole[1], cells.dtype)
        return flows[tuple(cells.where)], float(flows[np.isfinite(cells.dense(*whole))].sum())

    def over_days(self, scores: Scores, rows: slice, slots: Array) -> Array:
        """Return all days' expected flows summed with (group, time) weights, the group last."""
        flows = zero_gaps(self.flows(scores, rows, slots.dtype), in_place=True)
        return flows.sum(axis=0) @ slots.T

    def on_edges(self, scores: Scores, origin: Array, destination: Array) -> Array:
        """Return the expected (day, edge, time) flows of some edges."""
        flows = self.flows(scores, slice(0, len(self.absent)), scores[0].dtype)
        return zero_gaps(flows[:, origin, destination])

    def margins(self, cells: Cells, scores: Scores) -> tuple[Array, Array]:
        """Return sums of the expected flows, and of their noise, where both ends were observed.

        Each is (day, 3, node, time): what leaves the node, what reaches it, and what does both.
        """
        flows = self.flows(scores, slice(0, cells.shape[1]), cells.dtype)
        seen = cells.sending[:, :, None] & cells.receiving[:, None] & (flows == flows)
        both = (x * seen for x in (zero_gaps(flows), self.noise(scores, zero_gaps(flows))))
        sums = [np.stack([x.sum(2), x.sum(1), np.einsum("diit->dit", x)], axis=1) for x in both]
        return sums[0], sums[1]

    def core(self, run: Data, scores: Scores, frame: Frame) -> Array:
        """Return the coordinates of some days' expected flows in the published `frame`."""
        return run.total(_core, per_row(self), scores, frame)

    def scaled(self, scores: Scores, factors: Array) -> Scores:
        """Return the scores of days that are so many times as busy."""
        return each(lambda values: (values.T * factors.astype(values.dtype)).T, scores)

    def ahead(self, scores: Scores) -> Scores:
        """Return what was expected of days to come, with what only the model knows of them."""
        return scores

    def given_errors(self, scores: Scores, errors: Scores) -> Self:
        """Return a model that knows how far these days lay from their forecasts."""
        return self

    @property
    def guided(self) -> Self:
        """The model for days whose prior is such a forecast."""
        return self

    def drifted(self, data: Data, scores: Scores, ages: Array) -> tuple[Self, Scores]:
        """Return the model after some new days, and their scores in it.

        `ages` are the days on which each node has been in use. Those at 0 had no say in `scores`.
        """
        return self, scores

    def on_nodes(self, where: Array, absent: Array) -> Self:
        """Return the model for nodes that were at these places, or are new at -1."""
        raise ValueError(f"A model of {self.description} cannot take new nodes. Fit again.")

    def bounds(
        self, flows: Array, variance: Array, calibration: Calibration, level: float
    ) -> tuple[Array, Array]:
        deviation = np.sqrt(variance)
        lower = flows + deviation * np.minimum(calibration.quantile((1 - level) / 2, flows), 0)
        upper = flows + deviation * np.maximum(calibration.quantile((1 + level) / 2, flows), 0)
        if self.units.non_negative:
            # A bound a hair above zero would shut out the commonest value of a quiet edge.
            lower = np.where(lower < deviation / 4, 0, lower)
        return lower, upper


class Estimate(NamedTuple):
    """All that is known of some days."""

    scores: Scores
    doubt: Doubt = None
    core: Any = None  # an array, if a frame was given


def estimate(data: Data, model: Model, kinds: Array, *, with_doubt: bool = False,
             frame: Frame | None = None) -> Estimate:  # fmt: skip
    """Score all days in one pass. Every array of the result is `Pieces`; `core` needs a `frame`."""
    return data.by_day(score_days, model, per_day(kinds), with_doubt, frame)


def score_days(
    run: Data, days: slice, model: Model, kinds: Array, with_doubt: bool, frame: Frame | None
) -> Estimate:
    found = score_run(run, model, model.prior(kinds), with_doubt, frame)
    return each(lambda array: Pieces.at(days, array), found)


def score_run(
    run: Data, model: Model, prior: Scores, with_doubt: bool, frame: Frame | None
) -> Estimate:
    if model.absent.any():
        run = run.derive(hide_absent, per_row(model.absent))
    scores, doubt = model.score(run, prior, with_doubt)
    return Estimate(scores, doubt, None if frame is None else model.core(run, scores, frame))


def _core(block: Array, span: Span, model: Model, scores: Scores, frame: Frame) -> Array:
    flows = zero_gaps(model.flows(scores, span.rows, block.dtype), in_place=True)
    return compress(flows, frame.astype(block.dtype), span.rows)


@dataclass(frozen=True)
class Problem:
    """Some days to fit."""

    data: Data
    census: Census  # of all the user's days, of which these may be a part
    times: Array
    kinds: Array  # each day's weekday
    days: Array  # and its number, which counts days
    places: Array | None  # (node, 2)
    absent: Array
    wanted: Wanted
    seed: int


class Bench(Protocol):
    """Some days, split into entries to fit and entries to judge by."""

    problem: Problem
    test: Data
    #: The share of each entry's trips that the problem has: 1, unless trips are held out singly.
    kept: float

    def as_cells(self) -> tuple[Data, Cells]:
        """Return the data as `Cells`, and the held-out trips, or entries of any value."""

    @property
    def is_small(self) -> bool:
        """Whether every candidate can be tried in about a second."""

    @property
    def average_error(self) -> float: ...

    def has_tried(self, ranks: Ranks) -> bool: ...

    def judge(self, start: Any, model: Model, scores: Scores = None) -> Trial:
        """Record a candidate's held-out error. Without `scores`, the model finds them."""

    def attempt(self, candidates: Mapping[Any, Callable[[], tuple]]) -> Trial:
        """Judge the first candidate, which gives the arguments of `judge`.

        The others are likely to be asked for next, so a cluster may begin on them. A key stands
        for all that its candidate depends on.
        """

    def stage(self, name: str, work: Callable[[], tuple[Trial, Any]]) -> tuple[Trial, Any]:
        """Return a trial and a solver's state or None: from a checkpoint, or else from `work`."""

    @property
    def is_first(self) -> bool:
        """Whether no family comes before this one."""

    def rival(self) -> Trial | None:
        """Return the best trial of the families before this one, waiting for it if need be."""


class Earlier(NamedTuple):
    """A model to start from, with its `frame` on the new nodes."""

    model: Model
    frame: Frame
    where: Array  # each new node's place in the model, or -1
    ranks: Ranks  # its own, but for those that the user has fixed


class Outcome(NamedTuple):
    model: Model
    scores: Scores
    #: The paper's view of the fit: the published core, membership and curves.
    tucker: Tucker


class Scoring(Protocol):
    def __call__(self, model: Model, frame: Frame, rough: Scores = None) -> tuple[Scores, Array]:
        """Score the training days as new ones will be, and find their cores in a frame.

        Days with gaps are scored again later. Until then `rough` scores will do for them, if the
        fit has any. Those are overwritten.
        """


class Solver(Protocol):
    """One fit. Its state is a named tuple with a `progress`, and is all that a checkpoint keeps."""

    tolerance: float

    def start(self) -> Any: ...

    def step(self, state: Any) -> Any: ...

    def finish(self, state: Any, scoring: Scoring) -> Outcome: ...


class Family(ABC):
    """A kind of model. A *start* is a named tuple with `ranks`, and whatever else a fit can use."""

    name: ClassVar[str]
    likelihood: ClassVar[str] = "gaussian"
    #: The version of its stored names, and those of each of its types' fields, in their order.
    version: ClassVar[int]
    stored: ClassVar[dict[type, str]]
    #: The types of its "model", "scores", "start" and "state".
    types: ClassVar[dict[str, type]]

    @abstractmethod
    def serves(self, wanted: Wanted, absent: Array) -> bool:
        """Return whether the user's choices leave room for this family."""

    @abstractmethod
    def search(self, bench: Bench) -> Trial | None:
        """Try candidates and return the best, or nothing if none comes near the bench's rival."""

    @abstractmethod
    def solver(
        self, problem: Problem, start: Any, sample: Callable[[], Problem], survey: Any
    ) -> Solver:
        """Return the fit from `start`. `survey` is None unless this family made the first pass."""

    def survey(self, data: Data, wanted: Wanted) -> tuple[Census, Any]:
        """Make the first pass, in which a family may sum more than the census."""
        return take_census(data)

    def wins(self, bench: Bench, trial: Trial, rival: Trial) -> bool:
        """Return whether its best trial takes the place of the earlier families' best."""
        return trial.beats(rival)

    def start_without_search(self, problem: Problem, earlier: Earlier | None) -> Any:
        """Return a start from an `earlier` model, or from the user's choices, if they give one."""
        return None

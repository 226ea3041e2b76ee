"""Everything that a fitted model holds: the one schema that fitting fills and a store keeps."""

from __future__ import annotations

from typing import NamedTuple

from fenxr.numerics.frames import Ranks
from fenxr.numerics.parameters import Parameters, Scores
from fenxr.numerics.passes import Array
from fenxr.numerics.prediction import Calibration
from fenxr.numerics.tensor import Tucker


class History(NamedTuple):
    """One entry for the start, and one for each iteration."""

    objective: Array
    gradient_norm: Array
    passes: Array


class Search(NamedTuple):
    """What a search tried."""

    candidates: Array  # (trial, 4): n_communities, n_basis, mean alpha, n_patterns
    errors: Array
    chosen: int
    average_error: float


class Fitted(NamedTuple):
    ranks: Ranks
    #: The published core, membership and curves.
    tucker: Tucker
    parameters: Parameters
    #: The training days' scores. None where they are the published core itself.
    scores: Scores | None
    calibration: Calibration
    search: Search | None
    history: History
    stop_reason: str
    #: The share of each origin's entries that each day observed.
    coverage: Array
    #: (day, node): the mean of the observed entries that leave or reach the node.
    activity: Array
    #: Whether the training data were lazy, as results of their size then are too.
    lazy: bool

    @property
    def training_scores(self) -> Scores:
        return self.scores or Scores(self.tucker.core / self.parameters.shared.units.unit)

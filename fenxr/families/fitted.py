"""Everything that a fit leaves behind, whatever its family."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fenxr.families.choices import Ranks
from fenxr.families.protocol import Model, Scores
from fenxr.numerics.calibration import Calibration
from fenxr.numerics.passes import Array, each
from fenxr.numerics.tensor import Tucker


class History(NamedTuple):
    """One entry for each iteration."""

    objective: Array
    gradient_norm: Array
    passes: Array


class Search(NamedTuple):
    """What a search tried."""

    candidates: Array  # (trial, 4): n_communities, n_basis, mean alpha, n_patterns
    errors: Array
    chosen: int
    average_error: float
    #: Each trial's family, with spaces between them.
    families: str | None = None
    #: What the errors are the root mean of, if not of squares.
    measure: str | None = None


class Choice(NamedTuple):
    """How a fit begins, and what held-out entries have shown of it."""

    family: str
    start: tuple
    calibration: Calibration
    search: Search | None
    #: The noise that the model stated at the calibration's values, when that was measured.
    noise: Array | None = None


class Fitted(NamedTuple):
    family: str
    ranks: Ranks
    model: Model
    scores: Scores  # of the training days
    #: The published core, membership and curves.
    tucker: Tucker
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
    #: Why it has its likelihood.
    reason: str | None = None

    @property
    def seen_days(self) -> Array:
        return np.flatnonzero(self.coverage.any(axis=1))

    def scores_on(self, days: Array | slice) -> Scores:
        return each(lambda values: values[days], self.scores)

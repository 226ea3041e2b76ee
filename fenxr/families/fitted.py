"""Everything that a fit leaves behind, whatever its family."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fenxr.families.choices import Ranks
from fenxr.families.protocol import Model, Scores
from fenxr.numerics.calendar import Calendar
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


class Stage(NamedTuple):
    """A family's search so far: the fields of its best `Trial`, and all that it has tried."""

    start: tuple
    model: Model
    scores: Scores
    error: float
    squares: Array
    rows: Array
    errors: Array


class Choice(NamedTuple):
    """How a fit begins, and what held-out entries have shown of it."""

    family: str
    start: tuple
    calibration: Calibration
    search: Search | None
    #: The noise that the model stated at the calibration's values, when that was measured.
    noise: Array | None = None


class Rhythm(NamedTuple):
    """How a model's days follow each other."""

    #: The total of a day at a level of 1, and the size of an entry of its core.
    unit: float
    size: float
    #: (the level, then each group of components; each likeness, then the noise)
    variances: Array
    sunday: float  # how much of one a holiday is
    carry: Array  # (time,): what is left of last night's last error
    slot_effects: Array  # of each covariate, beyond that of its mean on the day
    days: int  # how many had been seen when this was learned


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
    #: Its days in time. A model that was stored as version 1 has none of the three.
    rhythm: Rhythm | None = None
    calendar: Calendar | None = None
    conditions: str | None = None  # its holidays and covariates, as JSON

    @property
    def seen_days(self) -> Array:
        return np.flatnonzero(self.coverage.any(axis=1))

    def scores_on(self, days: Array | slice) -> Scores:
        return each(lambda values: values[days], self.scores)

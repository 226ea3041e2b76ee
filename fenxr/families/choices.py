"""What is chosen before a fit, by the user or by held-out error."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from fenxr.numerics.passes import Array

#: A larger model must lower the error by this fraction, and a smaller one may raise it as much.
MARGIN = 1e-3


class Ranks(NamedTuple):
    n_communities: int
    n_basis: int
    smoothing: Array  # one alpha for each basis curve
    n_patterns: int = 0

    @property
    def row(self) -> tuple[int, int, float, int]:
        return self.n_communities, self.n_basis, float(self.smoothing.mean()), self.n_patterns


class Wanted(NamedTuple):
    """What the user fixed. None is left to the search."""

    n_communities: int | None
    n_basis: int | None
    smoothing: Array | None  # of one alpha, or of n_basis
    n_patterns: int | None
    plain: bool
    likelihood: str | None = None

    def ranks(self, n_communities: int, n_basis: int, alpha: float, n_patterns: int) -> Ranks:
        """Return these values, wherever the user gave none."""
        n_basis = self.n_basis or n_basis
        return Ranks(
            self.n_communities or n_communities,
            n_basis,
            np.full(n_basis, alpha if self.smoothing is None else self.smoothing, float),
            n_patterns if self.n_patterns is None else self.n_patterns,
        )


class Trial(NamedTuple):
    """A candidate that was fitted without the held-out entries, and judged by them."""

    start: Any  # of its family: where the whole fit begins if this one is chosen
    model: Any
    scores: Any
    error: float
    squares: Array  # of a fixed sample of the errors

    @property
    def ranks(self) -> Ranks:
        return self.start.ranks

    def beats(self, other: Trial, deviations: float = 2) -> bool:
        """Whether this is better by so many standard errors, entry by entry.

        With heavy tails or rare events, a few held-out entries decide the error.
        """
        gains = other.squares - self.squares
        clear = len(gains) > 1 and gains.mean() > deviations * gains.std() / math.sqrt(len(gains))
        return bool(clear and self.error < other.error * (1 - MARGIN))

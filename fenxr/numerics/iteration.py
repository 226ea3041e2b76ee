"""What every iterative fit has in common: a measure of progress, and a reason to stop."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from statistics import linear_regression
from typing import NamedTuple, Protocol, TypeVar


class Progress(NamedTuple):
    objective: float
    gradient_norm: float
    #: The objective's relative change in the last step.
    change: float
    #: Whether no step, however short, lowered the objective.
    stalled: bool = False
    #: The change that the next step will make, where the steps so far leave no doubt of it.
    foreseen: float | None = None


UNMEASURED = Progress(math.inf, math.inf, math.inf)


class State(Protocol):
    @property
    def progress(self) -> Progress: ...


S = TypeVar("S", bound=State)


def stop_reason(progress: Progress, iteration: int, max_iter: int, tol: float) -> str | None:
    if progress.stalled:
        return "precision"
    if progress.change <= tol:
        return "tol"
    return "max_iter" if iteration >= max_iter else None


def iterate(step: Callable[[S], S], state: S, max_iter: int, tol: float) -> S:
    """Step until there is a reason to stop, keeping no record."""
    iteration = 0
    while not stop_reason(state.progress, iteration, max_iter, tol):
        state, iteration = step(state), iteration + 1
    return state


def iterations_left(changes: Sequence[float], tol: float) -> float:
    """Return how many more steps bring the change down to `tol`, or infinity if it is not falling.

    The change is taken to go on falling as in the later half of the steps, since the first are
    faster than the rest.

    >>> round(iterations_left([1e-1, 1e-2, 1e-3, 1e-4], 1e-7))
    3
    """
    known = [(i, math.log(change)) for i, change in enumerate(changes) if 0 < change < math.inf]
    if len(known) < 3 or tol <= 0:
        return math.inf
    steps, logs = zip(*known[min(len(known) // 2, len(known) - 3) :], strict=True)
    slope, intercept = linear_regression(steps, logs)
    if slope >= 0:
        return math.inf
    return max((math.log(tol) - intercept) / slope - (len(changes) - 1), 1.0)

"""What every iterative fit has in common: a measure of progress, and a reason to stop."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeVar


class Progress(NamedTuple):
    objective: float
    gradient_norm: float
    #: The objective's relative change in the last step.
    change: float
    #: Whether no step, however short, lowered the objective.
    stalled: bool = False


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

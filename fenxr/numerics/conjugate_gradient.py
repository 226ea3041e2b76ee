"""Riemannian conjugate gradient, at one pass over the data for each iteration.

The step is the closed form -<gradient, direction> / curvature, with the data's part of the
curvature predicted from earlier steps. The pass that finds the next gradient also reveals the true
curvature, and so where the minimum along the line was. The gradient there follows by
interpolation, and the next step starts from there. The line search is thus exact, one step late.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

from fenxr.numerics.iteration import Progress
from fenxr.numerics.manifold import TangentSpace, combine, scaled
from fenxr.numerics.objective import Evaluation, Objective
from fenxr.numerics.tensor import Tucker

_HALVINGS = 10
# The line's minimum is taken to be at most this many steps away; further, the model of it is poor.
_REACH = 3.0


class Line(NamedTuple):
    """Where the next step goes: along `direction`, from the point moved by `offset`."""

    offset: Tucker | None
    gradient: Tucker  # at the offset
    direction: Tucker
    #: The preconditioned gradient's product with the gradient: Polak-Ribiere's denominator.
    steepness: float


class Descent(NamedTuple):
    """The solver's whole state."""

    point: Tucker
    line: Line
    #: The data's expected curvature along a direction, over the direction's squared norm.
    share: float
    progress: Progress


class ConjugateGradient:
    def __init__(self, objective: Objective) -> None:
        self._objective = objective
        self._space: TangentSpace | None = None

    def start(self, point: Tucker) -> Descent:
        space = self._space_at(point)
        at = self._objective.evaluate(space)
        progress = _progress(space, at, math.inf)
        return Descent(point, self._steepest(space, at), self._objective.observed, progress)

    def step(self, state: Descent) -> Descent:
        """Return the next state. Its objective is never higher."""
        space, value = self._space_at(state.point), state.progress.objective
        if value <= self._objective.resolution or not state.line.steepness > 0:
            return state._replace(progress=state.progress._replace(change=0.0))
        for line, step in self._attempts(space, state):
            move = combine(step, line.direction, 1.0, line.offset)
            moved = self._space_at(space.retraction(move))
            del move
            at = self._objective.evaluate(moved)
            if at.value <= value:
                break
        else:
            return state._replace(progress=state.progress._replace(stalled=True))

        slope = space.inner_product(line.gradient, line.direction)
        carried = space.transport(line.direction, moved)
        curvature = (moved.inner_product(at.gradient, carried) - slope) / step
        reach = min(-slope / curvature / step, _REACH) if curvature > 0 else _REACH
        length, known = self._lengths(space, line.direction)
        share = math.sqrt(state.share * min(max((curvature - known) / length, state.share / 3), 2))
        # A step that happens to gain little is no sign of convergence if it promised more.
        progress = _progress(moved, at, max(value - at.value, -slope * step / 2) / value)

        last = space.transport(line.gradient, moved)
        gradient = combine(reach, at.gradient, 1 - reach, last)
        direction, steepness = self._conjugate(moved, gradient, last, carried, line.steepness)
        line = Line(scaled((reach - 1) * step, carried), gradient, direction, steepness)
        return Descent(moved.point, line, share, progress)

    def _attempts(self, space: TangentSpace, state: Descent) -> Iterator[tuple[Line, float]]:
        """Yield ever more careful steps: as predicted, shorter, then a measured restart."""
        line = state.line
        length, known = self._lengths(space, line.direction)
        step = -space.inner_product(line.gradient, line.direction) / (state.share * length + known)
        yield line, step
        yield line, step / 3
        line = self._steepest(space, self._objective.evaluate(space))
        curvature = self._objective.curvature(space.point, line.direction)
        if curvature > 0:
            for halvings in range(_HALVINGS):
                yield line, line.steepness / curvature / 2**halvings

    def _steepest(self, space: TangentSpace, at: Evaluation) -> Line:
        ascent = self._objective.precondition(space, at.gradient)
        return Line(None, at.gradient, scaled(-1, ascent), space.inner_product(ascent, at.gradient))

    def _conjugate(
        self, space: TangentSpace, gradient: Tucker, last: Tucker, carried: Tucker, before: float
    ) -> tuple[Tucker, float]:
        """Return the Polak-Ribiere+ direction, or the steepest where that descends too little."""
        ascent = self._objective.precondition(space, gradient)
        steepness = space.inner_product(ascent, gradient)
        beta = max((steepness - space.inner_product(ascent, last)) / before, 0.0)
        if beta * space.inner_product(gradient, carried) > 0.9 * steepness:
            beta = 0.0
        return combine(-1.0, ascent, beta, carried), steepness

    def _lengths(self, space: TangentSpace, direction: Tucker) -> tuple[float, float]:
        """Return a direction's squared norm, and the penalty's curvature along it."""
        known = self._objective.penalty.curvature(space.point.curves, direction.curves)
        return space.inner_product(direction, direction), known

    def _space_at(self, point: Tucker) -> TangentSpace:
        """Return the tangent space, reusing the last one's metric if the point is the same."""
        if self._space is None or self._space.point is not point:
            self._space = self._objective.tangent_space(point)
        return self._space


def _progress(space: TangentSpace, at: Evaluation, change: float) -> Progress:
    norm = math.sqrt(max(space.inner_product(at.gradient, at.gradient), 0.0))
    return Progress(at.value, norm, change)

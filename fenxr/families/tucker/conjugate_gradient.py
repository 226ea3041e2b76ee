"""Riemannian conjugate gradient, at one pass over the data for each iteration.

The step is the closed form -<gradient, direction> / curvature, with the data's part of the
curvature predicted from earlier steps. The pass that finds the next gradient also reveals the true
curvature, and so where the minimum along the line was. The gradient there follows by
interpolation, and the next step starts from there. The line search is thus exact, one step late.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from fenxr.families.tucker.manifold import TangentSpace, combine, scaled
from fenxr.families.tucker.objective import Evaluation, Objective
from fenxr.numerics.iteration import Progress
from fenxr.numerics.tensor import Tucker

_HALVINGS = 10
# The line's minimum is taken to be at most this many steps away; further, the model of it is poor.
_REACH = 3.0
# A squared gradient that falls by this much in a step is not wavering in a flat valley.
_RAPID = 0.05


class Line(NamedTuple):
    """A search direction, and the gradient where the search starts."""

    gradient: Tucker
    direction: Tucker
    #: The preconditioned gradient's product with the gradient: Polak-Ribiere's denominator.
    steepness: float


class Step(NamedTuple):
    """A step that was taken, in the tangent space of the point that it left."""

    point: Tucker
    line: Line
    length: float


class Descent(NamedTuple):
    """The solver's whole state."""

    point: Tucker
    gradient: Tucker
    last: Step | None
    #: The data's expected curvature along a direction, over the direction's squared norm.
    share: float
    progress: Progress


class ConjugateGradient:
    def __init__(self, objective: Objective) -> None:
        self._objective = objective
        self._spaces: deque[TangentSpace] = deque(maxlen=2)

    def start(self, point: Tucker) -> Descent:
        space = self._space_at(point)
        at = self._objective.evaluate(space)
        progress = _progress(space, at, math.inf)
        return Descent(point, at.gradient, None, self._objective.observed, progress)

    def step(self, state: Descent) -> Descent:
        """Return the next state. Its objective is never higher."""
        space, value = self._space_at(state.point), state.progress.objective
        # From a checkpoint, it comes as a plain array.
        state = state._replace(gradient=scaled(1.0, state.gradient))
        offset, line, share = self._next_line(space, state)
        if value <= self._objective.resolution or not line.steepness > 0:
            return state._replace(progress=state.progress._replace(change=0.0))
        for start, tried, length in self._attempts(space, state.gradient, offset, line, share):
            moved = space.retraction(combine(length, tried.direction, 1.0, start))
            at = self._objective.evaluate(moved)
            if at.value <= value:
                # A step that happens to gain little is no sign of convergence if it promised more.
                promise = -space.inner_product(tried.gradient, tried.direction) * length / 2
                progress = _progress(moved, at, max(value - at.value, promise) / value)
                fall = (progress.gradient_norm / state.progress.gradient_norm) ** 2
                if fall < _RAPID:
                    progress = progress._replace(foreseen=fall * progress.change)
                self._spaces.append(moved)
                last = Step(state.point, tried, length)
                return Descent(moved.point, at.gradient, last, share, progress)
        return state._replace(progress=state.progress._replace(stalled=True))

    def forget(self) -> None:
        """Let go of the last points, and so of their cores."""
        self._spaces.clear()

    def _next_line(self, space: TangentSpace, state: Descent) -> tuple[Tucker | None, Line, float]:
        """Return the way to the last line's minimum, the line from there, and the new share."""
        if state.last is None:
            return None, self._steepest(space, state.gradient), state.share
        point, line, length = state.last
        left = self._space_at(point)
        vectors = line.direction, line.gradient
        (carried, before), products = left.transport(vectors, space, state.gradient)
        norm, slope = products[0].tolist()
        curvature = (space.inner_product(state.gradient, carried) - slope) / length
        reach = min(-slope / curvature / length, _REACH) if curvature > 0 else _REACH
        known = self._objective.penalty.curvature(point.curves, line.direction.curves)
        share = math.sqrt(state.share * min(max((curvature - known) / norm, state.share / 3), 2))

        gradient = combine(reach, state.gradient, 1 - reach, before)
        direction, steepness = self._conjugate(space, gradient, before, carried, line.steepness)
        return scaled((reach - 1) * length, carried), Line(gradient, direction, steepness), share

    def _attempts(
        self, space: TangentSpace, gradient: Tucker, offset: Tucker | None, line: Line, share: float
    ) -> Iterator[tuple[Tucker | None, Line, float]]:
        """Yield ever more careful steps: as predicted, shorter, then a measured restart."""
        norm = space.inner_product(line.direction, line.direction)
        known = self._objective.penalty.curvature(space.point.curves, line.direction.curves)
        length = -space.inner_product(line.gradient, line.direction) / (share * norm + known)
        yield offset, line, length
        yield offset, line, length / 3
        line = self._steepest(space, gradient)
        curvature = self._objective.curvature(space.point, line.direction)
        if curvature > 0:
            for halvings in range(_HALVINGS):
                yield None, line, line.steepness / curvature / 2**halvings

    def _steepest(self, space: TangentSpace, gradient: Tucker) -> Line:
        ascent = self._objective.precondition(space, gradient)
        return Line(gradient, scaled(-1, ascent), space.inner_product(ascent, gradient))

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

    def _space_at(self, point: Tucker) -> TangentSpace:
        """Return the tangent space, with its metric ready if the point was met a moment ago."""
        for space in self._spaces:
            if space.point is point:
                return space
        self._spaces.append(self._objective.tangent_space(point))
        return self._spaces[-1]


def _progress(space: TangentSpace, at: Evaluation, change: float) -> Progress:
    norm = math.sqrt(max(space.inner_product(at.gradient, at.gradient), 0.0))
    return Progress(at.value, norm, change)

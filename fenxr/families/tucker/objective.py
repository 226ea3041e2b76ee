"""The paper's objective: squared error on the observed entries, plus the curves' roughness."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from fenxr.families.tucker.manifold import Partial, TangentSpace
from fenxr.families.tucker.residual import residual
from fenxr.numerics.census import Census
from fenxr.numerics.held import Mix, note_products, products
from fenxr.numerics.passes import Array, Data, Span, per_day
from fenxr.numerics.smoothing import Penalty
from fenxr.numerics.tensor import Frame, Tucker, expand, squared_norm, times_origin


class Evaluation(NamedTuple):
    value: float
    gradient: Tucker


class Objective:
    """The objective on the time slots that were ever observed.

    The curves of a point have rows for those slots only. Between them the penalty is least for a
    straight line, which its spacing accounts for. Free rows there would let a curve of unit norm
    lower the penalty by moving its mass into the gap.
    """

    def __init__(self, data: Data, census: Census, times: Array, alphas: Array) -> None:
        self.data = data
        self.slots = census.seen_slots
        self.penalty = Penalty(times[self.slots], np.sort(alphas)[::-1][: len(self.slots)])
        self.observed = (
            census.n_observed * data.shape[3] / len(self.slots) / float(np.prod(data.shape))
        )
        #: Values below this are rounding error: the data are fitted exactly.
        self.resolution = census.energy * (100 * float(np.finfo(data.dtype).eps)) ** 2

    def tangent_space(self, point: Tucker) -> TangentSpace:
        return TangentSpace(point, self.data.days(math.prod(point.core.shape[1:])))

    def evaluate(self, space: TangentSpace) -> Evaluation:
        """Return the value and the Riemannian gradient at the space's point, in one pass."""
        point = space.point
        (error, squares, nodes, curves), core = self.data.hold(
            _gradient, per_day(point.core), self.on_all_slots(point.frame)
        )
        curves = curves[self.slots] + self.penalty.gradient(point.curves)
        gradient = space.projection(core, nodes, curves)
        if self.data.whole_days:
            note_products([Mix.of(gradient.core)], squares)
        return Evaluation(error / 2 + self.penalty.value(point.curves), gradient)

    def squared_error(self, point: Tucker, value: float) -> float:
        """Return the sum of squared errors at a point where the objective has this value."""
        return max(2 * (value - self.penalty.value(point.curves)), 0.0)

    def curvature(self, point: Tucker, vector: Tucker) -> float:
        """Return the second derivative along the straight line of a vector, in one pass."""
        frames = self.on_all_slots(point.frame), self.on_all_slots(vector.frame)
        energy = self.data.total(_energy, per_day(point.core), per_day(vector.core), *frames)
        return energy + self.penalty.curvature(point.curves, vector.curves)

    def precondition(self, space: TangentSpace, vector: Tucker) -> Tucker:
        if not self.penalty.alphas.any():
            return vector
        energy = self.observed * space.metric.curves
        return vector._replace(curves=self.penalty.damp(space.point.curves, vector.curves, energy))

    def on_all_slots(self, frame: Frame) -> Frame:
        curves = np.zeros((self.data.shape[3], frame.curves.shape[1]))
        curves[self.slots] = frame.curves
        return Frame(frame.nodes, curves).astype(self.data.dtype)


def _gradient(block: Array, span: Span, *point: Any) -> tuple:
    error, (core, nodes, curves) = residual(block, span, *point)
    return (error, products(*core.values()), nodes, curves), core


def _energy(
    block: Array, span: Span, core: Array, change: Array, frame: Frame, slope: Frame
) -> float:
    vector = expand(change, frame, span.rows)
    vector += expand(core, Frame(frame.nodes, slope.curves), span.rows)
    vector += times_origin(Partial.of(core, frame).wide, slope.nodes[span.rows])
    vector += times_origin(
        Partial.of(core, Frame(slope.nodes, frame.curves)).wide, frame.nodes[span.rows]
    )
    vector *= block == block
    return squared_norm(vector)

"""The manifold of Tucker tensors with one node factor, and the geometry that a solver needs.

Nothing here reads the data, or makes anything larger than a core: see `tangents.py`.

The cores stay where their days are. Those of a vector are a `Mix`, so that sums of vectors and
their inner products take no pass.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fenxr.families.tucker.tangents import Seen, View, moved_grams, pulls_on
from fenxr.numerics.held import Held, Mix, note_products, products
from fenxr.numerics.passes import Array, Data, Pieces, Span, per_day
from fenxr.numerics.shosvd import Grams, grams
from fenxr.numerics.tensor import (
    Frame,
    Tucker,
    destination_product,
    leading_vectors,
    origin_product,
    time_product,
    times_destination,
    times_origin,
    times_time,
)


class Contraction(NamedTuple):
    """What a tensor's projection on a tangent space needs to know of it: dB, A_Phi and A_G."""

    core: Pieces
    nodes: Array
    curves: Array


class Partial(NamedTuple):
    """A block of cores on its way to full size, at the stages that a contraction reuses."""

    core: Array
    timed: Array  # B x3 G
    wide: Array  # B x2 Phi x3 G

    @classmethod
    def of(cls, core: Array, frame: Frame) -> Partial:
        timed = times_time(core, frame.curves)
        return cls(core, timed, times_destination(timed, frame.nodes))


def contract(block: Array, span: Span, partial: Partial, frame: Frame) -> Contraction:
    """Contract a block with the point. Only two of the products are as large as the block."""
    narrow = times_origin(block, frame.nodes[span.rows].T)
    return contract_narrowed(narrow, origin_product(block, partial.wide), span, partial, frame)


def contract_narrowed(
    narrow: Array, pull: Array, span: Span, partial: Partial, frame: Frame
) -> Contraction:
    """Finish a contraction, given the block's products with Phi and with `partial.wide`."""
    small = times_destination(narrow, frame.nodes.T)
    nodes = destination_product(narrow, partial.timed)
    nodes[span.rows] += pull
    core = Pieces.at(span.days, times_time(small, frame.curves.T))
    return Contraction(core, nodes, time_product(small, partial.core))


def scaled(a: float, u: Tucker) -> Tucker:
    return _vector(Mix.of(u.core).times(a), a * u.nodes, a * u.curves)


def combine(a: float, u: Tucker, b: float, v: Tucker | None) -> Tucker:
    """Return the tangent vector a u + b v."""
    if v is None:
        return scaled(a, u)
    core = Mix.of(u.core).times(a).plus(Mix.of(v.core).times(b))
    return _vector(core, a * u.nodes + b * v.nodes, a * u.curves + b * v.curves)


def _vector(core: Any, nodes: Array, curves: Array) -> Tucker:
    return Tucker(Mix.of(core), nodes, curves)  # type: ignore[arg-type]


class TangentSpace:
    """The tangent space at `point`, whose cores are worked on in passes over `days`.

    `sums` are the Grams of those cores, if they are known.
    """

    def __init__(self, point: Tucker, days: Data, sums: Grams | None = None) -> None:
        self.point = point
        self._days, self._sums = days, sums
        # Directions with less than this share of the energy are lost in rounding.
        self._floor = 30 * float(np.finfo(point.core.dtype).eps)

    @cached_property
    def metric(self) -> Frame:
        """S_Phi and S_G, kept invertible when a rank is above the data's own."""
        sums = self._sums or self._days.total(_grams, per_day(self.point.core))
        return Frame._make(
            gram + (self._floor * np.trace(gram) or 1.0) * np.eye(len(gram))
            for gram in (sums.nodes, sums.times)
        )

    def inner_product(self, u: Tucker, v: Tucker, of_cores: float | None = None) -> float:
        """It takes a pass only if the cores' part is not given, and was not found on the way."""
        if of_cores is None:
            of_cores = Mix.of(u.core).product(Mix.of(v.core))
        if of_cores is None:
            of_cores = self._days.total(_products, per_day(u.core), per_day(v.core))[0, 1]
        return float(
            of_cores
            + np.vdot(u.nodes @ self.metric.nodes, v.nodes)
            + np.vdot(u.curves @ self.metric.curves, v.curves)
        )

    def projection(self, core: Held | Array, nodes: Array, curves: Array) -> Tucker:
        """Return the orthogonal projection on this space of a tensor with this `Contraction`."""
        changes = (
            np.linalg.solve(metric, (pull - factor @ (factor.T @ pull)).T).T
            for pull, factor, metric in zip(
                (nodes, curves), self.point.frame, self.metric, strict=True
            )
        )
        return _vector(core, *changes)

    def retraction(self, vector: Tucker) -> TangentSpace:
        """Return the space at the SHOSVD of point + vector."""
        slope, basis = self._embed(vector)
        cores, dtype = (per_day(self.point.core), per_day(vector.core)), self.point.core.dtype
        sums = self._days.total(moved_grams, *cores, slope.astype(dtype))
        turns = []
        for gram, factor in zip((sums.nodes, sums.times), self.point.frame, strict=True):
            # Directions that carry nothing stay where they were, and do not wander with rounding.
            present = np.arange(len(gram)) < factor.shape[1]
            anchor = np.diag(present * (self._floor * np.trace(gram) or 1.0))
            turns.append(leading_vectors(gram + anchor, factor.shape[1]))
        frame = Frame._make(map(np.matmul, basis, turns))
        sums, core = self._days.hold(_moved_to, *cores, self._view(vector, frame))
        return TangentSpace(Tucker(core, *frame), self._days, sums)

    def transport(
        self, vectors: Sequence[Tucker], to: TangentSpace, beside: Tucker
    ) -> tuple[list[Tucker], Array]:
        """Return some vectors' projections on another space, and their inner products in this one.

        The same pass finds those among the projections and `beside`, a vector of the other space.
        """
        views = [self._view(vector, to.point.frame) for vector in vectors]
        daily = (per_day(x.core) for x in (self.point, to.point, beside, *vectors))
        (here, there, steady, *pulls), *cores = self._days.hold(_transport, views, *daily)
        moved = []
        for core, vector, pull in zip(cores, vectors, pulls, strict=True):
            sides = zip(self.point.frame, pull, vector.frame, steady, strict=True)
            moved.append(to.projection(core, *(x @ own + dx @ all_ for x, own, dx, all_ in sides)))
        note_products([Mix.of(x.core) for x in (beside, *moved)], there)
        for i, j in np.ndindex(here.shape):
            here[i, j] = self.inner_product(vectors[i], vectors[j], here[i, j])
        return moved, here

    def _embed(self, vector: Tucker) -> tuple[Frame, Frame]:
        """Return a vector's slopes in the directions that it adds, and the frame with those."""
        bases, slopes = [], []
        for factor, change in zip(self.point.frame, vector.frame, strict=True):
            normal = np.linalg.qr(np.hstack([factor, change]))[0][:, factor.shape[1] :]
            bases.append(np.hstack([factor, normal]))
            slopes.append(normal.T @ change)
        return Frame._make(slopes), Frame._make(bases)

    def _view(self, vector: Tucker, frame: Frame) -> View:
        return View._make(
            Frame(frame.nodes.T @ x.nodes, frame.curves.T @ x.curves).astype(self.point.core.dtype)
            for x in (self.point, vector)
        )


def _grams(blank: Any, span: Span, core: Array) -> Grams:
    return grams(np.ascontiguousarray(core))


def _products(blank: Any, span: Span, *cores: Array) -> Array:
    return products(*cores)


def _moved_to(blank: Any, span: Span, core: Array, change: Array, view: View) -> tuple:
    moved = Seen(core, view.turn).whole(core + change, view.slope)
    return grams(moved), Pieces.at(span.days, moved)


def _transport(
    blank: Any,
    span: Span,
    views: Sequence[View],
    core: Array,
    target: Array,
    beside: Array,
    *changes: Array,
) -> tuple:
    seen = Seen(core, views[0].turn)
    steady = pulls_on(target, *seen.all_but_one)
    found = [seen.parts(change, view.slope) for change, view in zip(changes, views, strict=True)]
    cores, pulls = [x[0] for x in found], (pulls_on(target, *x[1:]) for x in found)
    sums = products(*changes), products(beside, *cores), steady, *pulls
    return sums, *(Pieces.at(span.days, x) for x in cores)

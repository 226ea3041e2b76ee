"""The manifold of Tucker tensors with one node factor, and the geometry that a solver needs.

Nothing here reads the data. A tangent vector is itself a small network, on twice the communities
and twice the curves, so the kernels that serve the data retract and transport it too.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fenxr.numerics.passes import Array, Data, Pieces, Span, per_day
from fenxr.numerics.shosvd import grams
from fenxr.numerics.tensor import (
    Frame,
    Tucker,
    compress,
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
    return Tucker._make(a * part for part in u)


def combine(a: float, u: Tucker, b: float, v: Tucker | None) -> Tucker:
    """Return the tangent vector a u + b v."""
    if v is None:
        return scaled(a, u)
    return Tucker._make(a * left + b * right for left, right in zip(u, v, strict=True))


class TangentSpace:
    """The tangent space at `point`. `blocks` turns an array of cores into `Data`."""

    def __init__(self, point: Tucker, blocks: Callable[[Array], Data]) -> None:
        self.point = point
        self._blocks = blocks
        # Directions with less than this share of the energy are lost in rounding.
        self._floor = 30 * float(np.finfo(point.core.dtype).eps)

    @cached_property
    def metric(self) -> Frame:
        """S_Phi and S_G, kept invertible when a rank is above the data's own."""
        sums = self._blocks(self.point.core).total(grams)
        return Frame._make(
            gram + (self._floor * np.trace(gram) or 1.0) * np.eye(len(gram))
            for gram in (sums.nodes, sums.times)
        )

    def inner_product(self, u: Tucker, v: Tucker) -> float:
        per_day = np.vecdot(u.core.reshape(len(u.core), -1), v.core.reshape(len(v.core), -1))
        return float(
            per_day.sum(dtype=np.float64)
            + np.vdot(u.nodes @ self.metric.nodes, v.nodes)
            + np.vdot(u.curves @ self.metric.curves, v.curves)
        )

    def projection(self, contraction: Contraction) -> Tucker:
        """Return the orthogonal projection on this space of the tensor that was contracted."""
        changes = (
            np.linalg.solve(metric, (pull - factor @ (factor.T @ pull)).T).T
            for pull, factor, metric in zip(
                contraction[1:], self.point.frame, self.metric, strict=True
            )
        )
        return Tucker(contraction.core.join(), *changes)

    def retraction(self, vector: Tucker) -> Tucker:
        """Return the SHOSVD of point + vector."""
        small, basis = self._embed(vector, with_point=True)
        sums = small.total(grams)
        turns = []
        for gram, factor in zip((sums.nodes, sums.times), self.point.frame, strict=True):
            # Directions that carry nothing stay where they were, and do not wander with rounding.
            present = np.arange(len(gram)) < factor.shape[1]
            anchor = np.diag(present * (self._floor * np.trace(gram) or 1.0))
            turns.append(leading_vectors(gram + anchor, factor.shape[1]))
        turn = Frame._make(turns)
        core = small.total(_compress, turn.astype(small.dtype)).join()
        return Tucker(core, basis.nodes @ turn.nodes, basis.curves @ turn.curves)

    def transport(self, vector: Tucker, to: TangentSpace) -> Tucker:
        """Return the projection of one of this space's vectors on another tangent space."""
        small, basis = self._embed(vector, with_point=False)
        within = Frame(basis.nodes.T @ to.point.nodes, basis.curves.T @ to.point.curves)
        core, nodes, curves = small.total(
            _contract, per_day(to.point.core), within.astype(small.dtype)
        )
        return to.projection(Contraction(core, basis.nodes @ nodes, basis.curves @ curves))

    def _embed(self, vector: Tucker, with_point: bool) -> tuple[Data, Frame]:
        """Return a vector, or the point plus it, as cores and their orthonormal frame."""
        bases, slopes = [], []
        for factor, change in zip(self.point.frame, vector.frame, strict=True):
            normal = np.linalg.qr(np.hstack([factor, change]))[0][:, factor.shape[1] :]
            bases.append(np.hstack([factor, normal]))
            slopes.append(normal.T @ change)
        cores = self._blocks(self.point.core)
        slope = Frame._make(slopes).astype(cores.dtype)
        return cores.derive(_widen, per_day(vector.core), slope, with_point), Frame._make(bases)


def _widen(core: Array, span: Span, change: Array, slope: Frame, with_point: bool) -> Array:
    days, s, _, k = core.shape
    nodes, curves = s + len(slope.nodes), k + len(slope.curves)
    wide = np.zeros((days, nodes, nodes, curves), core.dtype)
    wide[:, :s, :s, :k] = core + change if with_point else change
    wide[:, s:, :s, :k] = times_origin(core, slope.nodes)
    wide[:, :s, s:, :k] = times_destination(core, slope.nodes)
    wide[:, :s, :s, k:] = times_time(core, slope.curves)
    return wide


def _compress(block: Array, span: Span, frame: Frame) -> Pieces:
    return Pieces.at(span.days, compress(block, frame))


def _contract(block: Array, span: Span, core: Array, frame: Frame) -> Contraction:
    return contract(block, Span(span.days, slice(None)), Partial.of(core, frame), frame)

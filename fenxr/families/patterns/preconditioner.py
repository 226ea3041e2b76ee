"""A cheap inverse of the curvature in a day's B and V, with which few steps find them.

Each entry's weight is taken to be a product of its origin's, its destination's and its slot's, as
B's prior is. B's own curvature is then diagonal in a frame that three small eigenproblems give. B
and V can also stand in for each other, which a sweep from V to B and back allows for.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fenxr.families.patterns.parameters import Communities, Edges
from fenxr.families.patterns.smoother import Smoother
from fenxr.numerics.passes import Array, Span
from fenxr.numerics.tensor import times_destination, times_origin


class Margins(NamedTuple):
    """Sums of the weight that B's flows have, and of the weight that they share with V's."""

    origins: Array  # (day, node)
    destinations: Array
    slots: Array
    overlap: Array  # (day, community, community, pattern), over all slots
    overlap_slots: Array

    @classmethod
    def of(cls, weight: Array, scale: Array, span: Span, edges: Edges, nodes: Array) -> Margins:
        shared = weight * scale
        by_edge, overlap_slots = _by_edge_and_slot(shared)
        nodes = nodes.astype(weight.dtype)
        narrow = times_destination(by_edge[..., None] * edges.loadings, nodes.T)
        by_edge, slots = _by_edge_and_slot(np.multiply(shared, scale, out=shared))
        origins = np.zeros((len(weight), len(nodes)))
        origins[:, span.rows] = by_edge.sum(axis=2)
        overlap = times_origin(narrow, nodes[span.rows].T)
        destinations = by_edge.sum(axis=1, dtype=float)
        return cls(origins, destinations, slots.astype(float), overlap, overlap_slots.astype(float))


class Preconditioner:
    def __init__(self, margins: Margins, communities: Communities, smoother: Smoother) -> None:
        (nodes, curves), variance = communities
        total = margins.slots.sum(axis=1, keepdims=True)
        priors = variance[:, 0, 0], variance[0, :, 0], variance[0, 0]
        values, self._turns = [], []
        for factor, margin, prior in zip((nodes, nodes, curves), margins, priors, strict=False):
            deviation = np.sqrt(prior / prior[0])
            scaled = factor * deviation
            own, turn = np.linalg.eigh(scaled.T * _shares(margin)[:, None] @ scaled)
            values.append(own.clip(min=0))
            self._turns.append((deviation[:, None] * turn).astype(np.float32))
        diagonal = np.einsum("da,db,dk->dabk", total * values[0], *values[1:]) + 1 / priors[0][0]
        # Below this share, curvature that was summed in float32 is rounding.
        diagonal += 1e-6 * diagonal.max(axis=(1, 2, 3), keepdims=True)
        self._inverse = (1 / diagonal).astype(np.float32)
        self._overlap = margins.overlap.reshape(len(total), -1, margins.overlap.shape[3])
        self._curves = (_shares(margins.overlap_slots)[..., None] * curves).astype(np.float32)
        self._smoother = smoother

    def __call__(self, shift: Array, weights: Array) -> tuple[Array, Array]:
        """Return the changes in B and V that these pulls on them call for."""
        weights = self._smoother.solve(weights)
        felt = self._overlap @ (weights.mT.astype(np.float32) @ self._curves)
        shift = shift.astype(np.float32) - felt.reshape(shift.shape)
        shift = _turned(shift, *(turn.mT for turn in self._turns)) * self._inverse
        shift = _turned(shift, *self._turns)
        moved = self._curves @ (shift.reshape(len(shift), -1, shift.shape[3]).mT @ self._overlap)
        return shift, weights - self._smoother.solve(moved)


def _by_edge_and_slot(block: Array) -> tuple[Array, Array]:
    """Sum over slots, and over edges. As products, both are several times faster than `sum`."""
    flat = block.reshape(len(block), -1, block.shape[3])
    edges, slots = (np.ones(size, block.dtype) for size in flat.shape[1:])
    return (flat @ slots).reshape(block.shape[:3]), edges @ flat


def _shares(values: Array) -> Array:
    return values / (values.sum(axis=1, keepdims=True) + 1e-300)


def _turned(core: Array, origins: Array, destinations: Array, curves: Array) -> Array:
    """Multiply each day's core by that day's three square matrices."""
    days, s, _, k = core.shape
    core = (origins @ core.reshape(days, s, -1)).reshape(days, -1, k) @ curves.mT
    return destinations[:, None] @ core.reshape(days, s, s, k)

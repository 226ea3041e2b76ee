"""A tangent vector (dB, dPhi, dG) at B x1 Phi x2 Phi x3 G, worked on through a block of cores.

The vector is that tensor's derivative, so the product rule carries it through each mode.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fenxr.numerics.passes import Array, Span
from fenxr.numerics.shosvd import Grams
from fenxr.numerics.tensor import (
    Frame,
    destination_product,
    origin_product,
    time_product,
    times_destination,
    times_origin,
    times_time,
)


class View(NamedTuple):
    """A point's factors and a vector's, in the coordinates of another frame."""

    turn: Frame
    slope: Frame


class Seen:
    """Cores on their way into another frame, at the stages that all vectors at them share."""

    def __init__(self, core: Array, turn: Frame) -> None:
        self._core, self._turn = core, turn
        self._timed = times_time(core, turn.curves)
        self._but_origin = times_destination(self._timed, turn.nodes)

    @cached_property
    def all_but_one(self) -> tuple[Array, Array, Array]:
        """The cores with all modes turned but the origin, the destination, or the time."""
        nodes = self._turn.nodes
        return self._but_origin, times_origin(self._timed, nodes), times_origin(self._ended, nodes)

    @cached_property
    def _ended(self) -> Array:
        return times_destination(self._core, self._turn.nodes)

    def whole(self, change: Array, slope: Frame) -> Array:
        """Return a vector's coordinates in the other frame."""
        return self._stages(change, slope)[0]

    def parts(self, change: Array, slope: Frame) -> tuple[Array, Array, Array, Array]:
        """Return those, and the derivatives of `all_but_one`."""
        (whole, but_origin, timed), nodes = self._stages(change, slope), self._turn.nodes
        but_destination = times_origin(timed, nodes) + times_origin(self._timed, slope.nodes)
        ended = times_destination(change, nodes) + times_destination(self._core, slope.nodes)
        but_time = times_origin(ended, nodes) + times_origin(self._ended, slope.nodes)
        return whole, but_origin, but_destination, but_time

    def _stages(self, change: Array, slope: Frame) -> tuple[Array, Array, Array]:
        nodes, curves = self._turn
        timed = times_time(change, curves) + times_time(self._core, slope.curves)
        ended = times_destination(timed, nodes) + times_destination(self._timed, slope.nodes)
        whole = times_origin(ended, nodes) + times_origin(self._but_origin, slope.nodes)
        return whole, ended, timed


def pulls_on(target: Array, but_origin: Array, but_destination: Array, but_time: Array) -> Frame:
    """Return each unturned mode's product with the `target` cores, the node modes added."""
    nodes = origin_product(but_origin, target) + destination_product(but_destination, target)
    return Frame(nodes, time_product(but_time, target))


def moved_grams(blank: Any, span: Span, core: Array, change: Array, slope: Frame) -> Grams:
    """Return the Grams of point + vector, in the point's frame and the directions that are added.

    Its core there has four blocks: B + dB, and B times the `slope` along each mode.
    """
    inner = core + change
    added = (
        times_origin(core, slope.nodes),
        times_destination(core, slope.nodes),
        times_time(core, slope.curves),
    )
    found = []
    for mode, product in enumerate((origin_product, destination_product, time_product)):
        own, others = added[mode], [inner, *added[:mode], *added[mode + 1 :]]
        gram: Any = sum(product(x, x) for x in others if x.size)
        if own.size:  # or the rank is full, and there is no direction to add
            across = product(own, inner)
            gram = np.block([[gram, across.T], [across, product(own, own)]])
        found.append(gram)
    return Grams._make(found)

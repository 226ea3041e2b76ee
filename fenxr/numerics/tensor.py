"""Tucker tensors whose two node modes share one factor, and products with them."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from fenxr.numerics.passes import Array

CORE_DIMS = ("origin_community", "destination_community", "basis")

# A megabyte of float64 stays in the cache. With less, threads wait on each other between calls.
_STRIP_ENTRIES = 2**17


class Frame(NamedTuple):
    """The factors that all days share: Phi (node, community) and G (time, basis)."""

    nodes: Array
    curves: Array

    def astype(self, dtype: DTypeLike) -> Frame:
        return Frame(self.nodes.astype(dtype), self.curves.astype(dtype))

    def squared(self, dtype: DTypeLike) -> Frame:
        """Return the frame that carries a core's variances to the flows'."""
        return Frame(self.nodes**2, self.curves**2).astype(dtype)


class Tucker(NamedTuple):
    """The tensor B x1 Phi x2 Phi x3 G, or a tangent vector (dB, dPhi, dG) at one."""

    core: Array
    nodes: Array
    curves: Array

    @property
    def frame(self) -> Frame:
        return Frame(self.nodes, self.curves)


def cached_strips(count: int, width: int, multiple: int = 1) -> list[slice]:
    """Cut `count` rows of `width` entries into even strips that stay in the processor's cache."""
    length = math.ceil(count / math.ceil(count * width / _STRIP_ENTRIES))
    length += -length % multiple
    return [slice(start, min(start + length, count)) for start in range(0, count, length)]


def by_origin(block: Array) -> Array:
    """Unfold each day to (origin, destination * time)."""
    return block.reshape(*block.shape[:2], -1)


def times_origin(block: Array, matrix: Array) -> Array:
    """Return block x1 matrix."""
    return (matrix @ by_origin(block)).reshape(len(block), len(matrix), *block.shape[2:])


def times_destination(block: Array, matrix: Array) -> Array:
    """Return block x2 matrix."""
    return matrix @ block


def times_time(block: Array, matrix: Array) -> Array:
    """Return block x3 matrix."""
    flat = block.reshape(len(block), -1, block.shape[3]) @ matrix.T
    return flat.reshape(*block.shape[:3], len(matrix))


def origin_product(left: Array, right: Array) -> Array:
    """Return the sum over days of left_(1) right_(1)', in float64."""
    return (by_origin(left) @ by_origin(right).swapaxes(1, 2)).sum(axis=0, dtype=np.float64)


def destination_product(left: Array, right: Array) -> Array:
    """Return the sum over days of left_(2) right_(2)', in float64."""
    if left is not right and 2 * left.shape[3] >= right.shape[2]:
        # The products for each origin are then small enough to cost less than a transposed copy.
        return (right @ left.swapaxes(2, 3)).sum(axis=1).sum(axis=0, dtype=np.float64).T
    swapped = np.ascontiguousarray(left.swapaxes(1, 2))
    return origin_product(swapped, swapped if right is left else right.swapaxes(1, 2))


def time_product(left: Array, right: Array) -> Array:
    """Return the sum over days of left_(3) right_(3)', in float64."""
    product = left.reshape(-1, left.shape[3]).T @ right.reshape(-1, right.shape[3])
    return product.astype(np.float64)


def expand(core: Array, frame: Frame, rows: slice = slice(None)) -> Array:
    """Return these origin rows of core x1 Phi x2 Phi x3 G."""
    nodes, curves = frame
    if not _time_is_cheaper(frame):
        return times_destination(times_time(times_origin(core, nodes[rows]), curves), nodes)
    # With the curves ahead of the nodes, one large product does the work of one for each row.
    days, narrow = len(core), nodes[rows] @ np.ascontiguousarray(core.transpose(0, 3, 1, 2))
    wide = (narrow.reshape(days, -1, nodes.shape[1]) @ nodes.T).reshape(days, curves.shape[1], -1)
    return (wide.swapaxes(1, 2) @ curves.T).reshape(days, -1, len(nodes), len(curves))


def compress(block: Array, frame: Frame, rows: slice = slice(None)) -> Array:
    """Return the share of Y x1 Phi' x2 Phi' x3 G' that comes from these origin rows of Y."""
    nodes, curves = frame
    if not _time_is_cheaper(frame):
        return times_origin(times_time(times_destination(block, nodes.T), curves.T), nodes[rows].T)
    days, wide = len(block), curves.T @ block.reshape(len(block), -1, len(curves)).swapaxes(1, 2)
    narrow = wide.reshape(days, -1, len(nodes)) @ nodes
    core = nodes[rows].T @ narrow.reshape(days, curves.shape[1], -1, nodes.shape[1])
    return np.ascontiguousarray(core.transpose(0, 2, 3, 1))


def _time_is_cheaper(frame: Frame) -> bool:
    """Whether the one product of full size had better be with G than with Phi.

    It is never along origins: a strip of rows then costs no more than its share of the day.
    """
    (nodes, s), (slots, k) = frame.nodes.shape, frame.curves.shape
    return k + s * k / slots < s + s * k / nodes


def zero_gaps(block: Array, *, in_place: bool = False) -> Array:
    """Return the block with 0 for NaN.

    NaN survives a product with 0, but its bits do not. On scattered gaps this is five to ten
    times faster than `np.where`, which branches.
    """
    bits = block.view(f"i{block.itemsize}")
    return np.multiply(bits, block == block, out=bits if in_place else None).view(block.dtype)


def squared_norm(block: Array) -> float:
    return float(np.vdot(block, block))


def leading_vectors(gram: Array, count: int) -> Array:
    """Return the eigenvectors of the `count` largest eigenvalues, the largest first."""
    return np.ascontiguousarray(np.linalg.eigh(gram)[1][:, : -count - 1 : -1])


def leading_directions(matrix: Any, count: int) -> Array:
    """Return up to `count` left singular vectors times their values, from a randomised range."""
    width = min(count + 8, *matrix.shape)
    basis = matrix @ np.random.default_rng(0).standard_normal((matrix.shape[1], width), np.float32)
    for _ in range(3):
        basis = matrix @ np.linalg.qr(matrix.T @ np.linalg.qr(basis)[0])[0]
    vectors, values, _ = np.linalg.svd(basis, full_matrices=False)
    return (vectors * values)[:, :count]


def signs(vectors: Array) -> Array:
    """Return the signs that make each column's sum of cubes positive.

    In an antisymmetric column that sum is rounding error, and its first large entry decides.
    """
    size, skew = np.abs(vectors), (vectors**3).sum(axis=0)
    first = vectors[(size >= 0.9 * size.max(axis=0)).argmax(axis=0), np.arange(len(skew))]
    return np.where(np.where(np.abs(skew) > 1e-6, skew, first) < 0, -1.0, 1.0)


def rotate(point: Tucker, turn: Frame, *, in_place: bool = False) -> Tucker:
    """Return the same tensor in the frame (Phi P, G Q), for orthogonal P and Q."""
    core = point.core if in_place else np.empty_like(point.core)
    small = turn.astype(core.dtype)
    for day in range(len(core)):  # years of cores leave no room for temporaries of their size
        core[day] = compress(point.core[day, None], small)[0]
    return Tucker(core, point.nodes @ turn.nodes, point.curves @ turn.curves)


def on_nodes(values: Array, where: Array, axes: tuple[int, ...], fill: Any = 0) -> Array:
    """Return values for nodes that were at these places along some axes, or are new at -1."""
    for axis in axes:
        values = values.take(where, axis)
        values[(slice(None),) * axis + (where < 0,)] = fill
    return values

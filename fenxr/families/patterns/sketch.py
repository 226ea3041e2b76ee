"""A first guess at the edge patterns: mean curves, then a randomised SVD of edges by slots."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fenxr.families.patterns.expectation import EdgeSums, count_seen, edge_sums, group_length
from fenxr.families.patterns.loading_prior import loading_scale
from fenxr.families.patterns.parameters import BORNE_OUT, Edges, Noise, noise_level
from fenxr.numerics.passes import Array, Data, Pieces, Span, per_day, per_row
from fenxr.numerics.tensor import zero_gaps
from fenxr.numerics.units import Observed, Units, observe


class Sketch(NamedTuple):
    weights: Array  # V
    coverage: Array
    sums: EdgeSums  # as if all loadings were 0
    noise: Noise


class CurveSums(NamedTuple):
    total: Array  # (origin, destination, time)
    entries: Array
    magnitude: Array  # (origin, destination)
    squares: Array

    @classmethod
    def of(cls, data: Data, units: Units) -> CurveSums:
        sums = data.derive(observe, units, np.float32).total(_curve_sums)
        return cls._make(part.join() for part in sums)

    def sizes(self) -> Array:
        """Return each edge's mean magnitude, drawn towards what its nodes suggest.

        The nodes count for one entry, or for less where an entry is the better guide.
        """
        magnitude, seen = self.magnitude, self.entries.sum(axis=2)
        overall = magnitude.sum() / seen.sum() or 1.0
        origins, destinations = (
            (magnitude.sum(axis) + overall) / (seen.sum(axis) + 1) for axis in (1, 0)
        )
        guess, own = np.outer(origins, destinations) / overall, magnitude / np.maximum(seen, 1)
        within = np.sum((self.squares - magnitude * own) / np.maximum(seen - 1, 1))
        between = np.sum((own - guess) ** 2 * (seen > 1))
        say = max(float(within / between), 1e-4) if between > max(within, 0) else 1.0
        return (magnitude + say * guess) / (seen + say)


def without_outliers(data: Data, units: Units) -> Data:
    """Hide entries so far from their edge's size that a first pattern would be spent on them."""
    sums = CurveSums.of(data, units)
    size = per_row(sums.sizes())
    total, count = data.total(_spread, size, units)
    return data.derive(_hide_far, size, per_row(sums), units, _outlier_limit(data) * total / count)


def mean_curves(data: Data, absent: Array, units: Units, rank: int) -> Edges:
    """Return each edge's size and mean curve, drawn towards what its nodes and the hour suggest."""
    sums = CurveSums.of(data, units)
    total, count, size = sums.total, sums.entries, sums.sizes()
    exposure = np.einsum("ij,ijt->t", size, count)
    profile = total.sum(axis=(0, 1)) / np.where(exposure > 0, exposure, 1)
    total += size[..., None] * profile
    total /= count + 1
    return Edges(
        absent, np.zeros_like(size), size, total, np.zeros((*size.shape, rank), np.float32)
    )


def sketch(data: Data, edges: Edges, units: Units, seed: int) -> Sketch:
    """Return V from the data with mean curves in their gaps, and the sums that fit U to it."""
    (nodes, slots), rank = data.shape[2:], edges.loadings.shape[2]
    observed = data.derive(observe, units, np.float32)
    filled = observed.derive(_fill, per_row(edges))
    weights = np.random.default_rng(seed).standard_normal((data.shape[0], slots, rank), np.float32)
    for _ in range(2):
        basis = filled.total(_times_weights, per_day(weights)).join()
        flat = np.linalg.qr(basis.reshape(-1, rank))[0] / np.float32(nodes)
        weights = filled.total(_times_basis, per_row(flat.reshape(basis.shape))).join()

    noise = Noise(1.0, 0.9 if units.has_levels else 1.0, _outlier_limit(data))
    length = group_length(data.shape)
    sums, counts, zz, busy = observed.total(
        _sums, per_row(edges), units, noise, per_day(weights), length
    )
    coverage = counts.join()
    # What the mean curves leave is taken for noise. They leave too little of sparse data.
    count = float(coverage.sum())
    left = zz / max(busy if units.has_levels else count, 1)
    variance = max(left * (1 + 4 * nodes**2 * slots / (count + nodes**2 * slots)), 1e-6)
    for pieces in sums:
        for part in pieces.values():
            part /= variance
    return Sketch(weights.astype(np.float64), coverage, sums, noise._replace(variance=variance))


def _outlier_limit(data: Data) -> float:
    """Return the squared error at which one entry stands out of a noise matrix's spectrum."""
    return max(float(np.sqrt(np.prod(data.shape))), 100.0)


def _distance(block: Array, size: Array, units: Units) -> Array:
    return ((block - units.centre) / units.unit) ** 2 / (size[..., None] + 1) ** 1.5


def _spread(block: Array, span: Span, size: Array, units: Units) -> tuple[float, int]:
    total = zero_gaps(_distance(block, size, units), in_place=True).sum()
    return float(total), int(np.count_nonzero(block == block))


def _hide_far(
    block: Array, span: Span, size: Array, sums: CurveSums, units: Units, limit: float
) -> Array:
    far = _distance(block, size, units) > limit
    if not far.any():
        return block
    # An entry that its edge's others bear out is only large. Hidden, it would leave the edge
    # with a small size, against which all of its entries would be outliers for good.
    where, value = np.nonzero(far)[1:], (block[far] - units.centre) / units.unit
    edge, large = where[:2], np.abs(value)
    in_slot = np.abs(sums.total[where] - value), sums.entries[where] - 1
    on_edge = sums.magnitude[edge] - large, sums.entries[edge].sum(axis=1) - 1
    usual = np.maximum(*(total / np.maximum(count, 1) for total, count in (in_slot, on_edge)))
    far[far] = (large > BORNE_OUT * usual) & (on_edge[1] > 0)
    return np.where(far, np.nan, block)


def _curve_sums(block: Observed, span: Span) -> tuple[Pieces, ...]:
    values, seen = block
    by_edge = np.abs(values).sum(axis=(0, 3)), np.vecdot(values, values).sum(axis=0)
    sums = values.sum(axis=0), seen.sum(axis=0), *by_edge
    return tuple(Pieces.at(span.rows, part) for part in sums)


def _fill(block: Observed, span: Span, edges: Edges) -> Array:
    filled = block.values + (1 - block.seen) * edges.typical
    # Between Poisson noise, which would have equal rows at 0.5, and equal signal, at 1.
    filled *= (~edges.absent * loading_scale(edges.size) ** -0.6)[..., None]
    return filled


def _times_weights(filled: Array, span: Span, weights: Array) -> Pieces:
    return Pieces.at(span.rows, (filled @ weights[:, None]).sum(axis=0))


def _times_basis(filled: Array, span: Span, basis: Array) -> Pieces:
    by_slot = filled.reshape(len(filled), -1, filled.shape[3]).swapaxes(1, 2)
    return Pieces.at(span.days, by_slot @ basis.reshape(by_slot.shape[2], -1))


def _sums(
    block: Observed,
    span: Span,
    edges: Edges,
    units: Units,
    noise: Noise,
    weights: Array,
    length: int,
) -> tuple[EdgeSums, Pieces, float, float]:
    weight = block.seen * noise.precision(noise_level(edges.typical, edges, units))
    residual = block.values - edges.typical
    sums = edge_sums(weight, weight * block.values, weights, span, length)
    squares, busy = (float(np.vdot(weight, x)) for x in (residual**2, block.values))
    return sums, Pieces.at(span.days, count_seen(block, span)), squares, busy

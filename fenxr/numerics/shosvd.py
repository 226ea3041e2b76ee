"""The symmetric higher-order SVD: one node factor for origins and destinations."""

from __future__ import annotations

import math
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from fenxr.numerics.census import Census, take_census
from fenxr.numerics.passes import Array, Data, Pieces, Span, add, per_day
from fenxr.numerics.smoothing import Penalty, roughness_matrix
from fenxr.numerics.tensor import (
    Frame,
    Tucker,
    compress,
    destination_product,
    leading_vectors,
    origin_product,
    rotate,
    signs,
    squared_norm,
    time_product,
    times_destination,
    zero_gaps,
)

# Where this share of a block is missing, its Grams are good to three digits at best.
_BLURRING = 0.01


class Grams(NamedTuple):
    """Sums over days of X_(n) X_(n)' for the three modes."""

    origins: Array
    destinations: Array
    times: Array

    @property
    def nodes(self) -> Array:
        return self.origins + self.destinations

    def frame(self, n_communities: int, n_basis: int) -> Frame:
        return Frame(
            leading_vectors(self.nodes, n_communities), leading_vectors(self.times, n_basis)
        )


def grams(block: Array, span: Span | None = None) -> Grams:
    """Return the Grams of a complete block. Of a strip of rows, the origins' is left at 0."""
    whole = block.shape[1] == block.shape[2]
    origins = origin_product(block, block) if whole else np.zeros(())
    return Grams(origins, destination_product(block, block), time_product(block, block))


def survey(data: Data, n_communities: int) -> tuple[Census, Grams]:
    """Return the census, and the Grams that the data would have without gaps, on average."""
    census, (origins, destinations, times) = take_census(data, _rough_grams)
    if not data.whole_days:
        # No block holds two distant origins. Their Gram comes from days made small enough to
        # gather, by keeping the destinations' leading directions, with some to spare.
        kept = leading_vectors(destinations, min(2 * n_communities + 8, len(destinations)))
        origins = data.by_day(_narrowed_origin_gram, kept.astype(data.dtype))
    size = float(np.prod(data.shape))
    origins = _unbias(origins, census.origins, size, diagonal=data.whole_days)
    destinations = _unbias(destinations, census.destinations, size)
    sends, receives = census.origins.sum(axis=0) > 0, census.destinations.sum(axis=0) > 0
    return census, Grams(
        _extend(origins, destinations, sends, receives),
        _extend(destinations, origins, receives, sends),
        _unbias(times, census.slots, size),
    )


def projected_cores(data: Data, frame: Frame, census: Census) -> Any:
    """Hold each day's projection on the frame, scaled up by the share of it that is missing."""
    fractions = np.where(census.day_fractions > 0, census.day_fractions, 1)
    return data.hold(_compress, frame.astype(data.dtype), per_day(fractions))[1]


def mean_unfolding_gram(data: Data) -> Array:
    """Return the Gram of (X_(1) + X_(2)) / 2, in which one-way flow cancels."""
    return data.total(_symmetric_gram)


def _unbias(gram: Array, counts: Array, size: float, diagonal: bool = True) -> Array:
    """Undo zero filling: a product of two entries survives if both do, a square if one does."""
    kept = counts.sum(axis=0) * len(gram) / size
    kept[kept == 0] = 1
    chance = np.outer(kept, kept)
    if diagonal:
        np.fill_diagonal(chance, kept)
    return gram / chance


def _extend(gram: Array, other: Array, seen: Array, seen_in_other: Array) -> Array:
    """Fill the rows of nodes that were seen only at the other end, by regression in its Gram.

    Left at zero, they would pull the shared factor away from what either end shows.
    """
    missing, both = ~seen & seen_in_other, seen & seen_in_other
    if not missing.any() or not both.any():
        return gram
    inverse = np.linalg.pinv(other[np.ix_(both, both)], rcond=0.02, hermitian=True)
    extension = np.eye(len(gram))
    extension[np.ix_(missing, both)] = other[np.ix_(missing, both)] @ inverse
    return extension @ gram @ extension.T


def _rough_grams(filled: Array, span: Span, missing: float) -> Grams:
    """Return the Grams, in half the time if the zeros in the gaps blur them more than float32."""
    if filled.dtype == np.float32 or missing < _BLURRING:
        return grams(filled)
    # A power of two changes no digit, and keeps the squares in range.
    unit = 2.0 ** math.frexp(math.sqrt(squared_norm(filled)))[1]
    single = np.multiply(filled, 1 / unit, np.empty(filled.shape, np.float32), casting="same_kind")
    return Grams._make(unit**2 * gram for gram in grams(single))


def _compress(block: Array, span: Span, frame: Frame, fractions: Array) -> tuple[None, Pieces]:
    cores = compress(zero_gaps(block), frame, span.rows)
    cores /= fractions.reshape(-1, 1, 1, 1)
    return None, Pieces.at(span.days, cores)


def _narrow(block: Array, span: Span, kept: Array) -> Pieces:
    narrowed = times_destination(zero_gaps(block), kept.T)
    return Pieces({(0, span.rows.start): narrowed})


def _narrowed_origin_gram(run: Data, days: slice, kept: Array) -> Array:
    narrowed = run.total(_narrow, kept).join()
    return origin_product(narrowed, narrowed)


def _symmetric_gram(block: Array, span: Span) -> Array:
    filled = zero_gaps(block)
    mean = (filled + filled.swapaxes(1, 2)) / 2
    return origin_product(mean, mean)


def canonical_turn(frame: Frame, sums: Grams, penalty: Penalty | None = None) -> Frame:
    """Return the rotation that orders factors by the cores' energy `sums`, and fixes their signs.

    Unequal alphas fix the curves' rotation themselves: curve k is the one that alpha_k weighs.
    """
    nodes, curves = sums.frame(len(sums.nodes), len(sums.times))
    if penalty is not None and np.ptp(penalty.alphas) > 0:
        curves = penalty.rotation(frame.curves)
    return Frame(nodes * signs(frame.nodes @ nodes), curves * signs(frame.curves @ curves))


def canonical(point: Tucker, penalty: Penalty | None = None) -> Tucker:
    """Return the point in canonical form. Its core is overwritten."""
    sums = reduce(add, (grams(core[None]) for core in point.core))
    return rotate(point, canonical_turn(point.frame, sums, penalty), in_place=True)


def smooth_curves(gram: Array, count: int, alphas: Array, times: Array) -> Array:
    """Return the curves that minimise the paper's objective on complete data with this Gram."""
    return leading_vectors(gram - alphas.mean() * roughness_matrix(times), count)

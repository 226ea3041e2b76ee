"""The paper's model: where its fit starts, and the form in which it ends."""

from __future__ import annotations

import math
from functools import reduce

import numpy as np

from fenxr.numerics.census import Census
from fenxr.numerics.objective import Objective
from fenxr.numerics.parameters import Communities, Edges, Noise, Parameters, Shared, Units
from fenxr.numerics.passes import Array, Data, Pieces, Slab, add, per_row
from fenxr.numerics.scoring import solve
from fenxr.numerics.shosvd import Grams, grams, projected_cores
from fenxr.numerics.smoothing import Penalty, interpolation_matrix
from fenxr.numerics.tensor import Frame, Tucker, leading_vectors, rotate, signs, times_time


def starting_point(
    objective: Objective,
    census: Census,
    sums: Grams,
    n_communities: int,
    known: Frame | None = None,
    steps: int = 50,
) -> Tucker:
    """Return the SHOSVD, or a `known` frame of any ranks with cores from `steps` of a solve."""
    frame = _starting_frame(objective, sums, n_communities, known)
    data, padded = objective.data, objective.on_all_slots(frame)
    if known is None:
        return Tucker(projected_cores(data, padded, census), *frame)
    zeros = np.zeros((n_communities, n_communities, frame.curves.shape[1]))
    units = Units(unit=_unit(census))
    shared = Shared(units, Noise(1.0), Communities(padded, zeros, zeros), plain=True)
    edges = Edges(np.zeros(data.shape[1:3], bool), np.zeros(data.shape[1:3], np.float32))
    return Tucker(data.by_day(_least_squares, per_row(edges), shared, steps).join(), *frame)


def _least_squares(run: Data, days: slice, edges: Slab, shared: Shared, steps: int) -> Pieces:
    core = solve(run, edges, np.zeros(run.shape[0], int), shared, steps).scores.core
    assert core is not None
    return Pieces.at(days, (core * shared.units.unit).astype(run.dtype))


def _starting_frame(
    objective: Objective, sums: Grams, n_communities: int, known: Frame | None
) -> Frame:
    """Return the SHOSVD's frame, with curves that trade energy against the penalty."""
    slots, penalty = objective.slots, objective.penalty
    energy = objective.observed * sums.times[np.ix_(slots, slots)]
    # Among curves that carry nothing, the smoothest are taken.
    alpha = penalty.alphas.min() + (1e-12 * np.trace(energy) or 1.0)
    nodes, curves = (None, None) if known is None else (known.nodes, known.curves[slots])
    return Frame(
        _complete(nodes, sums.nodes, n_communities),
        _complete(curves, energy - alpha * penalty.roughness, len(penalty.alphas)),
    )


def _complete(known: Array | None, gram: Array, count: int) -> Array:
    if known is None:
        return leading_vectors(gram, count)
    kept = min(known.shape[1], count)
    basis = np.linalg.qr(known[:, :kept].astype(np.float64), mode="complete")[0]
    rest = basis[:, kept:]
    return np.hstack([basis[:, :kept], rest @ leading_vectors(rest.T @ gram @ rest, count - kept)])


def fill_slots(point: Tucker, slots: Array, times: Array, n_basis: int) -> Tucker:
    """Return a point that was fitted on some `slots` with orthonormal curves on all `times`."""
    if len(slots) == len(times):
        return point
    curves = interpolation_matrix(times[slots], times) @ point.curves
    basis = np.linalg.qr(curves, mode="complete")[0][:, :n_basis]
    core = times_time(point.core, (basis.T @ curves).astype(point.core.dtype))
    return Tucker(core, point.nodes, basis)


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


def finish(
    objective: Objective, point: Tucker, census: Census, times: Array, alphas: Array
) -> Tucker:
    """Return a fitted point on all time slots, in canonical form, with its empty days typical."""
    point = fill_slots(point, objective.slots, times, len(alphas))
    point = canonical(point, Penalty(times, alphas))
    empty = ~census.slots.any(axis=1)
    point.core[empty] = point.core.mean(axis=0, where=~empty.reshape(-1, 1, 1, 1), dtype=np.float64)
    return point


def as_parameters(
    point: Tucker, squares: float, census: Census, absent: Array, plain: bool
) -> Parameters:
    """Return what scores new days, for a fit whose squared errors sum to `squares`."""
    unit, (nodes, s), (slots, k) = _unit(census), point.nodes.shape, point.curves.shape
    days, count = len(census.seen_days), census.n_observed
    shared_freedom = (nodes - s) * s + (slots - k) * k
    spare = max(count - shared_freedom - days * s * s * k, 0.1 * count)
    noise = max(squares / unit**2 / spare, 1e-12)

    # Empty days hold the mean, so they add nothing to either sum.
    mean = point.core.mean(axis=0, dtype=np.float64) / unit
    scatter = reduce(add, ((core / unit - mean) ** 2 for core in point.core))
    blur = noise * days * nodes**2 * slots / count
    varying = (scatter + 2 * _pool(scatter) / max(days - 1, 1)) / (days + 1)
    variance = np.maximum(varying - blur, 0.1 * blur) + _pool(mean**2) / days**3

    per_node = s / (census.origins.sum(axis=0) + census.destinations.sum(axis=0) + s * noise)
    leverage = (per_node[:, None] + per_node + (slots - k) * k / count).astype(np.float32)
    units = Units(0.0, unit, not plain and census.minimum >= 0)
    shared = Shared(units, Noise(noise), Communities(point.frame, mean, variance), plain=plain)
    return Parameters(shared, Edges(absent, leverage))


def _pool(values: Array) -> Array:
    """Average an array shaped like a core over entries of like order, which share a variance."""
    bins = [np.log2(np.arange(1, size + 1) ** 1.5).astype(int) for size in values.shape]
    which = np.ravel_multi_index(np.ix_(*bins), [axis[-1] + 1 for axis in bins])
    return np.bincount(which.ravel(), values.ravel())[which] / np.bincount(which.ravel())[which]


def _unit(census: Census) -> float:
    """Return a power of two near the data's size, so that dividing by it is exact."""
    return 2.0 ** math.frexp(math.sqrt(census.energy / census.n_observed))[1]

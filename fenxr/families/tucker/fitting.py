"""The paper's model: where its fit starts, and the form in which it ends."""

from __future__ import annotations

import math
from functools import reduce
from typing import NamedTuple

import numpy as np

from fenxr.families.choices import Ranks
from fenxr.families.protocol import Outcome, Problem, Scoring
from fenxr.families.tucker.conjugate_gradient import ConjugateGradient, Descent
from fenxr.families.tucker.model import Cores, PaperModel, solve_cores
from fenxr.families.tucker.objective import Objective
from fenxr.numerics.census import Census
from fenxr.numerics.passes import Array, Data, Pieces, add
from fenxr.numerics.shosvd import Grams, canonical, projected_cores, survey
from fenxr.numerics.smoothing import Penalty, interpolation_matrix
from fenxr.numerics.tensor import Frame, Tucker, leading_vectors, times_time
from fenxr.numerics.units import Units


class Start(NamedTuple):
    ranks: Ranks
    frame: Frame | None  # of any ranks


class PaperFit:
    """One fit of this model. `census` and `sums` (if any) are of the problem's own days."""

    tolerance = 1e-6

    def __init__(self, problem: Problem, census: Census, start: Start, sums: Grams | None) -> None:
        self._problem, self._census, self._start, self._sums = problem, census, start, sums
        self._objective = Objective(problem.data, census, problem.times, start.ranks.smoothing)
        self._solver = ConjugateGradient(self._objective)

    def start(self, steps: int = 50) -> Descent:
        """Start from the SHOSVD, or from a known frame with cores from `steps` of a solve."""
        (ranks, known), objective, data = self._start, self._objective, self._problem.data
        # A search may have been made on a part of the network.
        known = known if known and len(known.nodes) == data.shape[1] else None
        s, k = ranks.n_communities, len(objective.penalty.alphas)
        if known and known.nodes.shape[1] >= s and known.curves.shape[1] >= k:
            # Such a frame has no use for Grams, which may cost a pass.
            parts = known.nodes[:, :s], known.curves[objective.slots, :k]
            frame = Frame._make(np.linalg.qr(part.astype(np.float64))[0] for part in parts)
        else:
            frame = _starting_frame(objective, self._sums or survey(data, s)[1], s, known)
        padded, units = objective.on_all_slots(frame), Units(unit=_unit(self._census))
        if known is None:
            core = projected_cores(data, padded, self._census)
        else:
            _, core = data.hold(_least_squares, padded, units, steps, by_day=True)
        return self._solver.start(Tucker(core, *frame))

    def step(self, state: Descent) -> Descent:
        return self._solver.step(state)

    def finish(self, state: Descent, scoring: Scoring | None = None) -> Outcome:
        """Return the fit on all time slots, in canonical form, with its empty days typical.

        Unless it is plain, `scoring` gives the cores their prior.
        """
        point, value = state.point, state.progress.objective
        del state
        self._solver.forget()
        point = point._replace(core=np.asarray(point.core))
        problem, alphas = self._problem, self._start.ranks.smoothing
        squares = self._objective.squared_error(point, value)
        point = fill_slots(point, self._objective.slots, problem.times, len(alphas))
        point, empty = canonical(point, Penalty(problem.times, alphas)), ~self._census.slots.any(1)
        point.core[empty] = point.core.mean(0, np.float64, where=~empty.reshape(-1, 1, 1, 1))
        model = _model(point, squares, self._census, problem.absent, problem.wanted.plain)
        if scoring and not model.plain:
            point = point._replace(core=scoring(model, point.frame)[0].core)
        return Outcome(model, Cores(point.core), point)


def _least_squares(run: Data, days: slice, frame: Frame, units: Units, steps: int) -> tuple:
    s, k = frame.nodes.shape[1], frame.curves.shape[1]
    start = np.zeros((run.shape[0], s, s, k))
    return None, Pieces.at(days, solve_cores(run, frame, units, start, 0.0, steps)[0])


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


def _model(point: Tucker, squares: float, census: Census, absent: Array, plain: bool) -> PaperModel:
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
    return PaperModel(absent, units, point.frame, mean, variance, noise, leverage, plain)


def _pool(values: Array) -> Array:
    """Average an array shaped like a core over entries of like order, which share a variance."""
    bins = [np.log2(np.arange(1, size + 1) ** 1.5).astype(int) for size in values.shape]
    which = np.ravel_multi_index(np.ix_(*bins), [axis[-1] + 1 for axis in bins])
    return np.bincount(which.ravel(), values.ravel())[which] / np.bincount(which.ravel())[which]


def _unit(census: Census) -> float:
    """Return a power of two near the data's size, so that dividing by it is exact."""
    return 2.0 ** math.frexp(math.sqrt(census.energy / census.n_observed))[1]

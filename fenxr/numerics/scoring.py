"""The scores of some days, with the rest of the model fixed: one linear problem for each day."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from fenxr.numerics.census import check_finite
from fenxr.numerics.dynamics import Smoother
from fenxr.numerics.linear import matvec, solve_each
from fenxr.numerics.parameters import (
    QUIET,
    Edges,
    Scores,
    Shared,
    Units,
    community_scale,
    noise_level,
    pattern_flows,
    pattern_part,
)
from fenxr.numerics.passes import Array, Data, Slab, Span
from fenxr.numerics.tensor import Frame, compress, expand, zero_gaps

# With edge patterns the fitted flows settle long before the split between the two parts does.
_PILOT_STEPS = 3
_JOINT_STEPS = 8
_SETTLED = 0.02
_MOST_STEPS = 500


class Observed(NamedTuple):
    values: Array  # in the model's units, with 0 in the gaps
    seen: Array


class Weighted(NamedTuple):
    """A block as a least-squares problem around some first scores."""

    values: Array
    seen: Array
    residual: Array
    weight: Array
    scale: Array | None = None  # S
    log_level: Array | None = None
    #: The share of its weight that each entry keeps, if any is an outlier.
    trust: Array | None = None


class Solution(NamedTuple):
    scores: Scores
    problem: Data  # of `Weighted`
    #: The diagonal of the data's curvature in each entry of the core.
    core_information: Array | None
    evidence: Array | None  # (day, time)
    smoother: Smoother | None

    def variances(self, shared: Shared) -> Scores:
        """Return the cores' posterior variances, and the covariance of V in each slot."""
        core = None
        if shared.communities is not None:
            assert self.core_information is not None
            prior = shared.communities.variance
            core = prior / (1 + prior * self.core_information)
        return Scores(core, self.smoother.covariances() if self.smoother else None)


def working_type(shared: Shared, given: np.dtype) -> np.dtype:
    """Return the type of a solve. With edge patterns it stops far short of float32's precision."""
    return given if shared.patterns is None else np.dtype(np.float32)


def solve(
    run: Data, edges: Slab, kinds: Array, shared: Shared, steps: int = _MOST_STEPS
) -> Solution:
    """Return the most probable scores of a run of days, whose weekdays are `kinds`."""
    observed = run.derive(observe, edges, shared.units, working_type(shared, run.dtype))
    communities, patterns = shared.communities, shared.patterns
    weights = evidence = smoother = core = information = None
    if patterns is not None:
        # Noise and S grow with the day's level, so a pilot solve finds that level first.
        weights = patterns.dynamics.expected(kinds)
        pilot = shared._replace(communities=None)
        problem = observed.derive(_weigh, edges, pilot, weights)
        evidence = problem.total(_evidence, edges)
        smoother = Smoother(patterns.dynamics, evidence[..., None, None] * patterns.information)
        first = Solution(Scores(None, weights), problem, None, evidence, smoother)
        weights = _improve(first, edges, kinds, pilot, _PILOT_STEPS).weights
        del first, problem
    problem = observed.derive(_weigh, edges, shared, weights)
    if communities is not None:
        core = np.repeat(communities.mean[None], len(kinds), axis=0)
        information = problem.total(_core_information, communities.frame)
    first = Solution(Scores(core, weights), problem, information, evidence, smoother)
    if patterns is not None:
        steps = _JOINT_STEPS if communities else _PILOT_STEPS
    scores = _improve(first, edges, kinds, shared, steps)
    return first._replace(scores=scores._replace(pilot=weights))


def _improve(first: Solution, edges: Slab, kinds: Array, shared: Shared, steps: int) -> Scores:
    """Take steps of preconditioned conjugate gradient from the first scores."""
    problem, smoother, start = first.problem, first.smoother, first.scores
    right = problem.total(_pull, edges, shared)
    core_prior = core_inverse = doubt = np.zeros(())
    if shared.communities is not None:
        if not shared.plain:
            core_prior = 1 / shared.communities.variance
        assert first.core_information is not None
        diagonal = first.core_information + core_prior
        floor = 1e-6 * diagonal.max(axis=(1, 2, 3), keepdims=True)
        core_inverse = np.divide(1, diagonal + floor, np.zeros(diagonal.shape), where=floor > 0)
    if shared.patterns is not None:
        assert smoother is not None
        assert first.evidence is not None
        evidence, doubt = first.evidence[..., None], shared.patterns.doubt
        away = start.weights - shared.patterns.dynamics.expected(kinds)
        unusual = start.weights - shared.patterns.dynamics.mean
        restraint = smoother.prior_precision(away) + evidence * matvec(doubt, unusual)
        right = right._replace(weights=right.weights - restraint)

    def matrix(flat: Array) -> Array:
        change = _unpack(flat, start)
        core, weights, _ = problem.total(_curvature, edges, shared, change)
        if core is not None and change.core is not None:
            core = core + core_prior * change.core
        if smoother and weights is not None and change.weights is not None:
            weights = weights + smoother.prior_precision(change.weights)
            weights += evidence * matvec(doubt, change.weights)
        return _pack(Scores(core, weights))

    def precondition(flat: Array) -> Array:
        core, weights, _ = _unpack(flat, start)
        core = None if core is None else core * core_inverse
        weights = smoother.solve(weights) if smoother and weights is not None else None
        return _pack(Scores(core, weights))

    tol = (
        max(30 * float(np.finfo(problem.dtype).eps), 1e-10) if shared.patterns is None else _SETTLED
    )
    return _unpack(_pack(start) + solve_each(matrix, _pack(right), precondition, steps, tol), start)


def _pack(scores: Scores) -> Array:
    parts = [part.reshape(len(part), -1) for part in scores if part is not None]
    return np.concatenate(parts, axis=1, dtype=np.float64)


def _unpack(flat: Array, like: Scores) -> Scores:
    core, weights, _ = like
    split = 0 if core is None else core[0].size
    return Scores(
        None if core is None else flat[:, :split].reshape(core.shape),
        None if weights is None else flat[:, split:].reshape(weights.shape),
    )


def observe(block: Array, span: Span, edges: Edges, units: Units, dtype: DTypeLike) -> Observed:
    check_finite(block)
    values = ((block - units.centre) / units.unit).astype(dtype, copy=False)
    values[:, edges.absent] = np.nan
    seen = (values == values).astype(dtype)
    return Observed(zero_gaps(values, in_place=True), seen)


def _weigh(
    block: Observed, span: Span, edges: Edges, shared: Shared, weights: Array | None
) -> Weighted:
    dtype = block.values.dtype
    if shared.patterns is None:
        assert shared.communities is not None
        frame, mean, _ = shared.communities
        flows = expand(mean[None].astype(dtype), frame.astype(dtype), span.rows)
        return Weighted(*block, block.values - flows, block.seen / shared.noise.variance)
    assert weights is not None
    flows = pattern_flows(weights, edges, shared.patterns, dtype)
    log_level = noise_level(flows, edges, shared.units)
    weight = shared.noise.precision(log_level)
    weight *= block.seen
    scale = community_scale(flows, edges, shared.units) if shared.communities else None
    residual = np.subtract(block.values, flows, out=flows)
    excess, limit = weight * residual, shared.noise.limit
    excess *= residual
    trust = limit / np.maximum(excess, limit, out=excess) if excess.max() > limit else None
    if trust is not None:
        weight *= trust
    return Weighted(*block, residual, weight, scale, log_level, trust)


def edge_importance(edges: Edges) -> Array:
    """Return what a unit of weight on each edge counts for in a slot's `evidence`."""
    assert edges.size is not None
    return edges.size.ravel() + QUIET


def _evidence(block: Weighted, span: Span, edges: Edges) -> Array:
    days, _, _, slots = block.weight.shape
    return (edge_importance(edges) @ block.weight.reshape(days, -1, slots)).astype(np.float64)


def _core_information(block: Weighted, span: Span, frame: Frame) -> Array:
    weight = block.weight if block.scale is None else block.weight * block.scale**2
    squares = Frame(frame.nodes**2, frame.curves**2).astype(weight.dtype)
    return compress(weight, squares, span.rows).astype(np.float64)


def _pull(block: Weighted, span: Span, edges: Edges, shared: Shared) -> Scores:
    return _adjoint(block.residual.copy(), block, span, edges, shared)


def _curvature(block: Weighted, span: Span, edges: Edges, shared: Shared, change: Scores) -> Scores:
    dtype = block.weight.dtype
    flows = None if change.weights is None else pattern_part(change.weights, edges, dtype)
    if shared.communities is not None:
        assert change.core is not None
        shift = expand(change.core.astype(dtype), shared.communities.frame.astype(dtype), span.rows)
        if flows is not None:
            shift *= block.scale
            shift += flows
        flows = shift
    assert flows is not None
    return _adjoint(flows, block, span, edges, shared)


def _adjoint(flows: Array, block: Weighted, span: Span, edges: Edges, shared: Shared) -> Scores:
    """Carry `flows`, weighted, back to the scores. It spoils them."""
    flows *= block.weight
    core = weights = None
    if shared.patterns is not None:
        assert edges.loadings is not None
        by_slot = flows.reshape(len(flows), -1, flows.shape[3]).swapaxes(1, 2)
        weights = (by_slot @ edges.loadings.reshape(by_slot.shape[2], -1)).astype(np.float64)
    if shared.communities is not None:
        if block.scale is not None:
            flows *= block.scale
        frame = shared.communities.frame.astype(flows.dtype)
        core = compress(flows, frame, span.rows).astype(np.float64)
    return Scores(core, weights)

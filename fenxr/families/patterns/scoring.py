"""The scores of some days, with the rest of the model fixed: one linear problem for each day."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fenxr.families.patterns.parameters import (
    NO_COMMUNITIES,
    QUIET,
    Edges,
    Scores,
    Shared,
    community_scale,
    noise_level,
    pattern_flows,
    pattern_part,
)
from fenxr.families.patterns.preconditioner import Margins, Preconditioner
from fenxr.families.patterns.smoother import Smoother
from fenxr.numerics.linear import matvec, solve_each
from fenxr.numerics.passes import Array, Data, Slab, Span
from fenxr.numerics.tensor import Frame, compress, expand
from fenxr.numerics.units import Observed, observe

# The fitted flows settle long before the split between the two parts does, and far short of
# float32's precision.
_PILOT_STEPS = 3
JOINT_STEPS = 8
# The share of its first size at which the gradient ends a pilot solve, a joint one, and either
# in a model that is not `quick`.
_PILOT_SETTLED, _SETTLED, _SLOWLY_SETTLED = 0.1, 0.04, 0.02


class Weighted(NamedTuple):
    """A block as a least-squares problem around some first scores."""

    values: Array
    seen: Array
    residual: Array
    weight: Array
    level: Array  # that sets the noise
    scale: Array | float  # S
    #: The share of its weight that each entry keeps. Outliers lose some.
    trust: Array | float


class Doubt(NamedTuple):
    shift: Array  # the variance of each entry of B
    weights: Array  # the covariance of V in each slot


class Solution(NamedTuple):
    scores: Scores
    problem: Data  # of `Weighted`
    evidence: Array  # (day, time)
    smoother: Smoother

    def information(self, shared: Shared) -> Array:
        """Return the diagonal of the data's curvature in each entry of B."""
        if not shared.communities:
            return np.zeros((len(self.evidence), 0, 0, 0))
        return self.problem.total(_information, shared.communities.frame)

    def doubt(self, shared: Shared) -> Doubt:
        prior = shared.communities.variance
        return Doubt(prior / (1 + prior * self.information(shared)), self.smoother.covariances())


def solve(run: Data, edges: Slab, prior: Scores, shared: Shared, steps: int) -> Solution:
    """Return the most probable scores of a run of days."""
    observed = run.derive(observe, shared.units, np.float32)
    # Noise and S grow with the day's level, so a pilot solve finds that level first.
    alone, no_shift = shared._replace(communities=NO_COMMUNITIES), prior.shift[:, :0, :0, :0]
    problem = observed.derive(_weigh, edges, alone, prior.weights, no_shift)
    evidence, patterns = problem.total(_evidence, edges), shared.patterns
    smoother = Smoother(patterns.dynamics, patterns.information, evidence)
    first = Solution(prior._replace(shift=no_shift), problem, evidence, smoother)
    pilot = _improve(first, edges, prior, alone, _PILOT_STEPS).weights
    del first, problem
    problem = observed.derive(_weigh, edges, shared, pilot, prior.shift)
    first = Solution(Scores(prior.shift, pilot, pilot), problem, evidence, smoother)
    steps = steps if shared.communities else _PILOT_STEPS
    return first._replace(scores=_improve(first, edges, prior, shared, steps))


def _improve(first: Solution, edges: Slab, prior: Scores, shared: Shared, steps: int) -> Scores:
    """Take steps of preconditioned conjugate gradient from the first scores."""
    start, problem, evidence, smoother = first
    days, split = len(evidence), start.shift[0].size
    precision, blur = 1 / shared.communities.variance, shared.patterns.doubt
    inverse = _preconditioner(first, edges, shared)

    def flat(shift: Array, weights: Array) -> Array:
        both = shift.reshape(days, split), weights.reshape(days, -1)
        return np.concatenate(both, axis=1, dtype=np.float64)

    def parts(both: Array) -> tuple[Array, Array]:
        shift, weights = both[:, :split], both[:, split:]
        return shift.reshape(start.shift.shape), weights.reshape(start.pilot.shape)

    def restraint(away: Array, unusual: Array) -> Array:
        return smoother.prior_precision(away) + evidence[..., None] * matvec(blur, unusual)

    def matrix(change: Array) -> Array:
        shift, weights = parts(change)
        felt = problem.total(_curvature, edges, shared, shift, weights)
        return flat(felt[0] + precision * shift, felt[1] + restraint(weights, weights))

    shift, weights = problem.total(_pull, edges, shared)
    weights -= restraint(
        start.weights - prior.weights, start.weights - shared.patterns.dynamics.mean
    )
    settled = _SETTLED if shared.communities else _PILOT_SETTLED
    settled = settled if shared.quick else _SLOWLY_SETTLED
    change = solve_each(
        matrix, flat(shift, weights), lambda x: flat(*inverse(*parts(x))), steps, settled
    )
    shift, weights = parts(change)
    return Scores(start.shift + shift, start.weights + weights, start.pilot)


def _preconditioner(
    first: Solution, edges: Slab, shared: Shared
) -> Callable[[Array, Array], tuple[Array, Array]]:
    if shared.communities and shared.quick:
        margins = first.problem.total(_margins, edges, shared.communities.frame.nodes)
        return Preconditioner(margins, shared.communities, first.smoother)
    diagonal = first.information(shared) + 1 / shared.communities.variance
    diagonal += 1e-6 * diagonal.max(axis=(1, 2, 3), keepdims=True, initial=0)
    return lambda shift, weights: (shift / diagonal, first.smoother.solve(weights))


def _weigh(
    block: Observed, span: Span, edges: Edges, shared: Shared, weights: Array, shift: Array
) -> Weighted:
    flows = pattern_flows(weights, edges, shared.patterns, block.values.dtype)
    level = noise_level(flows, edges, shared.units)
    weight = shared.noise.precision(level)
    weight *= block.seen
    scale = community_scale(flows, edges, shared.units) if shared.communities else 1.0
    if shift.any():
        shifted = expand(shift.astype("f4"), shared.communities.frame.astype("f4"), span.rows)
        shifted *= scale
        flows += shifted
    residual = np.subtract(block.values, flows, out=flows)
    excess, limit, trust = weight * residual, shared.noise.limit, 1.0
    excess *= residual
    if excess.max() > limit:
        weight *= (trust := limit / np.maximum(excess, limit, out=excess))
    return Weighted(*block, residual, weight, level, scale, trust)


def edge_importance(edges: Edges) -> Array:
    """Return what a unit of weight on each edge counts for in a slot's `evidence`."""
    return edges.size.ravel() + QUIET


def _evidence(block: Weighted, span: Span, edges: Edges) -> Array:
    days, _, _, slots = block.weight.shape
    return (edge_importance(edges) @ block.weight.reshape(days, -1, slots)).astype(np.float64)


def _information(block: Weighted, span: Span, frame: Frame) -> Array:
    weight = block.weight * block.scale
    weight *= block.scale
    return compress(weight, frame.squared(weight.dtype), span.rows).astype(np.float64)


def _margins(block: Weighted, span: Span, edges: Edges, nodes: Array) -> Margins:
    return Margins.of(block.weight, np.asarray(block.scale), span, edges, nodes)


def _pull(block: Weighted, span: Span, edges: Edges, shared: Shared) -> tuple[Array, Array]:
    return _adjoint(block.residual.copy(), block, span, edges, shared)


def _curvature(
    block: Weighted, span: Span, edges: Edges, shared: Shared, shift: Array, weights: Array
) -> tuple[Array, Array]:
    dtype = block.weight.dtype
    flows = pattern_part(weights, edges, dtype)
    if shared.communities:
        shifted = expand(shift.astype(dtype), shared.communities.frame.astype(dtype), span.rows)
        shifted *= block.scale
        flows += shifted
    return _adjoint(flows, block, span, edges, shared)


def _adjoint(
    flows: Array, block: Weighted, span: Span, edges: Edges, shared: Shared
) -> tuple[Array, Array]:
    """Carry `flows`, weighted, back to B and V. It spoils them."""
    flows *= block.weight
    by_slot = flows.reshape(len(flows), -1, flows.shape[3]).swapaxes(1, 2)
    weights = (by_slot @ edges.loadings.reshape(by_slot.shape[2], -1)).astype(np.float64)
    if not shared.communities:
        return np.zeros((len(flows), 0, 0, 0)), weights
    flows *= block.scale
    frame = shared.communities.frame.astype(flows.dtype)
    return compress(flows, frame, span.rows).astype(np.float64), weights

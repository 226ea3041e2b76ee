"""The default model's pass: score every day, and sum what the parameters need to know of it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fenxr.families.patterns.parameters import Edges, Parameters, Scores, Shared, fitted
from fenxr.families.patterns.scoring import Weighted, solve
from fenxr.numerics.passes import Array, Data, Pieces, Slab, Span, per_day, per_row
from fenxr.numerics.units import Observed

# An edge's Gram needs its weight in every slot of every day. Past these sizes, neighbouring days
# pool their weights. The gradient stays exact, so only the length of the step is approximate.
_MOST_WEIGHTS = 2**23
_MOST_COLUMNS = 2**12
# Solved to the end, each day's B takes over what days have in common before U can learn it, and
# gaps are filled worse. A few steps leave U the first claim.
_STEPS = 2


class Errors(NamedTuple):
    """Sums over observed entries, of the standardised residual z and the log level l."""

    n: float
    zz: float
    zzl: float
    l: float  # noqa: E741
    ll: float
    #: Of each value over its level. It counts the entries, but not those that are all but idle.
    busy: float


class EdgeSums(NamedTuple):
    weight: Pieces  # (origin, group of days, destination, time)
    residual: Pieces  # weighted: (origin, destination, time)
    gradient: Pieces  # (origin, destination, pattern)


class CoreSums(NamedTuple):
    squares: float  # in units of their prior variance
    #: How far the data, and not the prior, decided the entries.
    freedom: float
    total: Array
    shifts: Pieces  # B


class PatternSums(NamedTuple):
    weights: Pieces  # V
    coverage: Pieces  # (day, time): observed entries
    doubt: Array  # V's posterior covariance, weighted by coverage
    freedom: float


class Expectations(NamedTuple):
    errors: Errors
    edges: EdgeSums
    cores: CoreSums
    patterns: PatternSums


def group_length(shape: tuple[int, ...]) -> int:
    """Return how many neighbouring days pool their weights."""
    days, nodes, _, slots = shape
    groups = min(_MOST_WEIGHTS // (nodes**2 * slots), _MOST_COLUMNS // slots)
    return -(-days // max(groups, 1))


def expectations(data: Data, parameters: Parameters, kinds: Array) -> Expectations:
    shared, edges = parameters
    length = group_length(data.shape)
    return data.by_day(_expect, per_row(edges), per_day(kinds), shared, length)


def _expect(
    run: Data, days: slice, edges: Slab, kinds: Array, shared: Shared, length: int
) -> Expectations:
    solution = solve(run, edges, shared.prior(kinds), shared, _STEPS)
    scores, variances = solution.scores, solution.doubt(shared)
    coverage = solution.problem.total(count_seen)
    errors, edge_sums = solution.problem.total(_sums, edges, shared, scores, length)
    squares = np.sum(scores.shift**2 / shared.communities.variance)
    freedom = np.sum(1 - variances.shift / shared.communities.variance)
    shifts = Pieces.at(days, scores.shift.astype(np.float32))
    cores = CoreSums(float(squares), float(freedom), scores.shift.sum(axis=0), shifts)
    explained = np.einsum("dtrs,trs->dt", variances.weights, shared.patterns.information)
    patterns = PatternSums(
        Pieces.at(days, scores.weights),
        Pieces.at(days, coverage),
        np.einsum("dt,dtrs->trs", coverage, variances.weights),
        float(np.sum(solution.evidence * explained)),
    )
    return Expectations(errors._replace(n=float(coverage.sum())), edge_sums, cores, patterns)


def count_seen(block: Observed | Weighted, span: Span) -> Array:
    days, rows, nodes, slots = block.seen.shape
    ones = np.ones(rows * nodes, block.seen.dtype)
    return (ones @ block.seen.reshape(days, -1, slots)).astype(np.float64)


def _sums(
    block: Weighted, span: Span, edges: Edges, shared: Shared, scores: Scores, length: int
) -> tuple[Errors, EdgeSums]:
    residual = fitted(scores, span.rows, edges, shared, block.seen.dtype, block.scale)
    np.subtract(block.values, residual, out=residual)
    weighted = residual * block.weight
    squares = np.multiply(residual, weighted, out=residual)
    # Outliers count in full here. Otherwise rare events would be trimmed away, step by step.
    squares /= block.trust
    log_level = np.log(block.level)
    log_level *= block.seen
    sums = (
        squares.sum(),
        np.vdot(squares, log_level),
        log_level.sum(),
        np.vdot(log_level, log_level),
        np.vdot(block.values, 1 / block.level),
    )
    errors = Errors(0.0, *map(float, sums))
    return errors, edge_sums(block.weight, weighted, scores.weights, span, length)


def edge_sums(weight: Array, weighted: Array, weights: Array, span: Span, length: int) -> EdgeSums:
    """Return a block's sums for its edges, given the `weighted` residual and V."""
    days, rows, nodes, slots = weight.shape
    groups = np.arange(span.days.start, span.days.stop) // length
    pooled: dict[tuple[int, ...], Array] = {
        (span.rows.start, int(group)): _over_days(weight[groups == group])[:, None]
        for group in np.unique(groups)
    }
    gradient = _over_days(weighted.reshape(days, -1, slots) @ weights.astype(weight.dtype))
    return EdgeSums(
        Pieces(pooled),
        Pieces.at(span.rows, _over_days(weighted)),
        Pieces.at(span.rows, gradient.reshape(rows, nodes, -1)),
    )


def _over_days(values: Array) -> Array:
    """Sum over a block's days. Large data have one in a block, which `sum` would copy."""
    return values[0] if len(values) == 1 else values.sum(axis=0)

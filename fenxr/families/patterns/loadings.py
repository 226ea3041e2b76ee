"""Each edge's loadings U and typical curve: a small ridge regression, with a learned prior."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fenxr.families.patterns.expectation import EdgeSums, group_length
from fenxr.families.patterns.loading_prior import LoadingPrior, learn_prior, loading_scale
from fenxr.families.patterns.parameters import (
    TEMPERING,
    Edges,
    Noise,
    Patterns,
    noise_level,
)
from fenxr.families.patterns.scoring import edge_importance
from fenxr.numerics.linear import matvec
from fenxr.numerics.passes import Array, Data, Pieces, Span, per_day
from fenxr.numerics.smoothing import interpolation_matrix
from fenxr.numerics.units import Units


class Before(NamedTuple):
    """What the sums of a pass were taken with. A sketch has no patterns yet."""

    units: Units
    noise: Noise
    patterns: Patterns | None = None
    #: The flows of the shift that all days had in common, which the edges take over.
    common: Array | None = None


class Moments(NamedTuple):
    """Moments of V in each slot of each group of days."""

    first: Array  # (group, time, pattern)
    second: Array  # (group * time, pattern * pattern)
    doubt: Array  # (time, pattern * pattern)


class Regression(NamedTuple):
    """The edges' new loadings, and sums of their posterior."""

    loadings: Pieces
    leverage: Pieces
    weight: Pieces  # (origin, destination, time)
    unexplained: Pieces  # the weighted residual that the new loadings leave
    information: Array
    doubt: Array
    evidence: Array
    spread: Array  # posterior covariances, scaled, over the edges that were seen
    freedom: float
    gain: float  # the fall in weighted squared error that the step promises


class EdgeFit(NamedTuple):
    edges: Edges
    information: Array
    doubt: Array
    spread: Array
    freedom: float
    gain: float
    gradient_norm: float


def fit_edges(
    data: Data,
    sums: EdgeSums,
    edges: Edges,
    before: Before,
    mean: Array,
    moments: Moments,
    times: Array,
) -> EdgeFit:
    """Update the edges. `mean` is V's new mean curve."""
    gradient = sums.gradient.join()
    # Origins stand where days do, so that the edges are spread over the same tasks.
    pooled = sums.weight.join()
    seen_edges = pooled.max(axis=(1, 3)) > 0
    spread = np.eye(gradient.shape[2]) if before.patterns is None else before.patterns.spread
    prior = learn_prior(edges, seen_edges, spread)
    by_origin = data.beside(pooled)
    local = map(per_day, (edges, sums.residual.join(), gradient, before.common))
    fit = by_origin.total(_take_over, *local, prior, moments)
    loadings, weight, unexplained = fit.loadings.join(), fit.weight.join(), fit.unexplained.join()

    if before.patterns is not None:
        explained = edges.loadings @ before.patterns.dynamics.mean.T.astype(np.float32)
        unexplained += weight * (edges.typical - explained)
    precision = before.noise.precision(noise_level(edges.typical, edges, before.units))
    typical = loadings @ mean.T.astype(np.float32)
    # At the patterns' level: an own curve that set its own prior would confirm itself.
    level = noise_level(typical, edges._replace(typical=typical), before.units)
    noise = np.reciprocal(before.noise.precision(level), out=level)
    own, blur, freedom = _own_curves(unexplained, weight, precision, noise, data.shape[0])
    typical += own

    seen = np.flatnonzero(fit.evidence)
    between = interpolation_matrix(times[seen], times) / fit.evidence[seen]
    information, doubt = (np.tensordot(between, x[seen], 1) for x in (fit.information, fit.doubt))
    leverage = fit.leverage.join() * precision.mean(axis=2) + blur
    return EdgeFit(
        edges._replace(leverage=leverage, typical=typical, loadings=loadings),
        information,
        doubt,
        (fit.spread + fit.spread.T) / 2 / seen_edges.sum(),
        fit.freedom + freedom,
        fit.gain,
        float(np.linalg.norm(gradient)),
    )


def pooled_moments(weights: Array, coverage: Array, doubt: Array, shape: tuple) -> Moments:
    length, (days, slots, rank) = group_length(shape), weights.shape
    first, second = [], []
    for start in range(0, days, length):
        part, seen = weights[start : start + length], coverage[start : start + length]
        shares = (seen / np.maximum(seen.sum(axis=0), 1))[..., None] * part
        first.append(shares.sum(axis=0))
        second.append((shares.transpose(1, 2, 0) @ part.swapaxes(0, 1)).astype(np.float32))
    return Moments(
        np.array(first, np.float32),
        np.array(second).reshape(-1, rank**2),
        doubt.astype(np.float32).reshape(slots, -1),
    )


def _take_over(
    weight: Array,
    span: Span,
    edges: Edges,
    residual: Array,
    gradient: Array,
    common: Array | None,
    prior: LoadingPrior,
    moments: Moments,
) -> Regression:
    """Regress the edges, with the days' `common` shift put back into their residuals."""
    if common is not None:
        moved = weight * common[:, None]
        residual = residual + moved.sum(axis=1)
        gradient = gradient + np.tensordot(moved, moments.first, ((1, 3), (0, 1)))
    return _regress(weight, span, edges, residual, gradient, prior, moments)


def _regress(
    weight: Array,
    span: Span,
    edges: Edges,
    residual: Array,
    gradient: Array,
    prior: LoadingPrior,
    moments: Moments,
) -> Regression:
    rows, groups, nodes, slots = weight.shape
    rank = gradient.shape[2]
    scale = loading_scale(edges.size)
    expected = prior.mean[span.days] * scale[..., None]
    importance = edge_importance(edges).reshape(rows, nodes)
    precision = np.linalg.inv(prior.covariance)
    precision = (precision + precision.T) / 2
    mean_square = moments.second.mean(axis=0)
    # The Gram's product is the largest by far, and half of it says all.
    upper, mirror = _triangle(rank)
    second = moments.second[:, upper]
    square_doubt = moments.doubt[:, upper][:, mirror]

    total = weight.sum(axis=1)
    loadings, leverage, left = np.empty_like(gradient), np.empty_like(scale), residual.copy()
    information, doubt = np.zeros((2, slots, rank**2))
    spread, freedom, gain = np.zeros((rank, rank)), 0.0, 0.0
    for i in range(rows):
        columns = weight[i].swapaxes(0, 1).reshape(nodes, -1)
        blur = (total[i] @ square_doubt).reshape(nodes, rank, rank)
        gram = (columns @ second).take(mirror, axis=1).reshape(blur.shape) + blur
        own = precision / scale[i, :, None, None] ** 2
        system = gram + own
        # The Gram is summed in float32, and its rounding must not make the system indefinite.
        np.einsum("jrr->jr", system)[:] += 1e-6 * np.einsum("jrr->jr", gram)
        covariance = np.linalg.inv(system)
        old = edges.loadings[i]
        pull = gradient[i] - matvec(blur, old) - matvec(own, old - expected[i])
        step = matvec(covariance, pull).astype(np.float32)
        gain += float(np.vdot(step, pull))
        loadings[i] = new = old + step
        moved = (step @ moments.first.reshape(-1, rank).T) * columns
        left[i] -= moved.reshape(nodes, groups, slots).sum(axis=1)

        flat = covariance.astype(np.float32).reshape(nodes, -1)
        leverage[i] = flat @ mean_square
        doubt += total[i].T @ flat
        information += total[i].T @ (new[:, :, None] * new[:, None]).reshape(nodes, -1)
        spread += ((total[i].any(axis=1) / scale[i] ** 2) @ flat).reshape(rank, rank)
        freedom += float(np.vdot(flat, gram))
    shape = (slots, rank, rank)
    return Regression(
        Pieces.at(span.days, loadings),
        Pieces.at(span.days, leverage),
        Pieces.at(span.days, total),
        Pieces.at(span.days, left),
        (information + doubt).reshape(shape),
        doubt.reshape(shape),
        np.einsum("ij,ijt->t", importance, total, dtype=np.float64),
        spread,
        freedom,
        gain,
    )


def _triangle(rank: int) -> tuple[Array, Array]:
    """Return the flat places of a matrix's upper triangle, and each entry's place among those."""
    places = np.arange(rank**2).reshape(rank, rank)
    return np.unique(np.minimum(places, places.T).ravel(), return_inverse=True)


def _own_curves(
    unexplained: Array, weight: Array, precision: Array, noise: Array, days: int
) -> tuple[Array, Array, float]:
    """Return what the patterns miss of each edge's mean curve, its leverage, and its freedom.

    Its prior variance is a multiple of the noise's squared, as for a proportional effect on counts.
    The multiple comes from the method of moments, and is often 0. Only slots that were seen on
    several days can tell it from noise.
    """
    noise /= noise.max()
    shape, count = noise**2, weight / precision
    say = np.clip(count - 1, 0, days - 1) * count * noise
    surplus = say * (unexplained**2 / np.maximum(weight, 1e-30) - 1 / TEMPERING)
    # Among rare events, a few entries can make up all of it.
    excess = surplus.sum() - 2 * np.linalg.norm(surplus)
    if not excess > 0:
        return np.zeros_like(unexplained), np.zeros(weight.shape[:2], np.float32), 0.0
    shrunk = weight + np.vdot(say, weight * shape) / excess / shape
    freedom = float(np.sum(weight / shrunk, dtype=np.float64))
    return unexplained / shrunk, (precision / shrunk).mean(axis=2), freedom

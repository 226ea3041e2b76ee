"""A fitted model's numbers, and the flows that they give for a day's scores.

flows = typical + U (V - mean V)  +  S * (B x1 Phi x2 Phi x3 G)  +  noise
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fenxr.families.patterns.dynamics import Dynamics
from fenxr.numerics.passes import Array
from fenxr.numerics.tensor import Frame, expand
from fenxr.numerics.units import Units

# Levels are in units of the mean flow. Below about this one, noise no longer falls with the level.
QUIET = 0.1
# S grows as this power of the level: between Poisson noise (0.5) and a proportional effect (1).
_REACH = 0.8
# A fit states this share of the noise that it measures: priors that are learned from a factorised
# posterior shrink too hard. Intervals are calibrated on held-out errors, and do not depend on it.
TEMPERING = 0.85
# An entry, or a mean of entries, within this factor of its edge's size is in keeping with it.
BORNE_OUT = 3


class Edges(NamedTuple):
    """What each edge has of its own. Every array starts with (origin, destination)."""

    absent: Array
    #: The variance of the edge's fitted values, over that of its noise.
    leverage: Array
    size: Array
    typical: Array  # (..., time)
    loadings: Array  # U: (..., pattern)


class Noise(NamedTuple):
    """Noise has variance `variance * (level + QUIET) ** power`."""

    variance: float
    power: float = 0.0
    #: An error whose square is more than this many variances is an outlier, and loses weight.
    limit: float = 1e30

    def precision(self, level: Array) -> Array:
        """Return one over the variance at a `level`, which includes QUIET."""
        if self.power == 1:  # as for most counts, and ten times as fast
            return float(1 / self.variance) / level
        exponent = np.asarray(np.log(level))
        exponent *= -self.power
        exponent -= float(np.log(self.variance))
        return np.exp(exponent, out=exponent)


class Communities(NamedTuple):
    """The frame of the community part, and the prior variance of each entry of a day's B."""

    frame: Frame
    variance: Array

    def __bool__(self) -> bool:
        return bool(self.variance.size)


#: The first step of a fit, and the pilot solve of a day, have the patterns alone.
NO_COMMUNITIES = Communities(Frame(np.zeros((0, 0)), np.zeros((0, 0))), np.zeros((0, 0, 0)))


class Patterns(NamedTuple):
    dynamics: Dynamics
    #: What the edges tell of V in each slot, and the share of it that is doubt about U. Both are
    #: (time, pattern, pattern), for a unit of `evidence`.
    information: Array
    doubt: Array
    #: The mean posterior covariance of an edge's scaled loadings.
    spread: Array


class Scores(NamedTuple):
    shift: Array  # B
    weights: Array  # V: (day, time, pattern)
    pilot: Array  # the first estimate of V, which sets S and the noise


class Shared(NamedTuple):
    """Everything that is not an edge's own. It is small, and every task gets all of it."""

    units: Units
    noise: Noise
    communities: Communities
    patterns: Patterns
    #: None in a model of format version 1. Its days are solved for by the slower steps of that
    #: release, so that it goes on giving the same flows to the last digits.
    quick: bool | None = True

    def prior(self, kinds: Array) -> Scores:
        weights = self.patterns.dynamics.expected(kinds)
        return Scores(np.zeros((len(kinds), *self.communities.variance.shape)), weights, weights)


class Parameters(NamedTuple):
    shared: Shared
    edges: Edges


def pattern_part(change: Array, edges: Edges, dtype: np.dtype) -> Array:
    """Return U times (day, time, pattern) weights, as a block."""
    rows, nodes, rank = edges.loadings.shape
    flat = edges.loadings.reshape(-1, rank) @ np.ascontiguousarray(change.swapaxes(1, 2), dtype)
    return flat.reshape(len(change), rows, nodes, -1)


def pattern_flows(weights: Array, edges: Edges, patterns: Patterns, dtype: np.dtype) -> Array:
    flows = pattern_part(weights - patterns.dynamics.mean, edges, dtype)
    flows += edges.typical
    return flows


def level(flows: Array, edges: Edges, units: Units) -> Array:
    """Return what noise grows with: the flow itself or, if it can be negative, the edge's size."""
    if units.has_levels:
        return flows.clip(0, np.inf)  # with both bounds, three times as fast as `maximum`
    return np.broadcast_to(edges.size[..., None].astype(flows.dtype), flows.shape)


def noise_level(flows: Array, edges: Edges, units: Units) -> Array:
    """Return the level that sets the noise, given the patterns' `flows`.

    Most of it is the typical level, so that a day cannot explain its own errors away.
    """
    today, typical = 0.3 * level(flows, edges, units), 0.7 * level(edges.typical, edges, units)
    typical += QUIET
    today += typical
    return today


def noise_variance(scores: Scores, edges: Edges, shared: Shared, dtype: np.dtype) -> Array:
    pilot = pattern_flows(scores.pilot, edges, shared.patterns, dtype)
    return 1 / shared.noise.precision(noise_level(pilot, edges, shared.units))


def community_scale(flows: Array, edges: Edges, units: Units) -> Array:
    """Return S, given the patterns' `flows`."""
    scale = level(flows, edges, units) + 0.3 * QUIET
    np.log(scale, out=scale)
    scale *= _REACH
    return np.exp(scale, out=scale)


def fitted(
    scores: Scores,
    rows: slice,
    edges: Edges,
    shared: Shared,
    dtype: np.dtype,
    scale: Array | float | None = None,
) -> Array:
    """Return the fitted flows of these origin rows, in the model's own units.

    `scale` is S, if that is at hand.
    """
    flows = pattern_flows(scores.weights, edges, shared.patterns, dtype)
    if shared.communities:
        shift = expand(scores.shift.astype(dtype), shared.communities.frame.astype(dtype), rows)
        if scale is None:
            pilot = pattern_flows(scores.pilot, edges, shared.patterns, dtype)
            scale = community_scale(pilot, edges, shared.units)
        shift *= scale
        flows += shift
    return flows

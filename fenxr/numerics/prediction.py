"""What a model says of some days: their scores, their flows, and how sure it is."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import scipy.special

from fenxr.numerics.parameters import (
    QUIET,
    Edges,
    Scores,
    Shared,
    community_scale,
    fitted,
    noise_level,
    pattern_flows,
)
from fenxr.numerics.passes import Array, Data, Pieces, Slab, Span, each
from fenxr.numerics.scoring import solve, working_type
from fenxr.numerics.tensor import Frame, compress, expand

#: Where quantiles are tabulated, as quantiles of the standard normal.
NORMAL_SCORES = np.linspace(-4, 4, 81)
_SMALLEST_BIN = 250


class Estimate(NamedTuple):
    """All that is known of some days. The first axis of each array is the day."""

    scores: Scores
    variances: Scores | None = None
    #: The fitted flows' coordinates in the model's published frame.
    core: Array | None = None


class Calibration(NamedTuple):
    """Quantiles of held-out errors, in standard deviations, at several fitted values."""

    values: Array  # (bin,)
    quantiles: Array  # (bin, normal score)

    @classmethod
    def gaussian(cls) -> Calibration:
        return cls(np.zeros(1), NORMAL_SCORES[None])

    @classmethod
    def of(cls, values: Array, errors: Array) -> Calibration:
        """Tabulate `errors`. Each bin holds half as many as the last, as large flows are few."""
        if not len(values):
            return cls.gaussian()
        order = np.argsort(values, kind="stable")
        halvings = int(np.log2(max(len(order) / _SMALLEST_BIN, 1)))
        bins = np.split(order, [len(order) - (len(order) >> k) for k in range(1, halvings + 1)])
        rows = [_quantiles(errors[members]) for members in bins]
        return cls(np.array([np.median(values[members]) for members in bins]), np.array(rows))

    def carried(self, measured: Shared, final: Shared) -> Calibration:
        """Return the table for a model that was fitted further, and so states another noise.

        Errors on new entries do not shrink just because the fitted ones do.
        """
        levels = self.values.clip(min=0) / final.units.unit if final.units.has_levels else 1.0
        log_level = np.log(np.broadcast_to(levels, self.values.shape) + QUIET)
        ratio = final.noise.precision(log_level) / measured.noise.precision(log_level)
        ratio *= (measured.units.unit / final.units.unit) ** 2
        return self._replace(quantiles=self.quantiles * np.sqrt(ratio)[:, None])

    def quantile(self, probability: float, values: Array) -> Array:
        score = float(scipy.special.ndtri(probability))
        beyond = score - np.clip(score, *NORMAL_SCORES[[0, -1]])
        slopes = np.ptp(self.quantiles, axis=1) / np.ptp(NORMAL_SCORES)
        column = [np.interp(score, NORMAL_SCORES, row) for row in self.quantiles] + beyond * slopes
        # The table changes fastest among small values.
        return np.interp(np.cbrt(values), np.cbrt(self.values), column).astype(values.dtype)


def _quantiles(errors: Array) -> Array:
    """Return the errors' quantiles. A few hundred are a poor guide, and count for less."""
    seen = np.quantile(errors, scipy.special.ndtr(NORMAL_SCORES))
    width = np.ptp(np.interp([-1.5, 1.5], NORMAL_SCORES, seen)) / 3
    # The Gaussian that they are drawn towards takes their width, where that is no accident.
    excess = np.log(max(width, 1e-3))
    gaussian = NORMAL_SCORES * np.exp(excess * max(1 - 2 / (len(errors) * excess**2 + 1e-12), 0))
    trust = len(errors) / (len(errors) + 2 * _SMALLEST_BIN)
    return trust * seen + (1 - trust) * gaussian


def estimate(
    run: Data,
    days: slice,
    edges: Slab,
    kinds: Array,
    shared: Shared,
    with_variances: bool = False,
    frame: Frame | None = None,
) -> Estimate:
    """Score a run of days. Every array of the result is `Pieces`; `core` needs a `frame`."""
    solution = solve(run, edges, kinds, shared)
    variances = solution.variances(shared) if with_variances else None
    core = None
    if frame is not None and shared.patterns is None:
        assert solution.scores.core is not None
        core = solution.scores.core * shared.units.unit
    elif frame is not None:
        core = run.total(_published_core, edges, solution.scores, shared, frame)

    def placed(values: Scores | Array | None, dtype: np.dtype) -> Any:
        return each(lambda array: Pieces.at(days, array.astype(dtype)), values)

    own = working_type(shared, run.dtype)
    return Estimate(placed(solution.scores, own), placed(variances, own), placed(core, run.dtype))


def flows(block: Array, span: Span, edges: Edges, scores: Scores, shared: Shared) -> Array:
    """Return the fitted flows of a block, with NaN on absent edges."""
    values = shared.units.restore(fitted(scores, span.rows, edges, shared, block.dtype))
    values[:, edges.absent] = np.nan
    return values


def noise_variance(block: Array, edges: Edges, weights: Array | None, shared: Shared) -> Array:
    """Return the variance of the noise, in the model's units, on days whose V is `weights`."""
    if shared.patterns is None:
        return np.full(block.shape, shared.noise.variance, block.dtype)
    assert weights is not None
    level = pattern_flows(weights, edges, shared.patterns, block.dtype)
    return 1 / shared.noise.precision(noise_level(level, edges, shared.units))


def deviation(block: Array, span: Span, edges: Edges, known: Estimate, shared: Shared) -> Array:
    """Return the standard deviation of a new observation of each entry, in the data's units."""
    scores, variances, dtype = known.scores, known.variances, block.dtype
    assert variances is not None
    assert variances.core is not None
    assert shared.communities is not None
    variance = noise_variance(block, edges, scores.pilot, shared)
    variance *= 1 + edges.leverage[..., None]
    squares = Frame._make(factor**2 for factor in shared.communities.frame).astype(dtype)
    shift = expand(variances.core.astype(dtype), squares, span.rows)
    if shared.patterns is not None:
        assert scores.pilot is not None
        assert variances.weights is not None
        pilot = pattern_flows(scores.pilot, edges, shared.patterns, dtype)
        shift *= community_scale(pilot, edges, shared.units) ** 2
        assert edges.loadings is not None
        loadings = edges.loadings.reshape(-1, edges.loadings.shape[2])
        for day, slot in np.ndindex(variances.weights.shape[:2]):
            doubt = np.vecdot(loadings @ variances.weights[day, slot].astype("f4"), loadings)
            variance[day, :, :, slot] += doubt.reshape(edges.absent.shape).clip(min=0)
    return np.sqrt(variance + shift) * shared.units.unit


def _published_core(
    block: Array, span: Span, edges: Edges, scores: Scores, shared: Shared, frame: Frame
) -> Array:
    values = flows(block, span, edges, scores, shared)
    values[:, edges.absent] = 0
    return compress(values, frame.astype(block.dtype), span.rows)

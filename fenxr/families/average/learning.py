"""Fitting an average: its means, a guess for edges never seen, its noise, and the days' levels."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.optimize

from fenxr.families.average.model import Average, Levels
from fenxr.families.protocol import Problem, estimate
from fenxr.numerics.averages import WeekSums
from fenxr.numerics.passes import Array, Pieces, Span, each, per_day, per_row
from fenxr.numerics.units import units_of

# Noise is measured in octaves of the flow's size, this many either side of the mean flow.
_OCTAVES = 24
# The least variance, in the model's units: about what float32 resolves.
_EXACT = 1e-12


def from_sums(problem: Problem, sums: WeekSums, detail: int) -> Average:
    """Return the average of these sums of unscaled days, with noise that is yet to be measured."""
    units, exposure = units_of(problem.census), sums.pooled(detail).exposure
    count = exposure.sum(axis=(2, 3)) / np.maximum(np.count_nonzero(exposure, axis=(2, 3)), 1)
    guess, doubt = _from_nodes(sums.means(0, 0.0)[..., 0, 0], count > 0, units.has_levels)
    guess = guess.clip(min=0) if units.non_negative else guess
    return Average(
        problem.absent,
        units,
        detail,
        sums.means(detail, guess[..., None, None]),
        len(problem.times),
        count.astype(np.float32),
        np.array([1.0, 0.0, 0.0]),
        (doubt * (count == 0)).astype(sums.total.dtype),
    )


def scaled(problem: Problem, model: Average) -> Average:
    """Return the average of the days over their levels. `model` is the unscaled one."""
    levels = scores_of(problem, replace(model, swing=1.0)).weights.sum(axis=1)
    means = WeekSums.of(problem.data, problem.kinds, levels)
    unseen = model.means.mean(axis=(2, 3), keepdims=True)
    # The few days seen do not bound how far a new one may be from them.
    swing = float(np.mean((levels - 1) ** 2)) + 1 / len(levels) ** 2
    return replace(model, means=means.means(model.detail, unseen), swing=swing)


def scores_of(problem: Problem, model: Average) -> Levels:
    if not model.swing:
        return model.prior(problem.kinds)
    return each(Pieces.join, estimate(problem.data, model, problem.kinds).scores)


def with_noise(problem: Problem, model: Average, scores: Levels) -> Average:
    """Fit the noise's polynomial to the residuals of each octave, by their relative error."""
    sums = problem.data.total(_octave_sums, per_row(model), per_day(scores))
    count, size, squares = sums[:, sums[2] > 0]
    if not len(count):
        return replace(model, scatter=np.array([_EXACT if sums[0].any() else 1.0, 0, 0]))
    powers, found = (size / count)[:, None] ** np.arange(3), squares / count
    expected = found + _EXACT
    for _ in range(4):
        weight = np.sqrt(count) / expected
        design = powers * weight[:, None]
        norms = np.linalg.norm(design, axis=0) + 1e-300
        scatter = scipy.optimize.nnls(design / norms, found * weight)[0] / norms
        expected = powers @ scatter + _EXACT
    # A mean of 0 is no promise: half an event may have been missed.
    missed = scatter[1] ** 2 / 2 / model.count[model.count > 0].mean()
    scatter[0] = max(scatter[0], missed, expected.min() / 10)
    return replace(model, scatter=scatter)


def _octave_sums(block: Array, span: Span, model: Average, scores: Levels) -> Array:
    flows = model.compact(scores)
    residual = (block - flows) / model.units.unit
    seen = (residual == residual) & (model.count > 1)[..., None]
    squares = np.where(seen, residual, 0) ** 2
    if flows.shape != block.shape:
        seen, squares = seen.sum(axis=3, keepdims=True), squares.sum(axis=3, keepdims=True)
    squares *= (model.count / np.maximum(model.count - 1, 1e-6))[..., None]
    size = model.size(flows)
    octave = np.frexp(size + 2.0**-_OCTAVES)[1].clip(max=_OCTAVES).ravel() + _OCTAVES
    parts = seen, seen * size, squares
    return np.array([np.bincount(octave, x.ravel(), 2 * _OCTAVES + 1) for x in parts])


def _from_nodes(means: Array, seen: Array, has_levels: bool) -> tuple[Array, Array]:
    """Return what its two nodes suggest of each edge's mean, and the variance of that guess.

    The effects multiply if flows have levels. Trips within a node have an effect of their own.
    """
    if seen.all() or not (busy := means[seen & (means != 0)]).size:
        return means, np.zeros_like(means)
    quiet = float(np.quantile(busy, 0.1))
    values = np.log1p(means / quiet) if has_levels else means.astype(float)
    guess, loops = np.full(means.shape, values[seen].mean()), np.eye(len(means), dtype=bool)
    groups = [group for group in (loops, ~loops) if (group & seen).any()]
    for _ in range(3):
        for group in groups:
            guess[group] += (values - guess)[group & seen].mean()
        for axis in (1, 0):
            rest = ((values - guess) * seen).sum(axis, keepdims=True)
            guess += rest / (seen.sum(axis, keepdims=True) + 1)
    if not has_levels:
        return guess, np.full_like(guess, np.mean((means - guess)[seen] ** 2))
    guess = quiet * np.expm1(guess.clip(min=0))
    for group in groups:
        # A mean of logarithms falls short of the mean.
        guess[group] *= means[group & seen].sum() / (guess[group & seen].sum() or 1)
    return guess, (guess + quiet) ** 2 * np.mean(((means - guess) / (guess + quiet))[seen] ** 2)

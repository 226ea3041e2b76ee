"""Fitting the default model by variational EM: one pass scores the days, then the rest follows."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fenxr.families.choices import Ranks
from fenxr.families.patterns.dynamics import learn_dynamics
from fenxr.families.patterns.expectation import CoreSums, EdgeSums, Errors, expectations
from fenxr.families.patterns.frames import community_frame
from fenxr.families.patterns.loadings import Before, EdgeFit, fit_edges, pooled_moments
from fenxr.families.patterns.outgrown import regrown
from fenxr.families.patterns.parameters import (
    NO_COMMUNITIES,
    TEMPERING,
    Communities,
    Edges,
    Noise,
    Parameters,
    Patterns,
    Shared,
    community_scale,
)
from fenxr.families.patterns.sketch import mean_curves, sketch, without_outliers
from fenxr.families.protocol import Problem
from fenxr.numerics.iteration import UNMEASURED, Progress
from fenxr.numerics.passes import Array
from fenxr.numerics.tensor import Frame, Tucker, expand, rotate
from fenxr.numerics.units import Units, units_of

# A first guess at the variance of the core's leading entry, over the noise of a whole day.
# Noise counts for at most a mean flow: among rare events it says nothing of the shifts.
_FIRST_STRENGTH = 3e-4
# The share of the entries' freedom that a fit is taken to leave, however much it uses.
_LEAST_SPARE = 0.1


class Shifts(NamedTuple):
    """B of the days last seen, in the frame of that pass."""

    values: Array
    frame: Frame

    def moved_to(self, frame: Frame) -> Array:
        """Return the nearest in another frame. They are overwritten."""
        turn = Frame._make(old.T @ new for old, new in zip(self.frame, frame, strict=True))
        return rotate(Tucker(self.values, *self.frame), turn, in_place=True).core


class Learning(NamedTuple):
    """The whole state of the EM iteration."""

    parameters: Parameters
    weights: Array  # V of the days last seen
    progress: Progress = UNMEASURED
    shifts: Shifts | None = None


class Learner(NamedTuple):
    problem: Problem
    ranks: Ranks

    def start(self) -> Learning:
        """Return edge patterns alone, from a sketch. The community part joins after one step."""
        problem, rank, units = self.problem, self.ranks.n_patterns, units_of(self.problem.census)
        data = without_outliers(problem.data, units).keep()
        edges = mean_curves(data, problem.absent, units, rank)
        weights, coverage, sums, noise = sketch(data, edges, units, problem.seed)
        doubt, before = np.zeros((len(problem.times), rank, rank)), Before(units, noise)
        patterns, fit = self._patterns(edges, before, sums, weights, coverage, doubt)
        shared = Shared(units, noise, NO_COMMUNITIES, patterns)
        return Learning(Parameters(shared, fit.edges), weights)

    def step(self, state: Learning) -> Learning:
        """Return the next state. Its progress measures the parameters that went into the pass."""
        # A model or checkpoint of format version 1 goes on as today's fits do.
        (shared, edges), problem = state.parameters, self.problem
        shared = shared._replace(quick=True)
        errors, sums, cores, days = expectations(
            problem.data, Parameters(shared, edges), problem.kinds
        )
        weights, coverage = days.weights.join(), days.coverage.join()
        if (larger := regrown(edges, sums, shared)) is not None:
            # Their errors swamp this pass's sums, so nothing else is learned from it.
            slope = float(np.linalg.norm(sums.gradient.join()))
            progress = Progress(_validation_error(shared, errors, _LEAST_SPARE), slope, math.inf)
            return self.reframe(Learning(Parameters(shared, larger), weights, progress))
        doubt = days.doubt / np.maximum(coverage.sum(axis=0), 1)[:, None, None]
        common, cores = _common_core(cores, shared.communities, int(coverage.any(axis=1).sum()))
        shift = shifts = None
        if shared.communities:
            frame = shared.communities.frame
            shift = expand(common[None].astype(np.float32), frame.astype(np.float32))[0]
            shift *= community_scale(edges.typical, edges, shared.units)
            shifts = Shifts(cores.shifts.join(), frame)
            np.subtract(shifts.values, common, out=shifts.values, casting="same_kind")
        before = Before(shared.units, shared.noise, shared.patterns, shift)
        patterns, fit = self._patterns(edges, before, sums, weights, coverage, doubt)
        learned, edges = shared._replace(patterns=patterns), fit.edges

        freedom = fit.freedom + days.freedom + cores.freedom
        spare = max(1 - freedom / errors.n, _LEAST_SPARE)
        learned = learned._replace(noise=_learn_noise(shared.noise, errors, spare, shared.units))
        if shared.communities:
            # MacKay's update, which settles in far fewer steps than EM's.
            growth = np.clip(cores.squares / (cores.freedom + 1e-30), 1e-2, 1e2)
            variance = np.maximum(shared.communities.variance * growth, 1e-20)
            learned = learned._replace(communities=shared.communities._replace(variance=variance))

        value, last = _validation_error(shared, errors, spare), state.progress.objective
        if not value > 0 or not last > 0:
            change = 0.0
        elif math.isinf(last):
            # With no earlier measure, the step's promise stands in, with what a fall in noise adds
            # to the likelihood. That saves a pass for a start that has already settled.
            level = np.exp(errors.l / errors.n)
            fall = 1 - shared.noise.precision(level) / learned.noise.precision(level)
            change = fit.gain / errors.zz + max(float(fall), 0.0) ** 2
        else:
            change = 1 - value / last
        progress = Progress(value, fit.gradient_norm, change)
        return self.reframe(Learning(Parameters(learned, edges), weights, progress, shifts))

    def reframe(self, state: Learning) -> Learning:
        """Give the community part these ranks, and the frame that the patterns now call for."""
        shared, edges = state.parameters
        frame = community_frame(state.parameters, state.weights, self.ranks, self.problem.times)
        shape = (self.ranks.n_communities, self.ranks.n_communities, self.ranks.n_basis)
        if not shared.communities:
            leading = _FIRST_STRENGTH * min(shared.noise.variance, 1.0) * edges.typical.size
        else:
            leading = shared.communities.variance[0, 0, 0]
        # One learned number for the whole core. A variance for each entry fills gaps worse: it
        # drifts towards whatever the patterns could have explained.
        origin, destination, curve = np.indices(shape) + 1.0
        variance = leading / (origin * destination * curve**1.25)
        shared = shared._replace(communities=Communities(frame, variance))
        return state._replace(parameters=Parameters(shared, edges))

    def _patterns(
        self,
        edges: Edges,
        before: Before,
        sums: EdgeSums,
        weights: Array,
        coverage: Array,
        doubt: Array,
    ) -> tuple[Patterns, EdgeFit]:
        data, times, kinds, old = (
            self.problem.data,
            self.problem.times,
            self.problem.kinds,
            before.patterns,
        )
        importance = old.information.mean(axis=0) if old else np.eye(weights.shape[2])
        dynamics = learn_dynamics(weights, doubt, coverage, importance, kinds, times)
        moments = pooled_moments(weights, coverage, doubt, data.shape)
        fit = fit_edges(data, sums, edges, before, dynamics.mean, moments, times)
        return Patterns(dynamics, fit.information, fit.doubt, fit.spread), fit


def _common_core(cores: CoreSums, communities: Communities, days: int) -> tuple[Array, CoreSums]:
    """Return the shift that all days share, and the sums of the cores without it.

    It belongs to the edges. Left in the cores, it would inflate their prior, and be lost to a day
    with little to go on. A single day shares nothing.
    """
    common = cores.total * (days - 1) / days**2
    moved = np.sum(common * (2 * cores.total - days * common) / communities.variance)
    return common, cores._replace(squares=cores.squares - float(moved))


def _validation_error(shared: Shared, errors: Errors, spare: float) -> float:
    """Return generalised cross-validation's estimate of half the squared error on new entries.

    Entries count by their precision, scaled to a geometric mean of 1.
    """
    typical_variance = shared.noise.variance * math.exp(shared.noise.power * errors.l / errors.n)
    return errors.zz / 2 / spare**2 * typical_variance * shared.units.unit**2


def _learn_noise(noise: Noise, errors: Errors, spare: float, units: Units) -> Noise:
    """Take a step of Fisher scoring in the noise's variance and power."""
    if not errors.zz > 0:
        return noise
    centre = errors.l / errors.n
    slope = (errors.zzl / errors.zz - centre) / (errors.ll / errors.n - centre**2 + 1e-2)
    # Past Poisson's power of 1, the fit would serve the quiet edges at the busy ones' cost.
    power = min(max(noise.power + slope, 0.0), 1.0 if units.has_levels else 2.0)
    # Idle entries have far less noise than QUIET allows them, and would make the rest look exact.
    count = errors.n * (errors.busy / errors.n) ** power if units.has_levels else errors.n
    variance = TEMPERING * noise.variance * errors.zz / max(count, 1) / spare
    variance *= math.exp((noise.power - power) * centre)
    return noise._replace(variance=max(variance, 1e-8), power=power)

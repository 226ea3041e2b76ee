"""Fitting the default model by variational EM: one pass scores the days, then the rest follows."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fenxr.numerics.dynamics import learn_dynamics
from fenxr.numerics.expectation import CoreSums, EdgeSums, Errors, expectations
from fenxr.numerics.frames import Ranks, community_frame
from fenxr.numerics.iteration import Progress
from fenxr.numerics.loadings import EdgeFit, fit_edges, pooled_moments
from fenxr.numerics.parameters import (
    TEMPERING,
    Communities,
    Noise,
    Parameters,
    Patterns,
    Shared,
    Units,
)
from fenxr.numerics.passes import Array, Data
from fenxr.numerics.sketch import mean_curves, sketch, without_outliers

# A first guess at the variance of the core's leading entry, over the noise of a whole day.
# Noise counts for at most a mean flow: among rare events it says nothing of the shifts.
_FIRST_STRENGTH = 3e-4

UNMEASURED = Progress(math.inf, math.inf, math.inf)


class Learning(NamedTuple):
    """The whole state of the EM iteration."""

    parameters: Parameters
    weights: Array  # V of the days last seen
    progress: Progress = UNMEASURED


class Learner(NamedTuple):
    data: Data
    times: Array
    kinds: Array
    ranks: Ranks

    def start(self, absent: Array, units: Units, seed: int) -> Learning:
        """Return edge patterns alone, from a sketch. The community part joins after one step."""
        rank, (_, nodes, _, slots) = self.ranks.n_patterns, self.data.shape
        data = without_outliers(self.data, mean_curves(self.data, absent, units), units).keep()
        edges = mean_curves(data, absent, units)
        weights, coverage, sums, noise = sketch(data, edges, units, rank, seed)
        edges = edges._replace(loadings=np.zeros((nodes, nodes, rank), np.float32))
        blank = Parameters(Shared(units, noise, None), edges)
        doubt = np.zeros((slots, rank, rank))
        return Learning(self._patterns(blank, sums, weights, coverage, doubt)[0], weights)

    def step(self, state: Learning) -> Learning:
        """Return the next state. Its progress measures the parameters that went into the pass."""
        shared = state.parameters.shared
        errors, sums, cores, days = expectations(self.data, state.parameters, self.kinds)
        weights, coverage = days.weights.join(), days.coverage.join()
        doubt = days.doubt / np.maximum(coverage.sum(axis=0), 1)[:, None, None]
        common = None
        if cores and shared.communities:
            common, cores = _common_core(cores, shared.communities, int(coverage.any(axis=1).sum()))
        (learned, edges), fit = self._patterns(
            state.parameters, sums, weights, coverage, doubt, common
        )

        freedom = fit.freedom + days.freedom + (cores.freedom if cores else 0.0)
        spare = max(1 - freedom / errors.n, 0.1)
        learned = learned._replace(noise=_learn_noise(shared.noise, errors, spare, shared.units))
        if cores and shared.communities:
            # MacKay's update, which settles in far fewer steps than EM's.
            growth = np.clip(cores.squares / (cores.freedom + 1e-30), 1e-2, 1e2)
            variance = np.maximum(shared.communities.variance * growth, 1e-20)
            learned = learned._replace(communities=shared.communities._replace(variance=variance))

        value, before = _validation_error(shared, errors, spare), state.progress.objective
        if not value > 0 or not before > 0:
            change = 0.0
        elif math.isinf(before):
            # With no earlier measure, the step's promise stands in, with what a fall in noise adds
            # to the likelihood. That saves a pass for a start that has already settled.
            level = np.array(errors.l / errors.n)
            fall = 1 - shared.noise.precision(level) / learned.noise.precision(level)
            change = fit.gain / errors.zz + max(float(fall), 0.0) ** 2
        else:
            change = 1 - value / before
        progress = Progress(value, fit.gradient_norm, change)
        return self.reframe(Learning(Parameters(learned, edges), weights, progress))

    def descend(self, state: Learning) -> Learning:
        """Take a step, unless it shows that the last one was no gain; that ends the fit."""
        after = self.step(state)
        if after.progress.change < 0:
            return state._replace(progress=state.progress._replace(change=0.0))
        return after

    def reframe(self, state: Learning) -> Learning:
        """Give the community part these ranks, and the frame that the patterns now call for."""
        shared, edges = state.parameters
        frame = community_frame(state.parameters, state.weights, self.ranks, self.times)
        shape = (self.ranks.n_communities, self.ranks.n_communities, self.ranks.n_basis)
        if shared.communities is None:
            assert edges.typical is not None
            leading = _FIRST_STRENGTH * min(shared.noise.variance, 1.0) * edges.typical.size
        else:
            leading = shared.communities.variance[0, 0, 0]
        # One learned number for the whole core. A variance for each entry fills gaps worse: it
        # drifts towards whatever the patterns could have explained.
        origin, destination, curve = np.indices(shape) + 1.0
        variance = leading / (origin * destination * curve**1.25)
        shared = shared._replace(communities=Communities(frame, np.zeros(shape), variance))
        return state._replace(parameters=Parameters(shared, edges))

    def _patterns(
        self,
        parameters: Parameters,
        sums: EdgeSums,
        weights: Array,
        coverage: Array,
        doubt: Array,
        common: Array | None = None,
    ) -> tuple[Parameters, EdgeFit]:
        shared, edges = parameters
        before = shared.patterns
        importance = before.information.mean(axis=0) if before else np.eye(weights.shape[2])
        dynamics = learn_dynamics(weights, doubt, coverage, importance, self.kinds, self.times)
        moments = pooled_moments(weights, coverage, doubt, self.data.shape)
        fit = fit_edges(self.data, sums, edges, shared, dynamics.mean, moments, self.times, common)
        patterns = Patterns(dynamics, fit.information, fit.doubt, fit.spread)
        return Parameters(shared._replace(patterns=patterns), fit.edges), fit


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

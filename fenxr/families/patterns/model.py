"""The default model, as the protocol sees it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from operator import itemgetter
from typing import ClassVar, NamedTuple, Self

import numpy as np

from fenxr.families.patterns.drift import drifted
from fenxr.families.patterns.dynamics import Dynamics, learn_dynamics
from fenxr.families.patterns.frames import pattern_grams
from fenxr.families.patterns.parameters import (
    QUIET,
    Parameters,
    Scores,
    community_scale,
    fitted,
    noise_level,
    noise_variance,
    pattern_flows,
)
from fenxr.families.patterns.scoring import JOINT_STEPS, Doubt, edge_importance, solve
from fenxr.families.patterns.smoother import Smoother
from fenxr.families.protocol import Model
from fenxr.numerics.passes import Array, Data, each, per_row
from fenxr.numerics.tensor import CORE_DIMS, expand, on_nodes
from fenxr.numerics.units import Units


class Departures(NamedTuple):
    dynamics: Dynamics
    shift: float  # the share of its variance that is left


@dataclass(frozen=True)
class PatternModel(Model):
    score_names: ClassVar = {
        "community_shift": CORE_DIMS,
        "pattern_weights": ("time", "pattern"),
        "pilot_weights": ("time", "pattern"),
    }

    parameters: Parameters
    #: How days depart from their forecasts, which is less than from the typical day.
    departures: Departures | None = None

    @property
    def absent(self) -> Array:  # type: ignore[override]
        return self.parameters.edges.absent

    @property
    def units(self) -> Units:  # type: ignore[override]
        return self.parameters.shared.units

    @property
    def description(self) -> str:
        return f"{self.parameters.edges.loadings.shape[2]} edge patterns"

    @property
    def noise_slope(self) -> float:
        noise = self.parameters.shared.noise
        return noise.variance * self.units.unit * noise.power

    def on_rows(self, rows: slice) -> Self:
        shared, edges = self.parameters
        return replace(self, parameters=Parameters(shared, each(itemgetter(rows), edges)))

    def prior(self, kinds: Array) -> Scores:
        return self.parameters.shared.prior(kinds)

    def score(self, run: Data, prior: Scores, with_doubt: bool) -> tuple[Scores, Doubt | None]:
        shared, edges = self.parameters
        solution = solve(run, per_row(edges), prior, shared, JOINT_STEPS)
        found = solution.scores, solution.doubt(shared) if with_doubt else None
        scores, doubt = (each(lambda array: array.astype(np.float32), part) for part in found)
        return scores, doubt

    def given_errors(self, scores: Scores, errors: Scores) -> Self:
        (shared, edges), (days, slots, _) = self.parameters, errors.weights.shape
        old, information = shared.patterns.dynamics, shared.patterns.information
        weight = shared.noise.precision(noise_level(edges.typical, edges, shared.units))
        evidence = (edge_importance(edges) * ~edges.absent.ravel()) @ weight.reshape(-1, slots)
        doubt = Smoother(old, information, evidence[None]).covariances()[0]
        alike = np.ones((days, slots)), information.mean(axis=0), np.zeros(days, int)
        new = learn_dynamics(
            errors.weights.astype(float), doubt, *alike, np.arange(slots, dtype=float)
        )
        # A few wild days make most of the errors, and a prior as wide would chase any day's noise.
        # The median day sets the width instead, each part's by the energy that it dominates.
        flat = errors.weights.reshape(days, -1).astype(float)
        felt = (errors.weights @ alike[1]).reshape(flat.shape) @ flat.T
        whitened = Smoother(new, information, evidence[None]).prior_precision(errors.weights)
        of_factors = _median_share(np.diag(felt))
        of_rest = _median_share(np.vecdot(whitened.reshape(flat.shape), flat))
        new = new._replace(
            mean=old.mean, scale=of_rest**0.5 * new.scale, factors=of_factors**0.5 * new.factors
        )
        # Even without wild days, the median of a few squares lies below their mean.
        freedom = max(np.trace(felt) ** 2 / (np.sum(felt**2) + 1e-300), 1)
        calm = min(of_factors / (1 - 2 / (9 * freedom)) ** 3, 1)
        left, whole = (np.sum(x.shift**2 / shared.communities.variance) for x in (errors, scores))
        shift = float(calm * np.clip(left / (whole + 1e-300), 0.1, 1))
        return replace(self, departures=Departures(new, shift))

    @property
    def guided(self) -> Self:
        if self.departures is None:
            return self
        (shared, edges), (dynamics, shift) = self.parameters, self.departures
        shared = shared._replace(
            patterns=shared.patterns._replace(dynamics=dynamics),
            communities=shared.communities._replace(variance=shift * shared.communities.variance),
        )
        return replace(self, parameters=Parameters(shared, edges))

    def drifted(self, data: Data, scores: Scores, ages: Array) -> tuple[Self, Scores]:
        return replace(self, parameters=drifted(self.parameters, data, scores, ages)), scores

    def on_nodes(self, where: Array, absent: Array) -> Self:
        shared, edges = self.parameters
        edges = each(lambda values: on_nodes(values, where, (0, 1)), edges)._replace(absent=absent)
        frame = shared.communities.frame
        frame = frame._replace(nodes=on_nodes(frame.nodes, where, (0,)))
        shared = shared._replace(communities=shared.communities._replace(frame=frame))
        return replace(self, parameters=Parameters(shared, edges))

    def expand(self, scores: Scores, rows: slice, dtype: np.dtype) -> Array:
        shared, edges = self.parameters
        return shared.units.restore(fitted(scores, rows, edges, shared, dtype))

    def noise(self, scores: Scores, flows: Array) -> Array:
        shared, edges = self.parameters
        return noise_variance(scores, edges, shared, flows.dtype) * self.units.unit**2

    def noise_at(self, flows: Array) -> Array:
        units = self.units
        levels = flows.clip(min=0) / units.unit if units.has_levels else np.ones_like(flows)
        return units.unit**2 / self.parameters.shared.noise.precision(levels + QUIET)

    def variance(self, scores: Scores, doubt: Doubt, flows: Array, rows: slice) -> Array:
        (shared, edges), dtype = self.parameters, flows.dtype
        variance = noise_variance(scores, edges, shared, dtype) * (1 + edges.leverage[..., None])
        shift = expand(doubt.shift.astype(dtype), shared.communities.frame.squared(dtype), rows)
        pilot = pattern_flows(scores.pilot, edges, shared.patterns, dtype)
        shift *= community_scale(pilot, edges, shared.units) ** 2
        loadings = edges.loadings.reshape(-1, edges.loadings.shape[2])
        for day, slot in np.ndindex(doubt.weights.shape[:2]):
            own = np.vecdot(loadings @ doubt.weights[day, slot], loadings)
            variance[day, :, :, slot] += own.reshape(edges.absent.shape).clip(min=0)
        return (variance + shift) * self.units.unit**2

    def node_gram(self, scores: Scores, weights: Array) -> Array:
        factor = np.outer(weights, weights)[..., None].astype(np.float32)
        return pattern_grams(self.parameters, scores.weights, factor).nodes


def _median_share(energies: Array) -> float:
    return float(max((np.median(energies) + 1e-300) / (energies.mean() + 1e-300), 0.25))

"""The prior across time on a day's pattern weights V, which is (time, pattern).

    V = mean + factors z + scale * a

z says what kind of day it is, and is felt at all hours. a is a stationary first-order
autoregression, so its precision is block tridiagonal and a day costs time linear in its slots.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fenxr.numerics.linear import matvec
from fenxr.numerics.passes import Array
from fenxr.numerics.smoothing import interpolation_matrix

N_KINDS = 7
_MOST_FACTORS = 12
# Day factors are learned from at most this many days, evenly spread.
_MOST_DAYS = 400


class Dynamics(NamedTuple):
    mean: Array  # (time, pattern)
    factors: Array  # (time, pattern, factor)
    kinds: Array  # (weekday, factor): the mean of z
    scale: Array  # (time,)
    covariance: Array  # (pattern, pattern), of a
    links: Array  # (time - 1,): the correlation of a between neighbouring slots

    def expected(self, kinds: Array) -> Array:
        """Return the prior mean of V, (day, time, pattern), on days of these kinds."""
        return self.mean + np.moveaxis(self.factors @ self.kinds[kinds].T, -1, 0)


def learn_dynamics(
    weights: Array, doubt: Array, coverage: Array, importance: Array, kinds: Array, times: Array
) -> Dynamics:
    """Estimate the prior from each day's `weights`, (day, time, pattern).

    `doubt` (time, pattern, pattern) is their mean posterior covariance, `coverage` (day, time) how
    much of each slot was seen, and `importance` (pattern, pattern) what an error in V costs.
    """
    used = coverage.any(axis=1)
    weights, coverage, kinds = weights[used], coverage[used], kinds[used]
    days, _, rank = weights.shape
    seen = np.flatnonzero(coverage.any(axis=0))
    spread = interpolation_matrix(times[seen], times)
    trust = np.minimum(coverage / (0.2 * np.median(coverage[coverage > 0])), 1)[:, seen]

    by_slot = np.einsum("dt,dtr->tr", trust, weights[:, seen]) / trust.sum(axis=0)[:, None]
    # One day cannot tell its own accidents from the mean curve, so few days get a flatter mean.
    overall = by_slot.mean(axis=0)
    mean = overall + (1 - 1 / days**2) * (by_slot - overall)
    deviations = weights[:, seen] - by_slot
    factors, z = _day_factors(deviations, trust, importance)
    count = z.shape[1]
    rest = deviations - np.moveaxis(factors @ z.T, -1, 0)
    rest = rest * np.sqrt(days / max(days - 1 - count, 1)) + (by_slot - mean)

    share = trust / trust.sum(axis=0)
    moments = np.einsum("dt,dtr,dts->trs", share, rest, rest, optimize=True) + doubt[seen]
    scale = np.ones(len(seen))
    for _ in range(3):
        covariance = (moments / scale[:, None, None] ** 2).mean(axis=0)
        covariance += 1e-6 * np.trace(covariance) / rank * np.eye(rank) + 1e-30 * np.eye(rank)
        variance = np.einsum("rs,trs->t", np.linalg.inv(covariance), moments) / rank
        scale = np.sqrt(variance + 1e-3 * variance.mean() + 1e-30)

    links = _links(rest / scale[:, None] * trust[..., None], importance, times[seen], times)
    return Dynamics(
        mean=spread @ mean,
        factors=np.tensordot(spread, factors, 1),
        kinds=_kind_means(z, kinds),
        scale=spread @ scale,
        covariance=covariance,
        links=links,
    )


def _day_factors(deviations: Array, trust: Array, importance: Array) -> tuple[Array, Array]:
    """Return the main ways in which whole days differ, and each day's z, of unit variance.

    It alternates least squares over the slots that were seen. A day's weights in a gap are only
    the last prior's guess, which would otherwise be learned as fact.
    """
    days, slots, rank = deviations.shape
    # More factors than this would go to single odd days, and say nothing of their gaps.
    count = min(round(np.sqrt(days) / 2), _MOST_FACTORS)
    values, vectors = np.linalg.eigh(importance)
    root = vectors * np.sqrt(values.clip(min=0))
    felt = deviations @ root * trust[..., None]
    flat = felt.reshape(days, -1)
    some = flat[np.linspace(0, days - 1, min(days, _MOST_DAYS)).astype(int)]
    z = flat @ (some.T @ np.linalg.eigh(some @ some.T)[1][:, ::-1][:, :count])
    for last in [False] * 4 + [True]:
        z = np.linalg.qr(z)[0] * np.sqrt(days)
        gram = np.einsum("dt,dj,dk->tjk", trust, z, z, optimize=True) + np.eye(count)
        factors = np.tensordot(deviations * trust[..., None], z, (0, 0)) @ np.linalg.inv(gram)
        if last:
            break
        loud = root.T @ factors
        gram = np.tensordot(trust, loud.swapaxes(1, 2) @ loud, 1)
        z = matvec(np.linalg.pinv(gram, hermitian=True), flat @ loud.reshape(slots * rank, count))
    return factors, z


def _kind_means(z: Array, kinds: Array) -> Array:
    """Return z's mean on each weekday, drawn towards that of its part of the week."""
    member = (kinds[:, None] == np.arange(N_KINDS)).astype(float)
    sums, counts = member.T @ z, member.sum(axis=0)[:, None]
    weekend = np.arange(N_KINDS) >= 5
    same_part = (weekend[:, None] == weekend).astype(float)
    return (sums + same_part @ sums / (same_part @ counts + 0.5)) / (counts + 1)


def _links(rest: Array, importance: Array, seen: Array, times: Array) -> Array:
    """Return each pair of neighbouring slots' correlation, which decays with their distance."""
    felt = rest @ importance
    norms = np.sqrt(np.vdot(felt[:, 1:], rest[:, 1:]) * np.vdot(felt[:, :-1], rest[:, :-1]))
    if not norms > 0:
        return np.zeros(len(times) - 1)
    correlation = np.clip(np.vdot(felt[:, 1:], rest[:, :-1]) / norms, 0.01, 0.99)
    return np.minimum(correlation ** (np.diff(times) / np.median(np.diff(seen))), 0.999)

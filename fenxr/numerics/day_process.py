"""A Gaussian process over days, whose covariance is a weighted sum of the calendar's likenesses.

Its outputs are the columns of a (day, column) matrix. They share the weights, and the last weight
is the variance of a day's own accidents.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg

from fenxr.numerics.calendar import COVARIATE, LIKENESSES, OCCASIONS, TREND
from fenxr.numerics.passes import Array

# A day that the others miss by more standard deviations than this has a variance of its own.
_WILD = 3.0
# Near a holiday, this share of that variance belongs to the occasion, and so comes back with it.
_RECURS = 0.75
# So many days in a row away from holidays, each so many deviations to one side, are a new level.
_LASTING, _STEP = 3, 5.0
_ROUNDS = 12
# Nothing is known of the mean, so its variance is this many times all the others.
_VAGUE = 100.0


class Series(NamedTuple):
    likenesses: Array  # (likeness, day, day); days to predict come after the known ones
    values: Array  # (known day, column), centred
    doubt: Array  # (known day,): how much more than an ordinary day's its accidents vary
    numbers: Array | None = None  # (day,), for a single column that may step to a new level

    @property
    def columns(self) -> float:
        """The number of columns that matter."""
        energy = np.sum(self.values**2, axis=0) + 1e-300
        return float(energy.sum() ** 2 / (energy @ energy)) if energy.sum() > 1e-100 else 1.0


class Process:
    """The process given the known days, of which those unlike all others count for less."""

    def __init__(self, series: Series, variances: Array) -> None:
        known, self.values = len(series.values), series.values
        self.variances = variances
        self._signal = np.tensordot(variances[:-1], series.likenesses, 1) + _VAGUE * variances.sum()
        self._noise = np.full(len(self._signal), variances[-1])
        self._noise[:known] *= series.doubt
        same = series.likenesses[OCCASIONS].sum(axis=0)
        recurs = self._discount(same)
        day, size = 0, 0.0
        while series.numbers is not None and (step := self._next_step(same, day, size)):
            day, size = step
            after = series.numbers >= series.numbers[day]
            self._signal += size**2 * np.outer(after, after) * series.likenesses[TREND]
            recurs = self._discount(same)
        self._signal += recurs

    def _discount(self, same: Array) -> Array:
        """Give wild days variances of their own. Return the part that their occasions share."""
        known = len(self.values)
        plain = self._signal[:known, :known] + np.diag(self._noise[:known])
        precision = _inverse(plain)
        # Each day's squared error when it is left out, in units of its variance.
        surprise = np.sum((precision @ self.values) ** 2, axis=1) / np.diag(precision)
        excess = np.maximum(surprise / _WILD**2 - 1, 0) / np.diag(precision)
        recurs = same * (_RECURS * same[:, :known] @ excess / same[:, :known].sum(1).clip(min=1))
        self._excess = excess * (1 - _RECURS * same.diagonal()[:known])
        self.covariance = plain + recurs[:known, :known] + np.diag(self._excess)
        return recurs

    def _next_step(self, same: Array, last: int, last_size: float) -> tuple[int, float] | None:
        """Return the day and the size of the first lasting change after the `last` one.

        Taken one by one its days are wild, and would be discounted for weeks.
        """
        known, root = len(self.values), np.linalg.cholesky(self.covariance)
        news = scipy.linalg.solve_triangular(root, self.values[:, 0], lower=True)
        # Both are (day, origin): what the days before the origin leave unexplained.
        errors, variances = (x[:, ::-1].cumsum(axis=1)[:, ::-1] for x in (root * news, root**2))
        signs = np.sign(errors) * (errors**2 > _STEP**2 * (variances - self._excess[:, None]))
        ordinary = np.flatnonzero(same.diagonal()[:known] == 0)
        for day in last + 1 + np.flatnonzero(signs.diagonal()[last + 1 :]):
            days, size = ordinary[ordinary >= day][:_LASTING], errors[day, day]
            # A return to the old level is believed at once.
            returns = abs(size + last_size) < abs(last_size) / 2
            if returns or signs[days, day].sum() == _LASTING * signs[day, day]:
                return int(day), float(size)
        return None

    @cached_property
    def precision(self) -> Array:
        return _inverse(self.covariance)

    def predict(self, days: Array) -> tuple[Array, Array]:
        """Return the known days' weights for these days, and their variances.

        A day that is known is predicted from the others.
        """
        known, precision = len(self.values), self.precision
        weights = self._signal[days, :known] @ precision
        variances = self._signal[days, days] - np.vecdot(weights, self._signal[days, :known])
        own = days[inside := days < known]
        weights[inside] = np.eye(known)[own] - precision[own] / precision[own, own, None]
        variances[inside] = 1 / precision[own, own] - self._excess[own] - self._noise[own]
        return weights, variances.clip(min=0) + self.variances[-1]

    def posterior(self, series: Series, variances: Array) -> tuple[Array, Array]:
        """Return the mean and covariance, on the days to predict, of a part of the first column."""
        known, part = len(self.values), np.tensordot(variances[:-1], series.likenesses, 1)
        gain = part[known:, :known] @ self.precision
        return gain @ self.values[:, 0], part[known:, known:] - gain @ part[:known, known:]

    def look_ahead(self, counts: Array, days: Array) -> tuple[Array, Array]:
        """Return the same for known `days`, each from the first `counts` of the known days."""
        root, inverse = self._roots
        before = np.arange(len(root)) < counts[:, None]
        variances = np.sum(root[days] ** 2 * ~before, axis=1) - self._excess[days]
        return (root[days] * before) @ inverse, variances

    @cached_property
    def _roots(self) -> tuple[Array, Array]:
        root = np.linalg.cholesky(self.covariance)
        return root, scipy.linalg.solve_triangular(root, np.eye(len(root)), lower=True)


def learn_variances(stretches: Sequence[Series], start: Array | None = None) -> Array:
    """Return the weights that make some stretches of days most probable, by MacKay's updates.

    Each has the prior weight of one observation, so a short history stays close to an average.
    """
    count = len(stretches[0].likenesses)
    usual = np.array([*LIKENESSES.values(), *[COVARIATE] * (count - len(LIKENESSES)), 1.0])
    spread = np.mean([np.sum(series.values**2) / len(series.values) for series in stretches])
    least = 1e-6 * spread + 1e-12
    variances = usual * max(spread / 3, least) if start is None else start
    for _ in range(_ROUNDS if start is None else _ROUNDS // 3):
        energy, freedom = np.zeros((2, count + 1))
        for series in stretches:
            known, process = len(series.values), Process(series, variances)
            pull = process.precision @ series.values
            pair = np.array([pull @ pull.T, process.precision], np.float32).reshape(2, -1)
            sums = series.likenesses[:, :known, :known].reshape(count, -1) @ pair.T
            sums = np.vstack([sums, pair[:, :: known + 1] @ series.doubt]).clip(min=0)
            energy += series.columns * variances**2 * sums[:, 0]
            freedom += series.columns * variances * sums[:, 1]
        prior = np.append(usual[:-1] * variances[-1], variances[-1] + 0.02 * spread)
        step = (energy + prior) / (freedom + 1) / variances
        # Likenesses that overlap trade places slowly, so small steps are doubled.
        step *= step.clip(0.8, 1.25)
        variances = np.maximum(variances * step, least * usual / usual.max())
    return variances


def _inverse(matrix: Array) -> Array:
    root = scipy.linalg.cho_factor(matrix, lower=True, check_finite=False)[0]
    lower = np.tril(scipy.linalg.lapack.dpotri(root, lower=True)[0])
    return lower + np.tril(lower, -1).T

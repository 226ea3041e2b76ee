"""How far held-out entries lie from a model's expected flows, in its standard deviations."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.special

from fenxr.numerics.passes import Array

#: Where quantiles are tabulated, as quantiles of the standard normal.
NORMAL_SCORES = np.linspace(-4, 4, 81)
_SMALLEST_BIN = 250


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

    def widened(self, ratio: Array) -> Calibration:
        """Return the table for a model that was fitted further, with `ratio` times less noise.

        Errors on new entries do not shrink just because the fitted ones do.
        """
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

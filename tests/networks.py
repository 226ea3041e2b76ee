"""Planted Poisson networks with known groups, and default models of them."""

from functools import cache

import numpy as np
import pandas as pd
import xarray as xr

import fenxr


@cache
def network(sizes=(14, 8, 5, 3), seed=0, days=21):
    """Return counts and each node's group. Nodes vary tenfold in size, and weekends are quiet."""
    rng = np.random.default_rng(seed)
    groups = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    scale = 10 ** rng.random(len(groups))
    peaks = rng.uniform(2, 10, (len(sizes), len(sizes), 1))
    curves = 0.3 + np.exp(-((np.arange(12) - peaks) ** 2) / 4)
    curves *= 0.4 + np.eye(len(sizes))[..., None]
    rates = 0.2 * np.outer(scale, scale)[..., None] * curves[np.ix_(groups, groups)]
    dates = pd.date_range("2025-03-03", periods=days)
    level = np.where(dates.day_of_week >= 5, 0.5, 1) * rng.lognormal(0, 0.04, days)
    names = [f"n{i:02}" for i in range(len(groups))]
    coords = {"day": dates, "origin": names, "destination": names, "time": np.arange(12)}
    counts = rng.poisson(level[:, None, None, None] * rates).astype(float)
    return xr.DataArray(counts, coords, tuple(coords), "flows"), groups


def with_surge(flows, node, day, factor=3):
    touched = ((flows.origin == node) | (flows.destination == node)) & (flows.day == day)
    return flows.where(~touched, factor * flows)


@cache
def seen():
    return fenxr.holdout(network()[0], 0.3)


@cache
def model():
    return fenxr.fit(seen())

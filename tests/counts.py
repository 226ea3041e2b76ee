"""Counts drawn from planted rates, with two kinds of node that trade at different hours."""

from functools import cache

import numpy as np
import pandas as pd
import sparse
import xarray as xr

import fenxr
from tests.planted import DIMS


@cache
def rates(nodes=24, days=28, mean=0.04):
    rng, hours = np.random.default_rng(0), np.arange(12)
    size, home = rng.lognormal(0, 0.6, nodes), np.arange(nodes) % 2 == 0
    peaks = np.exp(-((hours - np.array([[3], [9]])) ** 2) / 3)
    outward = (home[:, None] & ~home)[..., None]
    curves = 0.15 + outward * peaks[0] + outward.swapaxes(0, 1) * peaks[1]
    edges = np.outer(size, size) * rng.gamma(2, 0.5, (nodes, nodes))
    level = rng.lognormal(0, 0.15, days) * np.where(np.arange(days) % 7 >= 5, 0.6, 1)
    values = level[:, None, None, None] * edges[..., None] * curves
    labels = pd.date_range("2025-03-03", periods=days), np.arange(nodes), np.arange(nodes), hours
    return xr.DataArray(mean * values / values.mean(), dict(zip(DIMS, labels, strict=True)), DIMS)


def drawn(truth, seed=1, shape=None):
    """Return Poisson counts, or with the `shape` of a gamma, negative binomial ones."""
    rng = np.random.default_rng(seed)
    means = truth.values * (1 if shape is None else rng.gamma(shape, 1 / shape, truth.shape))
    return truth.copy(data=rng.poisson(means).astype("f4"))


def as_sparse(flows):
    return flows.copy(data=sparse.COO.from_numpy(flows.values))


@cache
def model():
    return fenxr.fit(as_sparse(drawn(rates())))


def divergence(found, truth):
    """Return the nats a trip that are lost by expecting `found`."""
    return float((truth * np.log(truth / found) - truth + found).sum() / truth.sum())

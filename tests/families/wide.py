"""Flows whose edges differ in size by many orders of magnitude."""

import numpy as np
import pandas as pd
import xarray as xr


def wide(seed, days=3, slots=1, diagonal=1000, tail=1.5, nodes=30):
    """Return the flows, and the same with a fifth missing."""
    rng = np.random.default_rng(seed)
    size = rng.lognormal(0, 1, nodes)
    mean = 200 * np.outer(size, size) * rng.lognormal(0, tail, (nodes, nodes))
    mean += np.diag(1000 * diagonal * size)
    factors = rng.uniform(0.3, 1.7, slots) * np.linspace(0.9, 1.1, days).reshape(-1, 1, 1, 1)
    rates = mean[..., None] * factors * rng.lognormal(0, 0.05, (days, nodes, nodes, slots))
    coords = {"day": pd.date_range("2024-01-01", periods=days)}
    coords |= {"origin": range(nodes), "destination": range(nodes), "time": range(slots)}
    truth = xr.DataArray(rng.poisson(rates).astype(float), dims=list(coords), coords=coords)
    return truth, truth.where(rng.random(truth.shape) >= 0.2)


def over_the_mean(model, truth, seen):
    """Return the fill's error over that of each edge's mean curve."""
    scored = seen.isnull() & seen.notnull().any("day")
    fills = model.impute(seen), seen.mean("day")
    ours, theirs = (float(((fill - truth) ** 2).where(scored).mean()) for fill in fills)
    return np.sqrt(ours / theirs)

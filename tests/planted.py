"""A small labelled problem, and the paper's model at its ranks."""

import numpy as np
import pandas as pd
import xarray as xr

import fenxr

DIMS = ("day", "origin", "destination", "time")
NODES = list("abcdefg")


def planted(days=4, noise=0.05, missing=0.2, seed=0):
    """Return flows of 2 communities and 3 smooth curves, over 7 nodes and 12 hours."""
    rng = np.random.default_rng(seed)
    nodes = rng.random((len(NODES), 2)) ** 2 + np.eye(len(NODES), 2)
    curves = np.cos(np.outer(np.linspace(0, np.pi, 12), np.arange(3)))
    core = rng.standard_normal((days, 2, 2, 3))
    core[..., 0] += 3
    values = np.einsum("nabk,ia,jb,tk->nijt", core, nodes, nodes, curves)
    values += noise * rng.standard_normal(values.shape)
    values[rng.random(values.shape) < missing] = np.nan
    labels = pd.date_range("2025-03-03", periods=days), NODES, NODES, np.arange(12.0)
    coords = dict(zip(DIMS, labels, strict=True))
    return xr.DataArray(values, coords, DIMS, name="trips", attrs={"units": "people"})


def fit(flows, n_communities=2, n_basis=3, **options):
    return fenxr.fit(flows, n_communities, n_basis, **{"smoothing": 0.1, "plain": True, **options})


def assert_close(found, expected, atol=1e-8):
    xr.testing.assert_allclose(found, expected, rtol=0, atol=atol)


def assert_same_fit(found, expected, atol=1e-8):
    for name in ("membership", "curves", "core"):
        assert_close(getattr(found, name), getattr(expected, name), atol)

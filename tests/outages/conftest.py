import numpy as np
import pandas as pd
import pytest
import xarray as xr


@pytest.fixture(scope="session")
def network():
    """Return a maker of Poisson flows, hourly and busy from 6 to 22, from Monday 3 March 2025."""

    def make(days=28, nodes=6, rate=4.0, seed=0, change=None):
        labels = [f"s{n}" for n in range(nodes)]
        coords = {
            "day": pd.date_range("2025-03-03", periods=days),
            "origin": labels,
            "destination": labels,
            "time": pd.timedelta_range(0, periods=24, freq="1h"),
        }
        rates = np.zeros((days, nodes, nodes, 24))
        rates[..., 6:22] = rate
        if change:
            change(rates)
        counts = np.random.default_rng(seed).poisson(rates)
        return xr.DataArray(counts, coords, tuple(coords), name="flows")

    return make

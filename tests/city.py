"""A small city, and default models of it that are fitted once and shared."""

from functools import cache

import numpy as np

import fenxr


@cache
def _three_weeks():
    flows = fenxr.datasets.metro(12, 21, freq="2h", outages=False).compute().astype(float)
    flows.data.flags.writeable = False
    return flows


def truth():
    """Return the trips between 12 stations, in 12 slots of 14 days."""
    return _three_weeks().isel(day=slice(14))


def next_week():
    return _three_weeks().isel(day=slice(14, None))


def seen():
    return fenxr.holdout(truth(), 0.3)


def fit(flows, n_patterns=6, **options):
    """Fit the default model with little left to search for."""
    return fenxr.fit(flows, 4, 5, smoothing=0.0, n_patterns=n_patterns, **options)


@cache
def model(n_patterns=6):
    return fit(seen(), n_patterns)


def rmse(found, expected, where=True):
    squares = ((found - expected) ** 2).where(where, 0)
    return float(np.sqrt(squares.sum(skipna=False) / squares.where(where).count()))


def edge_average(flows):
    return (flows.sum(["day", "time"]) / flows.count(["day", "time"]).clip(1)).broadcast_like(flows)


def weekday_average(flows, days):
    """Return each edge's mean curve on weekdays or at weekends, for each of `days`."""
    weekend = (flows.day.dt.dayofweek >= 5).astype(int).rename("weekend")
    means = flows.groupby(weekend).sum() / flows.notnull().groupby(weekend).sum().clip(1)
    return means.sel(weekend=(days.dt.dayofweek >= 5).astype(int)).drop_vars("weekend")


def assert_near(found, expected, share):
    """Assert that two arrays differ by under this share of the size of the expected one."""
    assert rmse(found, expected) <= share * rmse(0 * expected, expected)

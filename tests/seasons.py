"""A small network whose days follow planted weekdays, drift, holidays and rain."""

from functools import cache

import numpy as np
import pandas as pd
import xarray as xr

import fenxr
from tests.planted import DIMS

DAYS = pd.date_range("2024-01-01", periods=140)
HOLIDAYS = dict.fromkeys(DAYS[[17, 45, 80, 101]], "Fair") | {DAYS[114]: "Parade"}
RAIN = pd.DataFrame({"rain": np.random.default_rng(1).gamma(0.5, 4, len(DAYS))}, DAYS)
RAIN_EFFECT = -0.03
#: The days that the model is fitted on.
SEEN = 112
FAMILIES = {
    "patterns": {"n_communities": 3, "n_basis": 3, "n_patterns": 4},
    "paper": {"n_communities": 4, "n_basis": 4, "smoothing": 0, "plain": True, "tol": 1e-3},
    "counts": {"likelihood": "poisson"},
}


@cache
def truth():
    rng, hours = np.random.default_rng(0), np.arange(8)
    size, home = rng.lognormal(0, 0.4, 6), np.arange(6) % 2 == 0
    peaks = np.exp(-((hours - np.array([[2], [6], [4]])) ** 2) / 2)
    out = (home[:, None] & ~home)[..., None]
    work, rest = 0.3 + 2 * out * peaks[0] + 2 * out.swapaxes(0, 1) * peaks[1], 0.2 + 0.5 * peaks[2]
    idle = (DAYS.day_of_week >= 5) | DAYS.isin(list(HOLIDAYS))
    logs = 0.004 * np.arange(len(DAYS)) + RAIN_EFFECT * RAIN["rain"].to_numpy()
    level = np.exp(logs + 0.02 * rng.standard_normal(len(DAYS)))
    shapes = np.where(idle[:, None, None, None], rest, work) * np.outer(size, size)[..., None]
    labels = DAYS, list("abcdef"), list("abcdef"), pd.to_timedelta(3 * hours, "h")
    coords = dict(zip(DIMS, labels, strict=True))
    return xr.DataArray(20 * level[:, None, None, None] * shapes, coords, DIMS, name="trips")


@cache
def flows():
    return truth().copy(data=np.random.default_rng(2).poisson(truth()).astype(float))


@cache
def model(family="patterns", told=True):
    conditions = {"holidays": HOLIDAYS, "covariates": RAIN} if told else {}
    return fenxr.fit(flows()[:SEEN], **FAMILIES[family], **conditions)


def miss(found):
    """Return the error against the planted rates, as a share of them."""
    found, rates = xr.align(found, truth().sel(day=found.day))
    return float(np.sqrt(((found - rates) ** 2).mean(skipna=False) / (rates**2).mean()))

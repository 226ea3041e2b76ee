"""Flows with hidden entries, and the fits and errors that several tables share."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

import fenxr
from benchmarks import data, peers
from benchmarks.reporting import timed

GAPS = {"random": 0.4, "edge-day": 0.4, "node-day": 0.19, "blackout": 0.125}


class Settings(NamedTuple):
    """Fixed choices for one data set. The peers' are the best of a few tried on random gaps."""

    ranks: tuple[int, int]  # communities and basis curves
    tucker_ranks: tuple[int, int, int, int]
    theta: int
    rho: float


SETTINGS = {
    "taxi": Settings((10, 6), (8, 25, 25, 10), 15, 1e-4),
    "bengaluru": Settings((20, 8), (4, 50, 50, 8), 15, 1e-4),
    "simulated": Settings((3, 3), (3, 4, 4, 4), 2, 1e-4),
}


class Score(NamedTuple):
    """Root mean squared error on the hidden entries, and the time that filling them took."""

    error: float
    seconds: float

    def __str__(self) -> str:
        return f"{self.error:.3f} ({self.seconds:.1f} s)"


@dataclass
class Case:
    """One data set with one kind of gap."""

    name: str
    gap: str
    truth: xr.DataArray

    @property
    def settings(self) -> Settings:
        return SETTINGS[self.name]

    @cached_property
    def seen(self) -> xr.DataArray:
        return fenxr.holdout(self.truth, GAPS[self.gap], kind=self.gap)

    @cached_property
    def default_fit(self) -> tuple[fenxr.FEN, float]:
        """The default model, and the seconds of its search and fit."""
        seen = self.seen
        return timed(lambda: fenxr.fit(seen))

    @cached_property
    def default(self) -> Score:
        model, seconds = self.default_fit
        filling = self._score(lambda seen: model.impute(seen).to_numpy())
        return Score(filling.error, seconds + filling.seconds)

    @cached_property
    def nuclear_norm(self) -> Score:
        return self.peer(peers.truncated_nuclear_norm, self.settings.theta, self.settings.rho)

    def peer(self, method: Callable[..., peers.Array], *args: object) -> Score:
        """Score a peer. The data are counts, so its negative fills are raised to 0."""
        return self._score(lambda seen: method(seen.to_numpy(), *args).clip(0))

    def variant(self, *args: Any, **options: Any) -> Score:
        """Score `fenxr.fit` with these arguments."""
        return self._score(lambda seen: fenxr.fit(seen, *args, **options).impute(seen).to_numpy())

    def _score(self, fill: Callable[[xr.DataArray], peers.Array]) -> Score:
        seen = self.seen
        filled, seconds = timed(lambda: fill(seen))
        return Score(hidden_error(filled, self.truth, seen), seconds)


def load(name: str) -> xr.DataArray:
    """Return a real set, or the small simulated city of a quick run."""
    if name in data.LOADERS:
        return data.LOADERS[name]()
    city = fenxr.datasets.metro(6, 11, freq="3h", outages=False).transpose(*data.DIMS)
    return city.compute().astype(np.float64).assign_attrs(credit="A simulated city, not real data")


def hidden_error(filled: peers.Array, truth: xr.DataArray, seen: xr.DataArray) -> float:
    """Return the root mean squared error of `filled` where `seen` has gaps."""
    return float(np.sqrt(np.mean((filled - truth.to_numpy())[seen.isnull().to_numpy()] ** 2)))


def weekend(flows: xr.DataArray) -> np.ndarray:
    return flows["day"].dt.dayofweek.to_numpy() >= 5

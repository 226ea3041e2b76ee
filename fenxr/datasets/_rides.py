"""The simulated bike share's rides, drawn one by one, so that empty edges cost nothing."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from fenxr.datasets._city import Floats, Stream, build_city, generator
from fenxr.datasets._trips import VOLUMES, slot_shares

Whole = NDArray[np.int64]

_MINUTES = 24 * 60
_SCALE = 0.25  # docks stand closer than a metro's stations
_DECAY_KM = 1.0
_SIDE = 12  # districts across the city
_LATE = 0.04  # of the stations open after the first day
_RAIN = 0.2  # of the days
# For each purpose: the chance that nobody else joins a party, and that it returns to its start.
_ALONE = np.array([0.99, 0.99, 0.93, 0.7])
_ROUND = np.array([0.0, 0.0, 0.02, 0.12])


def dock_positions(n_stations: int, seed: int) -> NDArray[np.complex128]:
    return build_city(n_stations, seed).position * _SCALE


def draw_rides(n_stations: int, n_days: int, n_trips: int, seed: int) -> Iterator[Whole]:
    """Yield each day's (3, trip) origins, destinations and minutes since midnight."""
    city, rng = build_city(n_stations, seed), generator(seed, Stream.DOCKS)
    size = city.mass * rng.lognormal(0, 0.8, n_stations)
    late = rng.permutation(n_stations) < int(_LATE * n_stations)
    opens = late * rng.integers(n_days, size=n_stations)
    pulls = np.array([city.homes, city.jobs, np.ones(n_stations), city.leisure]) * size

    days, rng = np.arange(n_days), generator(seed, Stream.WEATHER)
    season = 1 - 0.4 * np.cos(2 * np.pi * (days - 14) / 365)
    rain = (rng.random(n_days) < _RAIN) * rng.uniform(0.3, 1.2, n_days)
    # Rain keeps more people from an outing than from work.
    volumes = VOLUMES[days % 7] * np.exp(-np.outer(rain, [0.6, 0.6, 1.0, 1.6]))
    volumes *= (season * rng.lognormal(0, 0.08, n_days))[:, None]
    totals = rng.multinomial(n_trips, volumes.ravel() / volumes.sum()).reshape(volumes.shape)

    districts = _Districts(dock_positions(n_stations, seed))
    clocks = slot_shares(np.linspace(0, 24, _MINUTES + 1))
    for day, counts in enumerate(totals):
        rng = generator(seed, Stream.COUNTS, day)
        sends = pulls * (opens <= day) * rng.lognormal(0, 0.1, n_stations)
        rides = []
        for purpose, (count, receives) in enumerate(zip(counts, sends[[1, 0, 2, 3]], strict=True)):
            parties = rng.geometric(_ALONE[purpose], count)
            parties = parties[: np.searchsorted(parties.cumsum(), count) + 1]
            origin, destination = districts.draw(sends[purpose], receives, len(parties), rng)
            destination = np.where(rng.random(len(parties)) < _ROUND[purpose], origin, destination)
            minute = rng.choice(_MINUTES, len(parties), p=clocks[int(day % 7 >= 5)][purpose])
            rides.append(np.repeat([origin, destination, minute], parties, axis=1)[:, :count])
        yield np.hstack(rides)


class _Districts:
    """Draws pairs with chances in proportion to sends * receives * exp(-distance / decay).

    A pair of districts is proposed as if its stations were as near as any could be, and a pair of
    its stations is then accepted by their true distance.
    """

    def __init__(self, position: NDArray[np.complex128]) -> None:
        points = np.array([position.real, position.imag])
        width = np.ptp(points) / _SIDE * 1.001
        squares = ((points - points.min()) // width).astype(int)
        squares, self.district = np.unique(squares, axis=1, return_inverse=True)
        apart = np.maximum(np.abs(squares[:, :, None] - squares[:, None]) - 1, 0)
        self.nearest, self.position = width * np.hypot(*apart), position
        self.order = np.argsort(self.district, kind="stable")

    def draw(self, sends: Floats, receives: Floats, count: int, rng: np.random.Generator) -> Whole:
        sums = [np.bincount(self.district, weights) for weights in (sends, receives)]
        chances = (np.outer(*sums) * np.exp(-self.nearest / _DECAY_KM)).ravel()
        found = np.empty((2, 0), np.int64)
        while (wanted := count - found.shape[1]) > 0:
            drawn = rng.multinomial(3 * wanted + 32, chances / chances.sum())
            pairs = np.repeat(np.arange(len(drawn)), drawn)
            ends = []
            for weights, total, own in zip(
                (sends, receives), sums, np.divmod(pairs, len(self.nearest)), strict=True
            ):
                at = total.cumsum()[own] - total[own] * rng.random(len(own))
                ends.append(self.order[np.searchsorted(weights[self.order].cumsum()[:-1], at)])
            further = np.abs(np.subtract(*self.position[ends])) - self.nearest.ravel()[pairs]
            kept = (rng.exponential(_DECAY_KM, len(pairs)) > further) & np.not_equal(*ends)
            found = np.hstack([found, np.array(ends)[:, rng.permutation(np.flatnonzero(kept))]])
        return found[:, :count]

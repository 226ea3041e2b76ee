"""One block of the simulated city's counts, drawn without reference to any other block."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from fenxr.datasets._city import City, Floats, Stream, build_city, decay, generator

FIRST_DAY = np.datetime64("2025-01-06")  # a Monday

# Trips have four purposes: to work, back home, errands and leisure.
# Each purpose's departures are a sum of bells: (weight, hour, width in hours).
_WEEKDAY_BELLS = (
    ((0.8, 8.4, 0.9), (0.2, 9.8, 1.4)),
    ((0.75, 17.9, 1.0), (0.25, 19.6, 1.5)),
    ((0.45, 10.5, 2.3), (0.55, 16.0, 2.8)),
    ((0.3, 13.0, 1.5), (0.7, 20.0, 1.6)),
)
_WEEKEND_BELLS = (
    ((1.0, 9.6, 1.5),),
    ((1.0, 17.4, 2.0),),
    ((0.5, 12.0, 2.2), (0.5, 16.5, 2.5)),
    ((0.5, 14.0, 2.2), (0.5, 19.5, 1.9)),
)
# Volume of each purpose, Monday to Sunday.
VOLUMES = np.array(
    [
        [0.31, 0.31, 0.28, 0.07],
        [0.32, 0.32, 0.28, 0.08],
        [0.32, 0.32, 0.28, 0.09],
        [0.31, 0.31, 0.29, 0.10],
        [0.28, 0.27, 0.30, 0.15],
        [0.08, 0.08, 0.30, 0.26],
        [0.03, 0.03, 0.26, 0.22],
    ]
)
_CLOSURE_CHANCE = 0.01  # for each station and day


def draw_block(
    days: NDArray[np.int64],
    origins: NDArray[np.int64],
    *,
    n_stations: int,
    n_slots: int,
    outages: bool,
    seed: int,
) -> NDArray[np.float32]:
    """Return (day, origin, destination, time) counts for the numbered days and origins."""
    demand = _demand(build_city(n_stations, seed), origins, seed)
    edges = np.linspace(0, 24, n_slots + 1)
    weekday, weekend = slot_shares(edges)
    block = np.zeros((len(days), len(origins), n_stations, n_slots), np.float32)
    for day, counts in zip(days.tolist(), block, strict=True):
        rng = generator(seed, Stream.DAY, day)
        volumes = VOLUMES[day % 7] * rng.lognormal(0, 0.07) * rng.lognormal(0, 0.03, 4)
        bustle = rng.lognormal(0, 0.05, n_stations)
        expected = demand * volumes[:, None, None] * np.outer(bustle[origins], bustle)
        _add_counts(
            counts.reshape(-1, n_slots),
            expected.reshape(len(expected), -1),
            weekday if day % 7 < 5 else weekend,
            generator(seed, Stream.COUNTS, day, int(origins[0])),
        )
        if outages:
            _hide_outages(counts, day, origins, edges, seed)
    return block


def _demand(city: City, origins: NDArray[np.int64], seed: int) -> Floats:
    """Return the (purpose, origin, destination) trips of a day with unit volumes."""
    n_stations = len(city.mass)
    affinity = [generator(seed, Stream.PAIRS, i).lognormal(0, 0.15, n_stations) for i in origins]
    gravity = np.outer(city.mass[origins], city.mass) * decay(city.position[origins], city.position)
    purposes = [
        np.outer(city.homes[origins], city.jobs),
        np.outer(city.jobs[origins], city.homes),
        np.ones_like(gravity),
        np.outer(city.leisure[origins], city.leisure),
    ]
    return np.stack(purposes) * (gravity * np.stack(affinity))


def slot_shares(edges: Floats) -> tuple[Floats, Floats]:
    """Return the `_profiles` of a weekday, and of a weekend."""
    return _profiles(_WEEKDAY_BELLS, edges), _profiles(_WEEKEND_BELLS, edges)


def _profiles(bells: tuple[tuple[tuple[float, float, float], ...], ...], edges: Floats) -> Floats:
    """Return the (purpose, time) share of trips in each slot between `edges`, in hours."""
    cumulative = [sum(w * ndtr((edges - hour) / width) for w, hour, width in b) for b in bells]
    shares = np.diff(np.array(cumulative), axis=1)
    return shares / shares.sum(axis=1, keepdims=True)


def _add_counts(
    counts: NDArray[np.float32], expected: Floats, profiles: Floats, rng: np.random.Generator
) -> None:
    """Add to `counts` (edge, time) Poisson draws with means ``expected.T @ profiles``."""
    if expected.sum() > 0.5 * counts.size:
        counts += rng.poisson(np.einsum("pe,pt->et", expected, profiles))
        return
    # With fewer trips than entries it is cheaper to draw each edge's total and give every trip
    # a slot. The distribution is the same.
    n_edges, n_slots = counts.shape
    for totals, shares in zip(rng.poisson(expected), profiles, strict=True):
        starts = np.repeat(np.arange(n_edges) * n_slots, totals)
        slots = np.repeat(np.arange(n_slots), rng.multinomial(len(starts), shares))
        rng.shuffle(slots)
        np.add.at(counts.reshape(-1), starts + slots, np.float32(1))


def _hide_outages(
    counts: NDArray[np.float32], day: int, origins: NDArray[np.int64], edges: Floats, seed: int
) -> None:
    """Put NaN in one day's (origin, destination, time) counts where nothing was recorded."""
    luck: Floats = generator(seed, Stream.CLOSURES, day).random(size=counts.shape[1:2])
    closed = np.less(luck, _CLOSURE_CHANCE)
    counts[closed[origins]] = np.nan
    counts[:, closed] = np.nan
    rng = generator(seed, Stream.BLACKOUT, day // 7)
    if day % 7 == rng.integers(7):
        start = rng.integers(6, 20)
        stop = start + rng.integers(2, 4)
        counts[:, :, (edges[1:] > start + 1e-9) & (edges[:-1] < stop - 1e-9)] = np.nan

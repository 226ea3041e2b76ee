"""The fixed part of the simulated city: its stations, their zones and their names."""

from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

ZONES = ("hub", "business", "residential")

_TRIPS_PER_STATION = 8_000  # on a weekday; about what Bengaluru's metro carries
_DECAY_KM = 9.0

_STEMS = (
    "Alder Amber Ash Aspen Barley Birch Bram Briar Cedar Clay Clover Copper Crane Dun Elder Elm "
    "Fal Fern Flint Fox Glen Hazel Heron Holly Iron Ivy Lark Linden Maple Marl Mill Oak Otter "
    "Pine Raven Reed Rowan Thorn Willow Wren"
)
_ENDINGS = (
    "bank bourne bridge brook bury combe croft dale field ford gate haven holm hurst mere mont "
    "stead vale wick worth"
)
_PLACES = "Park Cross Square Market Road Green Hill Quay Gardens Lane Common North East South West"


class Stream(IntEnum):
    """What a random stream is for."""

    STATIONS = 0
    NAMES = 1
    PAIRS = 2
    DAY = 3
    COUNTS = 4
    CLOSURES = 5
    BLACKOUT = 6
    DOCKS = 7
    WEATHER = 8


def generator(seed: int, stream: Stream, *position: int) -> np.random.Generator:
    """Return a stream that any worker can recreate without drawing the ones before it."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(int(stream), *position)))


@dataclass(frozen=True)
class City:
    """One value a station in each field, so that a large city stays small."""

    zone: NDArray[np.int64]  # index into ZONES
    position: NDArray[np.complex128]  # x + iy, in km
    mass: Floats  # two masses times `decay` are the pair's trips on a weekday
    homes: Floats  # relative number of commuters who live here
    jobs: Floats  # and who work here
    leisure: Floats  # relative pull of evenings out and weekends


def decay(origins: NDArray[np.complex128], destinations: NDArray[np.complex128]) -> Floats:
    """Return the (origin, destination) willingness to travel between positions."""
    distance = np.abs(origins[:, None] - destinations)
    # A few riders leave by the station where they entered.
    return np.where(distance > 0, np.exp(-distance / _DECAY_KM), 0.05)


@lru_cache(maxsize=4)
def build_city(n_stations: int, seed: int) -> City:
    """Lay out a city: hubs and business near the centre, homes around them."""
    rng = generator(seed, Stream.STATIONS)
    # Zones and sizes go by rank, so that a small city has the whole range of both.
    rank = rng.permutation(n_stations)
    n_hubs, n_business = max(1, n_stations // 10), max(1, n_stations // 4)
    zone = (rank >= n_hubs).astype(np.int64) + (rank >= n_hubs + n_business)
    standing = rank / n_stations + rng.normal(0, 0.15, n_stations)
    size = 7.0 ** -np.linspace(0, 1, n_stations)[standing.argsort().argsort()]

    inner, outer = np.array([[0.0, 0.5], [0.1, 0.6], [0.3, 1.0]])[zone].T
    radius = 5.0 * n_stations**0.25 * np.sqrt(rng.uniform(inner**2, outer**2))
    position = radius * np.exp(2j * np.pi * rng.random(n_stations))

    # A sample of destinations is enough to set the level, and keeps this linear in the size.
    sample = slice(None, None, 1 + n_stations // 128)
    reach = decay(position, position[sample]) @ size[sample] * size.sum() / size[sample].sum()
    mass = size / np.sqrt(reach)
    trips = mass @ decay(position, position[sample]) @ mass[sample]
    trips *= mass.sum() / mass[sample].sum()
    mass *= np.sqrt(_TRIPS_PER_STATION * n_stations / trips)

    by_zone = np.array([[1.0, 0.25, 1.7], [1.2, 2.0, 0.25], [1.6, 1.0, 0.7]])
    homes, jobs, leisure = by_zone[:, zone] * rng.lognormal(0, 0.2, (3, n_stations))
    return City(zone, position, mass, homes, jobs, leisure)


def station_names(n_stations: int, seed: int) -> list[str]:
    """Return distinct invented names in alphabetical order, as short as their number allows."""
    rng = generator(seed, Stream.NAMES)
    towns = [stem + ending for stem in _STEMS.split() for ending in _ENDINGS.split()]
    pool = towns if n_stations <= len(towns) else towns + _qualified(towns)
    while len(pool) < n_stations:
        pool = towns + _qualified(pool)
    return sorted(pool[i] for i in rng.choice(len(pool), n_stations, replace=False))


def _qualified(names: list[str]) -> list[str]:
    return [f"{name} {place}" for name in names for place in _PLACES.split()]

"""The simulated bike share as sparse, labelled flows, or as a table of trips."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from fenxr.datasets._city import ZONES, station_names
from fenxr.datasets._labels import labelled, slot_starts
from fenxr.datasets._rides import dock_positions, draw_rides
from fenxr.datasets._trips import FIRST_DAY
from fenxr.numerics.checks import whole_number


def bikeshare(
    n_stations: int = 200,
    n_days: int = 28,
    n_trips: int = 50_000,
    *,
    freq: str = "1h",
    seed: int = 0,
) -> xr.DataArray:
    """Simulate the trips of a bike share in an invented city, as sparse flows.

    The city and its rhythms are those of `metro`, with stations closer together and far more
    unequal in size. Trips fall off with distance, follow the seasons, and are fewer on the fifth
    of days that are wet. One station in 25 opens late. Some people ride in groups, and some return
    to where they began. Time and memory grow with the trips, not with the number of cells.

    Parameters
    ----------
    n_stations : int
        Number of stations, 3 or more.
    n_days : int
        Number of days from Monday 6 January 2025.
    n_trips : int
        Number of trips on all days together.
    freq : str
        Length of a time slot, such as ``"15min"``: whole minutes that divide a day. The trips are
        the same whatever it is.
    seed : int
        Seed of all randomness.

    Returns
    -------
    xarray.DataArray
        float32 trips over (day, origin, destination, time) in a ``sparse.COO``, with the
        coordinates of `metro`. Every cell is observed: a station that has yet to open has zeros.

    Examples
    --------
    >>> from fenxr.datasets import bikeshare
    >>> flows = bikeshare(n_stations=100, n_days=7, n_trips=5000)
    >>> dict(flows.sizes)
    {'day': 7, 'origin': 100, 'destination': 100, 'time': 24}
    >>> int(flows.data.data.sum())
    5000
    """
    import sparse  # slow to import, since it brings Numba

    n_stations = whole_number("n_stations", n_stations, len(ZONES))
    n_days, n_trips = whole_number("n_days", n_days), whole_number("n_trips", n_trips)
    seed, time = whole_number("seed", seed, 0), slot_starts(freq)
    shape = n_stations, n_stations, len(time)
    where, values, end = np.empty((4, n_trips), np.intp), np.empty(n_trips, np.float32), 0
    for day, (*ends, minute) in enumerate(draw_rides(n_stations, n_days, n_trips, seed)):
        keys = np.ravel_multi_index((*ends, minute * len(time) // (24 * 60)), shape)
        keys, counts = np.unique(keys, return_counts=True)
        own = slice(end, end := end + len(keys))
        where[0, own], where[1:, own], values[own] = day, np.unravel_index(keys, shape), counts
    cells = sparse.COO(
        where[:, :end], values[:end], (n_days, *shape), has_duplicates=False, sorted=True
    )
    flows = labelled(cells, time, dock_positions(n_stations, seed), seed)
    return flows.assign_attrs(
        title="Simulated bike-share trips in an invented city",
        source="simulated by fenxr.datasets.bikeshare",
    )


def trip_tables(
    n_stations: int, n_days: int, n_trips: int, seed: int = 0
) -> Iterator[pd.DataFrame]:
    """Yield the trips of `bikeshare`, a day at a time, with one row for each."""
    names = pd.CategoricalDtype(station_names(n_stations, seed))
    for day, (*ends, minute) in enumerate(draw_rides(n_stations, n_days, n_trips, seed)):
        origin, destination = (pd.Categorical.from_codes(end, dtype=names) for end in ends)
        time = (FIRST_DAY + day + minute.astype("m8[m]")).astype("M8[s]")
        table = pd.DataFrame({"origin": origin, "destination": destination, "time": time})
        yield table.sort_values("time", kind="stable", ignore_index=True)

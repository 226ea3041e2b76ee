"""The simulated city as a lazy, labelled array."""

from functools import partial

import dask.array as da
import numpy as np
import xarray as xr

from fenxr.datasets._city import ZONES, build_city
from fenxr.datasets._labels import labelled, slot_starts
from fenxr.datasets._trips import draw_block
from fenxr.numerics.checks import whole_number

_CHUNK_ENTRIES = 2**22


def metro(
    n_stations: int = 40,
    n_days: int = 28,
    *,
    freq: str = "1h",
    outages: bool = True,
    seed: int = 0,
) -> xr.DataArray:
    """Simulate the trips between the metro stations of an invented city, lazily.

    Commuters leave residential stations for business ones in the morning and return in the
    evening; weekends are quieter and peak in the afternoon. Stations vary about tenfold in size
    and average some 8,000 trips on a weekday. Trips fall off with distance, and every day, station
    and pair has a small peculiarity of its own. Counts are Poisson.

    Parameters
    ----------
    n_stations : int
        Number of stations, 3 or more.
    n_days : int
        Number of days from Monday 6 January 2025. More days leave the earlier ones unchanged.
    freq : str
        Length of a time slot, such as ``"15min"``: whole minutes that divide a day.
    outages : bool
        Whether to put NaN on about 1% of station-days, and on all edges for two or three hours
        once a week. The other entries are the same either way.
    seed : int
        Seed of all randomness.

    Returns
    -------
    xarray.DataArray
        Dask-backed float32 trips over (day, origin, destination, time), with ``time`` the slot's
        start since midnight. ``origin_zone`` is "hub", "business" or "residential", ``origin_x``
        and ``origin_y`` are in km, and likewise for destinations. A chunk has at most 2**22
        entries: a power of two of whole days, or, where one day is larger, a strip of its origins.

    Examples
    --------
    >>> from fenxr.datasets import metro
    >>> flows = metro(n_stations=12, n_days=7)
    >>> dict(flows.sizes)
    {'day': 7, 'origin': 12, 'destination': 12, 'time': 24}
    >>> homes = flows.sel(origin=flows["origin_zone"] == "residential")
    >>> int(homes.sum(["day", "origin", "destination"]).argmax("time"))  # the busiest hour
    8
    """
    n_stations = whole_number("n_stations", n_stations, len(ZONES))
    n_days = whole_number("n_days", n_days)
    seed = whole_number("seed", seed, 0)
    time = slot_starts(freq)
    n_slots = len(time)

    rows = max(1, _CHUNK_ENTRIES // (n_stations * n_slots))
    days = 2 ** (max(1, rows // n_stations).bit_length() - 1)
    # Tasks carry these four numbers and rebuild the city, which keeps the graph small.
    counts = da.blockwise(
        partial(draw_block, n_stations=n_stations, n_slots=n_slots, outages=outages, seed=seed),
        "nijt",
        da.arange(n_days, chunks=days),
        "n",
        da.arange(n_stations, chunks=rows),
        "i",
        new_axes={"j": n_stations, "t": n_slots},
        meta=np.empty((0, 0, 0, 0), np.float32),
        align_arrays=False,
        token="metro",
    )

    flows = labelled(counts, time, build_city(n_stations, seed).position, seed)
    return flows.assign_attrs(
        title="Simulated metro trips in an invented city",
        source="simulated by fenxr.datasets.metro",
    )

"""The simulated city as a lazy, labelled array."""

from functools import partial

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from fenxr.datasets._city import ZONES, build_city, station_names
from fenxr.datasets._trips import FIRST_DAY, draw_block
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
    time = np.arange(0, 24 * 60, _minutes(freq)).astype("timedelta64[m]")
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

    city = build_city(n_stations, seed)
    # Objects, not fixed-width strings, which Zarr 3 has no stable format for.
    names = np.array(station_names(n_stations, seed), dtype=object)
    coords: dict[str, object] = {
        "day": (FIRST_DAY + np.arange(n_days)).astype("datetime64[ns]"),
        "time": time.astype("timedelta64[ns]"),
    }
    for end in ("origin", "destination"):
        coords[end] = names
        coords[f"{end}_zone"] = (end, np.array(ZONES, dtype=object)[city.zone])
        coords[f"{end}_x"] = (end, city.position.real.copy(), {"units": "km"})
        coords[f"{end}_y"] = (end, city.position.imag.copy(), {"units": "km"})
    return xr.DataArray(
        counts,
        dims=("day", "origin", "destination", "time"),
        coords=coords,
        name="flows",
        attrs={
            "title": "Simulated metro trips in an invented city",
            "source": "simulated by fenxr.datasets.metro",
            "units": "trips",
            "seed": seed,
        },
    )


def _minutes(freq: str) -> int:
    """Return the length of a slot in minutes."""
    remedy = "Use whole minutes that divide a day, such as '15min' or '1h'."
    try:
        minutes = pd.Timedelta(freq) / pd.Timedelta(minutes=1)
    except (TypeError, ValueError) as error:
        raise ValueError(f"freq={freq!r} is not a length of time. {remedy}") from error
    if not minutes >= 1 or minutes % 1 or 24 * 60 % minutes:
        raise ValueError(f"freq={freq!r} does not cut a day into equal slots. {remedy}")
    return int(minutes)

"""The labels that the simulated city's flows have, whatever carries them."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from fenxr.datasets._city import ZONES, build_city, station_names
from fenxr.datasets._trips import FIRST_DAY


def labelled(
    counts: Any, time: NDArray[np.timedelta64], position: NDArray[np.complex128], seed: int
) -> xr.DataArray:
    """Label (day, origin, destination, time) counts between stations at these positions."""
    n_days, n_stations = counts.shape[:2]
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
        coords[f"{end}_x"] = (end, position.real.copy(), {"units": "km"})
        coords[f"{end}_y"] = (end, position.imag.copy(), {"units": "km"})
    dims = "day", "origin", "destination", "time"
    return xr.DataArray(counts, coords, dims, "flows", {"units": "trips", "seed": seed})


def slot_starts(freq: str) -> NDArray[np.timedelta64]:
    """Return each slot's start since midnight."""
    remedy = "Use whole minutes that divide a day, such as '15min' or '1h'."
    try:
        minutes = pd.Timedelta(freq) / pd.Timedelta(minutes=1)
    except (TypeError, ValueError) as error:
        raise ValueError(f"freq={freq!r} is not a length of time. {remedy}") from error
    if not minutes >= 1 or minutes % 1 or 24 * 60 % minutes:
        raise ValueError(f"freq={freq!r} does not cut a day into equal slots. {remedy}")
    return np.arange(0, 24 * 60, int(minutes)).astype("timedelta64[m]")

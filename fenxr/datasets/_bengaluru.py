"""Real hourly trips between the stations of Bengaluru's metro."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

_FILE = "stationpair-hourly.parquet"
_URL = (
    "https://raw.githubusercontent.com/kdqed/bmrcl-ridership-hourly/"
    f"0bb0b9ff33983a02f140a5e237afd5cd67e99f30/data/{_FILE}"
)
_SHA256 = "85bc2c8efc1b030580937d58476bde35fea387583df39ff299ab2604fd754959"
_COLUMNS = ["Date", "Hour", "Origin Station", "Destination Station", "Ridership"]


def bengaluru() -> xr.DataArray:
    """Load hourly trips between Bengaluru's 83 metro stations, 1 to 18 August 2025.

    Reads ``stationpair-hourly.parquet`` from the folder named by the environment variable
    ``FENXR_DATA_DIR`` if it is there. Otherwise the file (2 MB) is downloaded once to the user's
    cache, and checked against its SHA-256.

    Returns
    -------
    xarray.DataArray
        float32 trips over (day, origin, destination, time), in memory, with stations in sorted
        order and ``time`` the hour's start since midnight.

    Raises
    ------
    OSError
        If the file cannot be downloaded or read. The message says where to put it.

    Notes
    -----
    The source leaves out rows without trips, and they are 0 here. So are the 15 stations that
    opened on 11 August, before that day. Fridays 8 and 15 August are far quieter than other
    weekdays.

    The data is from the operator, BMRCL, compiled by Vivek Matthew, under the Open Database
    License 1.0. Show ``attrs["credit"]`` wherever the data or a picture of it is shown.

    Examples
    --------
    >>> from fenxr.datasets import bengaluru
    >>> flows = bengaluru()  # doctest: +SKIP
    >>> dict(flows.sizes)  # doctest: +SKIP
    {'day': 18, 'origin': 83, 'destination': 83, 'time': 24}
    """
    path = bengaluru_file()
    try:
        rows = pd.read_parquet(path, columns=_COLUMNS)
    except (OSError, ValueError) as error:
        raise OSError(
            f"{path} is damaged or is not the Bengaluru table. Replace it with {_URL}."
        ) from error
    day, days = pd.factorize(rows["Date"], sort=True)
    ends = pd.concat([rows["Origin Station"], rows["Destination Station"]])
    station, stations = pd.factorize(ends, sort=True)
    origin, destination = station.reshape(2, -1)
    counts = np.zeros((len(days), len(stations), len(stations), 24), np.float32)
    np.add.at(
        counts,
        (day, origin, destination, rows["Hour"].to_numpy()),
        rows["Ridership"].to_numpy(np.float32),
    )
    names = np.array(stations, dtype=object)
    return xr.DataArray(
        counts,
        dims=("day", "origin", "destination", "time"),
        coords={
            "day": pd.to_datetime(days).to_numpy("datetime64[ns]"),
            "origin": names,
            "destination": names,
            "time": np.arange(24).astype("timedelta64[h]").astype("timedelta64[ns]"),
        },
        name="flows",
        attrs={
            "title": "Hourly trips between Bengaluru's metro stations",
            "units": "trips",
            "credit": (
                "Data from BMRCL, compiled by Vivek Matthew (Vonter/bmrcl-ridership-hourly), "
                "ODbL 1.0"
            ),
            "licence": "Open Database License (ODbL) 1.0; some contents are BMRCL's copyright",
            "source": _URL,
        },
    )


def bengaluru_file() -> Path:
    """Return the path of the raw records behind `bengaluru`, for `fenxr.from_records`.

    The Parquet file is found or downloaded as for `bengaluru`, and has the same credit and licence.
    Its columns are Date, Hour, Origin Station, Destination Station and Ridership.

    Raises
    ------
    OSError
        If the file cannot be downloaded. The message says where to put it.

    Examples
    --------
    >>> from fenxr.datasets import bengaluru_file
    >>> bengaluru_file().name  # doctest: +SKIP
    'stationpair-hourly.parquet'
    """
    folder = os.environ.get("FENXR_DATA_DIR")
    local = Path(folder).expanduser() / _FILE if folder else None
    if local and local.is_file():
        return local

    import pooch  # Slow to import, and only a download needs it.

    cache = Path(pooch.os_cache("fenxr"))
    place = local or f"{cache / _FILE}, or in a folder named by FENXR_DATA_DIR"
    remedy = f"Fetch {_URL} some other way and put it at {place}."
    try:
        return Path(pooch.retrieve(_URL, f"sha256:{_SHA256}", fname=_FILE, path=cache))
    except OSError as error:
        raise OSError(
            f"Could not download the Bengaluru data ({type(error).__name__}). {remedy}"
        ) from error
    except ValueError as error:
        raise OSError(
            f"The downloaded Bengaluru data has the wrong checksum and was discarded. {remedy}"
        ) from error

"""What it costs to keep stations' names and positions, and to put trips in zones.

Run `python benchmarks/station_columns.py`. It prints the least CPU time of three loads of a CSV
file with a million trips, laid out as bike-share systems publish them.
"""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

import fenxr

ROWS, STATIONS = 10**6, 300


def trips(late: bool) -> pd.DataFrame:
    """If `late`, one station opens in the last row."""
    rng = np.random.default_rng(0)
    places = rng.uniform([41.8, -87.8], [42.0, -87.6], (STATIONS + 1, 2))
    seconds = np.sort(rng.integers(0, 3 * 86400, ROWS)).astype("m8[s]")
    frame = pd.DataFrame({"ride_id": rng.integers(0, 2**62, ROWS)})
    frame["started_at"] = np.datetime64("2024-03-04") + seconds
    for end in ("start", "end"):
        at = rng.integers(0, STATIONS, ROWS)
        at[-1] = STATIONS if late else 0
        frame[f"{end}_station_name"] = "Main St & " + pd.Series(at).astype(str) + " Ave"
        frame[f"{end}_station_id"] = at
        frame[[f"{end}_lat", f"{end}_lng"]] = rng.normal(places[at], 1e-4).round(6)
    return frame


def seconds(path: Path, **arguments: object) -> float:
    times = []
    for _ in range(3):
        start = time.process_time()
        fenxr.from_records(path, **arguments)
        times.append(time.process_time() - start)
    return min(times)


if __name__ == "__main__":
    import geopandas
    import shapely

    south, west = np.mgrid[41.79:42.01:0.02, -87.81:-87.59:0.02].reshape(2, -1)
    discs = shapely.buffer(shapely.points(west, south), 0.015, quad_segs=64)
    with tempfile.TemporaryDirectory() as folder:
        for late in (True, False):
            pa.csv.write_csv(pa.table(trips(late)), path := Path(folder, "trips.csv"))
            print(f"a station opens in the last row: {late}")
            print(f"  stations=False   {seconds(path, stations=False):.2f} s")
            print(f"  with stations    {seconds(path):.2f} s")
        zones = geopandas.GeoDataFrame(geometry=discs, crs=4326)
        print(f"  {len(zones)} polygons     {seconds(path, zones=zones):.2f} s")
        print(f"  h3:7             {seconds(path, zones='h3:7'):.2f} s")

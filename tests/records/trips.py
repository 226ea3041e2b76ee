"""A few trips, and a plain view of flows to compare with what is expected."""

import io
import zipfile

import numpy as np
import pandas as pd

HEADER = "origin,destination,time"
ROWS = [
    ("Elm", "Oak", "2017-03-30 08:10:00"),
    ("Elm", "Oak", "2017-03-30 08:50:00"),
    ("Oak", "NA", "2017-03-30 17:05:00"),
    ("NA", "Elm", "2017-03-31 23:59:00"),
]
LINES = [",".join(row) for row in ROWS]
CLEAN = "\n".join([HEADER, *LINES]) + "\n"
CELLS = {
    ("Elm", "Oak", "2017-03-30 08:00"): 2,
    ("Oak", "NA", "2017-03-30 17:00"): 1,
    ("NA", "Elm", "2017-03-31 23:00"): 1,
}


def frame():
    return pd.DataFrame(ROWS, columns=HEADER.split(",")).astype({"time": "M8[us]"})


def zipped(members, method=zipfile.ZIP_DEFLATED, level=None):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", method, compresslevel=level) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def cells(flows):
    """Return the entries that are neither 0 nor NaN, by origin, destination and slot's start."""
    values, nodes = flows.to_numpy(), flows.indexes["origin"].tolist()
    days, times = flows.indexes["day"], flows.indexes["time"]
    return {
        (nodes[o], nodes[d], f"{days[day] + times[time]:%Y-%m-%d %H:%M}"): values[day, o, d, time]
        for day, o, d, time in np.argwhere(np.nan_to_num(values))
    }

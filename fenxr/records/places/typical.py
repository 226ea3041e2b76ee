"""One name and position for each node, from many rows that do not quite agree."""

from __future__ import annotations

import pandas as pd

from fenxr.labels.descriptions import FIELDS
from fenxr.records.places.points import on_globe

# Fixes scatter and do not repeat, so a position in this share of the rows is the dock's own.
_DOCKED = 0.25


def typical(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the commonest name of each `node`, and its dock's position or else the median."""
    rows = rows.reindex(columns=["node", *FIELDS])
    names = _commonest(rows[["node", "name"]].dropna())["name"]
    points = rows.loc[on_globe(rows["lat"], rows["lon"]), ["node", "lat", "lon"]]
    groups, usual = points.groupby("node"), _commonest(points)
    middle = groups.median().round(6)
    docked = (usual["count"] > 1) & (usual["count"] >= _DOCKED * groups.size())
    # Some operators round the fixes of loose bicycles to a kilometre, and those repeat too.
    rounded = (usual[["lat", "lon"]].round(2) == usual[["lat", "lon"]]).all(axis=1)
    middle.update(usual.loc[docked & ~rounded, ["lat", "lon"]])
    return pd.concat([names, middle], axis=1)


def _commonest(rows: pd.DataFrame) -> pd.DataFrame:
    """Ties go by value, so the order of the rows does not matter."""
    counted = rows.groupby(list(rows)).size().rename("count").reset_index()
    counted = counted.sort_values("count", ascending=False, kind="stable")
    return counted.drop_duplicates("node").set_index("node").sort_index()

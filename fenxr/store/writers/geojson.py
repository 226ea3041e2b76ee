"""Nodes and edges as one FeatureCollection of RFC 7946."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator
from itertools import chain
from typing import IO, Any

import numpy as np
import pandas as pd

from fenxr.numerics.passes import Array
from fenxr.store.writers.network import warn_of_unplaced

Feature = dict[str, Any]
# A decimetre, which the standard suggests.
_DECIMALS = 6


def write_geojson(
    places: pd.DataFrame, groups: pd.DataFrame, totals: Array, wanted: Array, file: IO[bytes]
) -> dict[str, float]:
    """Write a point for each node, and a line for each `wanted` edge of the matrix `totals`.

    `groups` has each node's `community` and `strength`. Returns what was written and left out.
    """
    warn_of_unplaced(places, stacklevel=3)
    placed, loops = places["lat"].notna().to_numpy(), np.eye(len(places), dtype=bool)
    totals = np.nan_to_num(totals)
    drawn = wanted & ~loops & (totals != 0) & placed & placed[:, None]
    labels = [x if isinstance(x, int | str) else str(x) for x in places.index.tolist()]
    points = places[["lon", "lat"]].round(_DECIMALS).to_numpy().tolist()
    community = groups["community"].tolist()
    numbers = {
        "strength": groups["strength"].to_numpy(),
        "outflow": totals.sum(axis=1),
        "inflow": totals.sum(axis=0),
        "self_flow": totals.diagonal(),
    }

    def nodes() -> Iterator[Feature]:
        for i in np.flatnonzero(placed):
            facts = {"node": labels[i], "name": places["name"].iloc[i], "community": community[i]}
            facts |= {name: _number(values[i]) for name, values in numbers.items()}
            yield _feature({"type": "Point", "coordinates": points[i]}, "node", facts)

    def edges() -> Iterator[Feature]:
        for i, j in np.argwhere(drawn):
            facts = {"origin": labels[i], "destination": labels[j], "weight": _number(totals[i, j])}
            facts |= {"origin_community": community[i], "destination_community": community[j]}
            yield _feature(_line(points[i], points[j]), "edge", facts)

    file.write(b'{"type": "FeatureCollection", "features": [\n')
    for count, feature in enumerate(chain(nodes(), edges())):
        text = json.dumps(feature, ensure_ascii=False, allow_nan=False)
        file.write(b",\n" * (count > 0) + text.encode(errors="replace"))
    file.write(b"\n]}\n")
    sizes = np.abs(totals, dtype=float)
    dropped = sizes.sum(where=~(drawn | (loops & placed))) / (sizes.sum() or 1)
    return {"nodes": int(placed.sum()), "edges": int(drawn.sum()), "dropped_share": float(dropped)}


def _feature(geometry: dict[str, Any], kind: str, facts: dict[str, Any]) -> Feature:
    return {"type": "Feature", "geometry": geometry, "properties": {"kind": kind, **facts}}


def _number(value: np.floating) -> float | None:
    # By way of text, a float32 keeps its own few digits.
    return float(str(value)) if np.isfinite(value) else None


def _line(start: list[float], end: list[float]) -> dict[str, Any]:
    """Return the short way, cut in two where it crosses the antimeridian."""
    if abs(end[0] - start[0]) <= 180:
        return {"type": "LineString", "coordinates": [start, end]}
    edge = math.copysign(180, start[0])
    share = (edge - start[0]) / (end[0] + 2 * edge - start[0] or 1)
    lat = round(start[1] + share * (end[1] - start[1]), _DECIMALS)
    return {"type": "MultiLineString", "coordinates": [[start, [edge, lat]], [[-edge, lat], end]]}

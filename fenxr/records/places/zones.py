"""Zones, as polygons or as H3's cells, and the zone of each point."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Sequence
from itertools import repeat
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from fenxr.numerics.passes import Array
from fenxr.records.names import key
from fenxr.records.nodes import canonical
from fenxr.records.places import features
from fenxr.records.places.points import on_globe
from fenxr.records.words import meaning

_KINDS = "a GeoJSON file, another file of shapes, a GeoDataFrame, or 'h3:8'"
# What a GIS numbers its rows by, which changes from one export to the next.
_ROW_NUMBERS = re.compile(r"(objectid|fid|ogcfid|gid|cartodbid|index|rowid)\d*")
# A zone may come in several features, such as its islands. A borough's name repeats far more.
_DISTINCT = 0.9
# The equator, in millimetres. A projection that fails gives infinity.
_FARTHEST = 4e10


class Hexagons:
    def __init__(self, resolution: int) -> None:
        self._h3 = features.geo("h3.api.basic_str", "Putting trips in H3 cells")
        self._resolution = resolution
        #: What a store remembers, so as to know the same zones again.
        self.identity = f"h3:{resolution}"
        self.label: str | None = None
        self.note = f"trips put in H3 cells of resolution {resolution}"
        self.extent = "H3 takes degrees of latitude and longitude"

    def locate(self, lat: Array, lon: Array) -> pa.Array:
        """Return the label of each point's zone, or null."""
        good = on_globe(lat, lon)
        where, points = pd.factorize(lat[good] + 1j * lon[good])
        halves = points.real.tolist(), points.imag.tolist()
        cells = list(map(self._h3.latlng_to_cell, *halves, repeat(self._resolution)))
        found = np.full(len(lat), -1)
        found[good] = where
        return pa.array(cells, pa.string()).take(pa.array(found, mask=~good))

    def centres(self, labels: Sequence[str]) -> pd.DataFrame:
        cells = list(filter(self._h3.is_valid_cell, labels))
        return pd.DataFrame(map(self._h3.cell_to_latlng, cells), cells, ["lat", "lon"])


class Polygons:
    """`shapes` are in degrees if their CRS is known, and `native` are as they were given."""

    def __init__(
        self, name: str, table: pd.DataFrame, shapes: Array, native: Array, label: str | None
    ) -> None:
        self._shapely = shapely = features.geo("shapely", "Putting trips in zones")
        areal = shapely.get_dimensions(shapes) == 2
        areal &= ~shapely.is_empty(shapes)
        if not areal.any():
            raise ValueError(
                f"{name} has no polygons, so it cannot be `zones`. Points can be `stations`."
            )
        if not (np.abs(shapely.get_coordinates(shapes)) < _FARTHEST).all():
            raise ValueError(f"Some corners of the zones in {name} are nowhere. Check their CRS.")
        table = pd.DataFrame({k: features.texts(table[k]) for k in table}, table.index)[areal]
        self.label = _label(table) if label is None else _checked(name, table, label)
        numbers = pd.Series(table.index + 1, table.index).astype(str)
        labels = (numbers if self.label is None else table[self.label]).map(canonical)
        # Where zones overlap or touch the smallest has the point, whatever the file's order.
        areas = shapely.area(shapes[areal]).astype(np.float32)
        order = np.lexsort((labels.to_numpy(str), areas))
        self._shapes, self._native = shapes[areal][order], native[areal][order]
        self._labels = pa.array(labels.to_numpy(object)[order], pa.string())
        self._names = _names(table.drop(columns=[self.label] if self.label else []))[order]
        self._in_degrees = bool((np.abs(shapely.total_bounds(self._shapes)) < 361).all())
        self._projected = bool((np.abs(shapely.total_bounds(self._native)) >= 361).any())
        shapely.prepare([*self._shapes, *self._native])
        # To a tenth of a metre, so that the same zones in another format are the same.
        outlines = np.c_[shapely.bounds(self._shapes), _centroids(shapely, self._shapes)].round(6)
        rows = sorted(zip(self._labels.to_pylist(), (outlines + 0.0).tolist(), strict=True))
        self.identity = f"polygons:{hashlib.sha256(repr(rows).encode()).hexdigest()[:16]}"
        self.note = (
            f"trips put in the {labels.nunique():,} zones of {name}, labelled by "
            f"{'their order' if self.label is None else repr(self.label)} (see `zone_label`)"
            + (f", without {(~areal).sum():,} features that are no polygons" * (not areal.all()))
        )
        #: Where the zones lie, for a message.
        west, south, east, north = shapely.total_bounds(self._shapes)
        self.extent = f"The zones reach from {south:.6g}, {west:.6g} to {north:.6g}, {east:.6g}"
        self.extent += "" if self._in_degrees else ", which are no degrees (give them their CRS)"

    def locate(self, lat: Array, lon: Array) -> pa.Array:
        """Return the label of each point's zone, or null."""
        found, degrees = np.full(len(lat), -1), on_globe(lat, lon)
        if self._in_degrees:
            found[degrees] = self._first(self._shapes, lon[degrees], lat[degrees])
        if self._projected:
            # What cannot be degrees may be in the zones' own metres or feet.
            far = np.isfinite(lat + lon) & (~degrees | (not self._in_degrees))
            far &= (lat != 0) | (lon != 0)
            found[far] = self._first(self._native, lon[far], lat[far])
        return self._labels.take(pa.array(found, mask=found < 0))

    def centres(self, labels: Sequence[str]) -> pd.DataFrame:
        lon, lat = _centroids(self._shapely, self._shapes).T
        known = {"name": self._names} | ({"lat": lat, "lon": lon} if self._in_degrees else {})
        table = pd.DataFrame(known, self._labels.to_pylist())
        # A zone in several features is where its largest is.
        return table[~table.index.duplicated("last")]

    def _first(self, shapes: Array, x: Array, y: Array) -> Array:
        """Return the first shape that holds each point, or -1. No point is made an object."""
        order = np.argsort(x)
        x, y, found = x[order], y[order], np.full(len(x), -1)
        for at, (west, south, east, north) in enumerate(self._shapely.bounds(shapes).tolist()):
            strip = slice(np.searchsorted(x, west), np.searchsorted(x, east, "right"))
            near = (y[strip] >= south) & (y[strip] <= north) & (found[strip] < 0)
            rows = strip.start + np.flatnonzero(near)
            found[rows[self._shapely.intersects_xy(shapes[at], x[rows], y[rows])]] = at
        placed = np.empty_like(found)
        placed[order] = found
        return placed


Zones = Hexagons | Polygons


def open_zones(source: Any, label: str | None) -> Zones:
    if isinstance(source, str) and (cells := re.fullmatch(r"(?i)h3(?::\s*(.*))?", source)):
        if not re.fullmatch("[0-9]|1[0-5]", cells[1] or ""):
            raise ValueError(f"zones={source!r} needs a resolution from 0 to 15, as in 'h3:8'.")
        if label is not None:
            raise ValueError("H3 cells are labelled by their index. Leave out `zone_label`.")
        return Hexagons(int(cells[1]))
    name, frame = "the GeoDataFrame", source
    if not features.is_geo_frame(source):
        path = features.local_path(source, "zones", _KINDS)
        if plain := features.plain_features(features.json_in(path)):
            shapes = _shapes(path.name, plain[1])
            return Polygons(path.name, plain[0], shapes, shapes, label)
        name, frame = path.name, features.geo_frame(path)
    degrees = frame if frame.crs is None else frame.to_crs(4326)
    shapes, native = (np.array(each.geometry, object) for each in (degrees, frame))
    return Polygons(name, features.properties(frame), shapes, native, label)


def _shapes(name: str, geometries: list[Any]) -> Array:
    shapely = features.geo("shapely", "Putting trips in zones")
    shapes = np.full(len(geometries), None, object)
    for at, geometry in enumerate(geometries):
        try:
            shapes[at] = shapely.geometry.shape(geometry) if geometry else None
        except (shapely.errors.ShapelyError, ValueError, TypeError, LookupError, AttributeError):
            raise ValueError(
                f"Feature {at + 1} of {name} has no valid geometry. Mend it or remove it."
            ) from None
    return shapes


def _centroids(shapely: Any, shapes: Array) -> Array:
    return shapely.get_coordinates(shapely.centroid(shapes))


def _checked(name: str, table: pd.DataFrame, label: str) -> str:
    found = [k for k in table if k == label] or [k for k in table if key(k) == key(str(label))]
    if not found:
        raise ValueError(
            f"The zones of {name} have no property {label!r}. They have {list(table)}. Pass one "
            "of those as `zone_label`."
        )
    if blank := int((table[found[0]] == "").sum()):
        raise ValueError(
            f"{blank:,} zones of {name} have no {found[0]!r}. Fill it in, or choose another "
            "`zone_label`."
        )
    return found[0]


def _label(table: pd.DataFrame) -> str | None:
    """Return the property that tells zones apart: a name, an id, other text or a row's number."""
    ranks = {}
    for title in table:
        cells, said = table[title].map(canonical), meaning(title)
        share = cells.nunique() / len(cells)
        is_id = said.has("id", "code", "number") or bool(re.search(r"id\d*$", key(title)))
        if (cells == "").any() or share < (_DISTINCT if is_id else 1):
            continue
        if _ROW_NUMBERS.fullmatch(key(title)):
            ranks[title] = 4
        elif is_id or said.has("name"):
            ranks[title] = 1 if is_id else 0
        elif not _measures(title, cells):
            ranks[title] = 2 if said.has("place") or _is_text(cells) else 3
    return min(ranks, key=lambda title: ranks[title], default=None)


def _measures(title: str, cells: pd.Series) -> bool:
    sizes = re.search("shape|area|leng|perim|pop|date|time", key(title))
    return bool(sizes or cells.str.fullmatch(r"-?\d*\.\d+(e.*)?").any())


def _is_text(cells: pd.Series) -> bool:
    return bool(cells.str.contains(r"[^\W\d_]{2}").mean() > 0.5)


def _names(table: pd.DataFrame) -> Array:
    titles = [title for title in table if meaning(title).has("name") or key(title).endswith("name")]
    titles += [title for title in table if meaning(title).only("place") and _is_text(table[title])]
    title = max(titles, key=lambda title: table[title].nunique(), default=None)
    if title is None or table[title].nunique() < _DISTINCT * len(table):
        return np.full(len(table), np.nan, object)
    return table[title].where(table[title] != "").to_numpy(object)

"""A table of stations: a spreadsheet, GTFS stops, GBFS or GeoJSON points."""

from __future__ import annotations

import csv
import io
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from fenxr.labels.axes import some
from fenxr.records.formats import encodings
from fenxr.records.names import key
from fenxr.records.nodes import canonical
from fenxr.records.places import features
from fenxr.records.places.points import on_globe, point_among, read_points
from fenxr.records.places.typical import typical
from fenxr.records.words import meaning

_KINDS = "a table, a DataFrame, GTFS stops.txt or its zip, GBFS station_information, or GeoJSON"
_SHAPES = (".shp", ".gpkg", ".kml", ".fgb", ".gml", ".geoparquet")
_IDS = ("id", "code", "number")
# The most that stops.txt may unpack to. The largest countries' are under a quarter of this.
_STOPS_BYTES = 2**29
# What the readers of zip, XML, Parquet and CSV raise for a damaged file.
_DAMAGE = (
    *(ValueError, KeyError, OSError, EOFError, RuntimeError, SyntaxError),
    *(csv.Error, zipfile.BadZipFile, zlib.error),
)


class Stations:
    def __init__(self, source: Any) -> None:
        if isinstance(source, pd.DataFrame):
            self.name, table = "the table of stations", _from_frame(source)
        else:
            path = features.local_path(source, "stations", _KINDS)
            self.name, table = path.name, _from_file(path)
        table = table.loc[:, ~table.columns.duplicated()]
        table = pd.DataFrame({str(title): features.texts(table[title]) for title in table})
        if table.empty:
            raise ValueError(f"{self.name} lists no stations. For `stations`, pass {_KINDS}.")
        self._table = table = _with_parents(table) if "parent_station" in table else table
        header = list(table)
        point = point_among(
            range(len(header)), header, lambda at: [*filter(None, table.iloc[:200, at])]
        )
        self._free = [title for at, title in enumerate(header) if at not in (point or ())]
        self._title = _name_column(table[self._free])
        if point is None and self._title is None:
            raise ValueError(
                f"{self.name} has no column of names, and no latitude and longitude. Its columns "
                f"are {header[:30]}. Call them name, lat and lon."
            )
        self._known = pd.DataFrame(index=table.index)
        if self._title is not None:
            self._known["name"] = table[self._title].where(table[self._title] != "")
        if point is not None:
            lat, lon = read_points([pa.array(table.iloc[:, at], pa.string()) for at in point])
            self._known["lat"], self._known["lon"] = lat, lon
            if 2 * on_globe(lat, lon).sum() < (np.isfinite(lat + lon) & (lat != 0)).sum():
                swapped = on_globe(lon, lat).any()
                raise ValueError(
                    f"The positions in {[header[at] for at in point]} of {self.name} "
                    + ("have latitude and longitude swapped. " if swapped else "are no degrees. ")
                    + "Mend them, or pass a GeoDataFrame that has its CRS as `stations`."
                )

    def match(self, labels: Sequence[str]) -> tuple[pd.DataFrame, str]:
        """Return what is known of the nodes with these labels, and a note on how they matched."""
        table, wanted = self._table, pd.Index(labels)
        keys = {title: _spelled(table[title], wanted) for title in self._keys()}
        best = max(keys, key=lambda title: keys[title].nunique(), default=None)
        if best is None or not keys[best].notna().any():
            raise ValueError(
                f"None of the nodes, such as {some(wanted)}, is in {self.name}, whose first "
                f"station is {table[self._free[:6]].iloc[0].to_dict()}. Give `stations` a column "
                "with the records' labels."
            )
        rows = self._known.assign(node=keys[best])
        if self._title in keys and self._title != best:
            by_name = keys[self._title].where(~keys[self._title].isin(keys[best]))
            rows = pd.concat([rows, self._known.assign(node=by_name)])
        rows = rows.dropna(subset="node")
        if "location_type" in table:
            # A station's platforms and entrances share its name.
            whole = pd.Series(table["location_type"].to_numpy()[rows.index] == "1", rows.index)
            rows = rows[whole.to_numpy() | ~rows["node"].isin(rows["node"][whole.to_numpy()])]
        note = f"stations matched by {best!r} in {self.name}"
        if len(lacking := wanted.difference(rows["node"])):
            note += f", which lacks {len(lacking):,} of the nodes ({some(lacking)})"
        return typical(rows.reset_index(drop=True)), note

    def _keys(self) -> list[str]:
        """Return the columns that may hold the nodes' labels, the likeliest first."""
        ranks = {}
        for title in self._free:
            said, cells = meaning(title), self._table[title][self._table[title] != ""]
            # A number of docks may equal an id by chance, and a region's id is many stations'.
            worded = said.has(*_IDS, "name", "place") or key(title).endswith("id")
            plain = said.only(*_IDS, "name", "place") and not key(title).startswith("zone")
            telling = worded or not cells.str.fullmatch(r"[-\d.,]+").all()
            if plain or title == self._title or (telling and 2 * cells.nunique() > len(cells)):
                ranks[title] = not plain, not said.has("id"), not said.has(*_IDS)
        return sorted(ranks, key=lambda title: ranks[title]) or self._free[:1]


def _spelled(cells: pd.Series, wanted: pd.Index) -> pd.Series:
    """Return the node that each cell is, if any. Case counts only where it tells nodes apart."""
    exact = cells.map(canonical)
    folded = {label.casefold(): label for label in wanted.difference(exact)}
    return exact.where(exact.isin(wanted), exact.map(lambda cell: folded.get(cell.casefold())))


def _name_column(table: pd.DataFrame) -> str | None:
    ranks = {}
    for title in table:
        said, worded = meaning(title), table[title].str.contains(r"[^\W\d_]{2}").mean() > 0.5
        if said.has("name") or (worded and said.only("place")):
            ranks[title] = not said.has("name"), len(said.others), -table[title].nunique()
    return min(ranks, key=lambda title: ranks[title], default=None)


def _with_parents(stops: pd.DataFrame) -> pd.DataFrame:
    """Fill a stop's blanks from its station, and let stops stand for one that is not listed."""
    if "stop_id" not in stops:
        return stops
    parents = stops.drop_duplicates("stop_id").set_index("stop_id")
    for title in parents.columns.intersection(["stop_name", "stop_lat", "stop_lon"]):
        inherited = stops["parent_station"].map(parents[title]).fillna("")
        stops[title] = stops[title].where(stops[title] != "", inherited)
    orphans = stops[~stops["parent_station"].isin(["", *parents.index])]
    stops = pd.concat([stops, orphans.assign(stop_id=orphans["parent_station"])], ignore_index=True)
    return stops.drop(columns="parent_station")


def _from_frame(frame: Any) -> pd.DataFrame:
    table = features.properties(frame)
    if not features.is_geo_frame(frame):
        return table
    points = (frame if frame.crs is None else frame.to_crs(4326)).representative_point()
    return _placed(table, points.y.to_numpy(), points.x.to_numpy())


def _placed(table: pd.DataFrame, lat: Any, lon: Any) -> pd.DataFrame:
    others = [title for title in table if not meaning(title).has("latitude", "longitude")]
    return table[others].assign(lat=lat, lon=lon)


def _from_file(path: Path) -> pd.DataFrame:
    path = path / "stops.txt" if (path / "stops.txt").is_file() else path
    suffix = path.suffix.lower()
    if (document := features.json_in(path)) is not None:
        return _from_json(path, document)
    if suffix in _SHAPES:
        return _from_frame(features.geo_frame(path))
    try:
        if suffix in (".parquet", ".pq"):
            return features.properties(pd.read_parquet(path))
        if suffix in (".xlsx", ".xlsm"):
            sheets = pd.read_excel(path, None, header=None, dtype=object, keep_default_na=False)
            return max((_headed(sheet) for sheet in sheets.values()), key=lambda t: _fitness([*t]))
        if not zipfile.is_zipfile(path):
            return _from_text(path.name, path.read_bytes())
        with zipfile.ZipFile(path) as archive:
            for member in archive.infolist():
                if PurePosixPath(member.filename).name == "stops.txt":
                    if member.file_size > _STOPS_BYTES:
                        raise ValueError(f"its stops.txt has {member.file_size:,} bytes")
                    return _from_text(path.name, archive.read(member))
            if not any(name.lower().endswith(".shp") for name in archive.namelist()):
                raise ValueError("it holds no stops.txt")
    except _DAMAGE as error:
        raise ValueError(
            f"{path} cannot be read as `stations` ({error}). Pass {_KINDS}."
        ) from error
    return _from_frame(features.geo_frame(path))


def _from_text(name: str, data: bytes) -> pd.DataFrame:
    try:
        text = data.decode(encodings.marked(data[:4096]) or "utf-8")
    except UnicodeDecodeError:
        text = data.decode(encodings.code_page(data, name)[0])

    def rows(text: str, delimiter: str) -> list[list[str]]:
        lines = io.StringIO(text.lstrip("\ufeff"), newline=None)
        return list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))

    delimiter = max(",;\t|", key=lambda d: max(map(_fitness, rows(text[:4096], d)), default=0))
    cells = rows(text, delimiter)
    width = len(max(cells[:10], key=_fitness, default=[]))
    # A cell too many may be a name's own comma, which has pushed the position along.
    if long := next((row for row in cells[1:] if any(row[width:])), None):
        raise ValueError(f"the row {long[:8]} has more cells than the header")
    return _headed(pd.DataFrame([(row + [""] * width)[:width] for row in cells], dtype=object))


def _headed(cells: pd.DataFrame) -> pd.DataFrame:
    """Return the rows under the header, which may have a title above it."""
    if cells.empty:
        return cells
    first = int(np.argmax([_fitness(row) for row in cells.head(10).to_numpy().tolist()]))
    header = features.texts(cells.iloc[first]).tolist()
    return cells.iloc[first + 1 :].set_axis(header, axis=1).reset_index(drop=True)


def _fitness(header: list[Any]) -> int:
    said = (meaning(str(title)) for title in header)
    return sum(each.has(*_IDS, "name", "latitude", "longitude") for each in said)


def _from_json(path: Path, document: Any) -> pd.DataFrame:
    if plain := features.plain_features(document):
        table, geometries = plain
        if all(not g or (isinstance(g, dict) and g.get("type") == "Point") for g in geometries):
            points = [
                own if g and isinstance(own := g.get("coordinates"), list) else []
                for g in geometries
            ]
            lon, lat = ([p[axis] if p[1:] else None for p in points] for axis in (0, 1))
            return _placed(table, lat, lon)
    if isinstance(document, dict) and "type" in document:
        return _from_frame(features.geo_frame(path))
    for level in ("data", "stations"):
        document = document.get(level, document) if isinstance(document, dict) else document
    if not isinstance(document, list) or not all(isinstance(row, dict) for row in document):
        raise ValueError(
            f"{path} has no list of stations. Of a GBFS feed, give station_information.json."
        )
    return pd.DataFrame([{k: _said(v) for k, v in row.items()} for row in document], dtype=object)


def _said(cell: Any) -> Any:
    """GBFS 3 gives text in several languages."""
    is_translated = isinstance(cell, list) and cell and isinstance(cell[0], dict)
    return cell[0].get("text") if is_translated else cell

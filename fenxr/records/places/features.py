"""Files of shapes: GeoJSON by itself, and the rest through GeoPandas."""

from __future__ import annotations

import importlib
import json
import os
from pathlib import Path
from typing import Any

import pandas as pd


def geo(module: str, purpose: str) -> Any:
    """Import a package of the extra `geo`."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs the package {module.partition('.')[0]}. Install it with "
            "`pip install 'fenxr[geo]'`."
        ) from error


def local_path(source: Any, argument: str, kinds: str) -> Path:
    if not isinstance(source, str | os.PathLike):
        raise TypeError(f"`{argument}` cannot be a {type(source).__name__}. Pass {kinds}.")
    if not (path := Path(source).expanduser()).exists():
        raise FileNotFoundError(
            f"There is no local file {os.fspath(source)!r} for `{argument}`. Pass {kinds}."
        )
    return path


def json_in(path: Path) -> Any:
    """Return a file's JSON, or None if it is of another kind."""
    if not path.is_file():
        return None
    with path.open("rb") as file:
        if file.read(256).lstrip(b"\xef\xbb\xbf \t\r\n")[:1] not in (b"{", b"["):
            return None
    try:
        return json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is not valid JSON in UTF-8 ({error}). Save it again.") from None


def plain_features(document: Any) -> tuple[pd.DataFrame, list[Any]] | None:
    """Return the properties and geometries of GeoJSON that declares no other CRS than its own."""
    if not isinstance(document, dict) or "Feature" not in str(document.get("type")):
        return None
    if (crs := document.get("crs")) and not any(own in str(crs) for own in ("CRS84", ":4326")):
        return None
    features = document.get("features", [document])
    if not isinstance(features, list) or not all(isinstance(each, dict) for each in features):
        return None
    rows = [
        ({"id": each["id"]} if "id" in each else {})
        | (own if isinstance(own := each.get("properties"), dict) else {})
        for each in features
    ]
    table = pd.DataFrame(rows, range(len(rows)), dtype=object)
    return table, [each.get("geometry") for each in features]


def geo_frame(path: Path) -> Any:
    geopandas = geo("geopandas", f"Reading {path.name}")
    is_parquet = path.suffix.lower() in (".parquet", ".geoparquet")
    try:
        frame = (geopandas.read_parquet if is_parquet else geopandas.read_file)(path)
    except (RuntimeError, ValueError, OSError) as error:
        raise ValueError(
            f"{path} cannot be read as a file of shapes ({error}). Give GeoJSON, a GeoPackage, "
            "or a shapefile with the files that go with it."
        ) from None
    if not is_geo_frame(frame):
        raise ValueError(f"{path} holds no shapes. Give GeoJSON, a GeoPackage or a shapefile.")
    return frame


def is_geo_frame(source: Any) -> bool:
    return isinstance(source, pd.DataFrame) and hasattr(source, "to_crs")


def properties(frame: Any) -> pd.DataFrame:
    """Return a frame's other columns, with its index if that says anything."""
    table = pd.DataFrame(frame.drop(columns=frame.geometry.name) if is_geo_frame(frame) else frame)
    named = [name for name in table.index.names if name is not None and name not in table]
    if not named and table.index.inferred_type == "string" and "id" not in table:
        table, named = table.rename_axis("id"), ["id"]
    table = table.reset_index(named) if named else table
    return table.reset_index(drop=True).rename(columns=str)


def texts(column: pd.Series) -> pd.Series:
    """Return each cell as text, which is empty for a missing one, a list or a mapping."""
    cells = [
        "" if not pd.api.types.is_scalar(cell) or pd.isna(cell) else " ".join(str(cell).split())
        for cell in column
    ]
    return pd.Series(cells, column.index, object)

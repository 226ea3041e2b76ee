"""A model's manifest of format version 1, brought up to version 2."""

from __future__ import annotations

import ast
import re
import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fenxr.numerics.passes import Array
from fenxr.store import zones
from fenxr.store.tags import tagged


def upgraded(manifest: dict[str, Any], arrays: dict[str, Array], group: Any) -> dict[str, Any]:
    """Return the manifest that version 2 would have for these `arrays` of the Zarr `group`."""
    names = manifest["names"]
    specs, found = manifest["coordinates"], {}
    for role in ("day", "time"):
        if (key := names[role]) in specs and (text := specs[key]["zone"]):
            instants = arrays[f"coordinate.{list(specs).index(key)}"].astype(specs[key]["dtype"])
            found[text] = _zone_of_clock(text, instants, group[role])
    coordinates = [
        {
            "name": key,
            "dims": tagged(tuple(spec["dims"])),
            "dtype": spec["dtype"],
            "pandas": (text := spec["zone"])
            and ["zoned", np.datetime_data(spec["dtype"])[0], found.get(text) or _or_utc(text)],
            "attrs": tagged(spec["attrs"]),
        }
        for key, spec in specs.items()
    ]
    return {
        # Most releases of xarray wrote booleans as int8, which no parameter really is.
        "dtypes": {k: "?" for k in arrays if k.startswith("fit.") and arrays[k].dtype == np.int8},
        "same as core": [] if "fit.scores.core" in arrays else ["fit.scores.core"],
        "coordinates": coordinates,
        "names": tagged(names),
        **{key: tagged(tuple(manifest[key])) for key in ("dims", "unlabelled")},
        "name": manifest["name"],
        "attrs": tagged(manifest["attrs"]),
    }


def family(arrays: dict[str, Array], name: str) -> str:
    """Return the family of a fit or a choice. Version 1 had two, and named neither."""
    return "patterns" if arrays[f"{name}.ranks.n_patterns"] else "tucker"


def _zone(text: str) -> list[Any] | None:
    """Return the zone that prints as `text`, if that tells."""
    if call := re.fullmatch(r"(tzfile|tzoffset|tzutc|pytz\.FixedOffset)\((.*)\)", text):
        match [call[1], *ast.literal_eval(f"[{call[2]}]")]:
            case ["tzfile", path]:
                return ["dateutil", name] if (name := zones.name_of_file(path)) else None
            case ["tzoffset", name, seconds]:
                return ["tzoffset", seconds, name]
            case [_, minutes]:
                return ["offset", 60 * minutes, None]
        return ["dateutil", "UTC"]
    try:
        return zones.describe(pd.DatetimeTZDtype(tz=text).tz)
    except (KeyError, TypeError, ValueError):
        return None


def _or_utc(text: str) -> list[Any]:
    if zone := _zone(text):
        return zone
    warnings.warn(
        f"The model does not say what the time zone {text!r} is. Its labels are the same "
        "instants in UTC, where they may fall on other dates. Fit again to keep the zone.",
        stacklevel=6,
    )
    return ["offset", 0, None]


def _zone_of_clock(text: str, instants: Array, labels: Any) -> list[Any] | None:
    """Return a zone in which the `instants` read as the root's `labels`, which are wall times.

    An offset that was given a name prints as only that name, which may be a real zone's too.
    """
    attrs = {key: labels.attrs[key] for key in ("units", "calendar")}
    coder = xr.coders.CFDatetimeCoder(time_unit="s")
    wall = np.sort(coder.decode(xr.Variable("label", labels[...], attrs)).to_numpy())
    utc = pd.DatetimeIndex(np.sort(instants), tz="UTC")
    offsets = np.unique((wall - np.sort(instants)) / np.timedelta64(1, "s"))
    guesses = [_zone(text), ["offset", offsets[0].item(), text]]
    if text == "tzlocal()" and (name := zones.name_of_file("/etc/localtime")):
        guesses.append(["dateutil", name])
    for zone in filter(None, guesses):
        if np.array_equal(
            utc.tz_convert(zones.restore(zone)).tz_localize(None).sort_values(), wall
        ):
            return zone
    return None

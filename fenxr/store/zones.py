"""Time zones as JSON. The text that a zone prints as need not name it, or may name another."""

from __future__ import annotations

import datetime
import os
from typing import Any
from zoneinfo import ZoneInfo

import dateutil.tz


def describe(zone: datetime.tzinfo | None) -> list[Any] | None:
    """Return what `restore` needs to make this zone again, on any machine."""
    if zone is None:
        return None
    if isinstance(zone, ZoneInfo) and zone.key:
        return ["zoneinfo", zone.key]
    if isinstance(zone, dateutil.tz.tzutc):
        return ["dateutil", "UTC"]
    if isinstance(zone, dateutil.tz.tzfile) and (name := name_of_file(zone._filename)):
        return ["dateutil", name]
    if type(zone).__module__.startswith("pytz") and (name := getattr(zone, "zone", None)):
        return ["pytz", name]
    if not isinstance(zone, dateutil.tz.tzlocal) and (offset := zone.utcoffset(None)) is not None:
        kind = "tzoffset" if isinstance(zone, dateutil.tz.tzoffset) else "offset"
        return [kind, offset.total_seconds(), zone.tzname(None)]
    raise TypeError(
        f"the time zone {zone!r} has no name that another machine would know. Convert to one "
        "that has, as with `tz_convert('Europe/Paris')`"
    )


def restore(described: list[Any] | None) -> datetime.tzinfo | None:
    match described:
        case ["offset", seconds, name]:
            zone = datetime.timezone(offset := datetime.timedelta(seconds=seconds))
            return zone if name in (None, str(zone)) else datetime.timezone(offset, name)
        case ["tzoffset", seconds, name]:
            return dateutil.tz.tzoffset(name, seconds)
        case ["dateutil", "UTC"]:
            return dateutil.tz.UTC
        case ["dateutil", name]:
            # dateutil would take a path too, and returns None for a zone that it lacks.
            return dateutil.tz.gettz(ZoneInfo(name).key)
        case ["pytz", name]:
            try:
                import pytz
            except ImportError:
                return ZoneInfo(name)
            return pytz.timezone(name)
        case [_, name]:
            return ZoneInfo(name)
    return None


def name_of_file(path: str) -> str | None:
    """Return "Asia/Tokyo" for that zone's file, or for a link to it such as /etc/localtime."""
    for spelling in (path, os.path.realpath(path)):
        name = spelling.replace(os.sep, "/").rpartition("zoneinfo/")[2]
        try:
            return ZoneInfo(name).key
        except (KeyError, ValueError, OSError):
            continue
    return None

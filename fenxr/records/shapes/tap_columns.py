"""Whether a table is a log of taps, and which column says what."""

from __future__ import annotations

import re
from collections.abc import Mapping
from contextlib import closing
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from fenxr.records import ends, names
from fenxr.records.columns import Wanted
from fenxr.records.formats.table import Table
from fenxr.records.matrix_header import bare
from fenxr.records.picking import listing, position
from fenxr.records.shapes.folds import fold_of
from fenxr.records.time_columns import time_columns
from fenxr.records.undecided import Undecided
from fenxr.records.words import folded, meaning

KEYS = ("card", "station", "direction", "entry", "exit")
ENTRY, EXIT, NEITHER = 0, 1, 2
_CARD = re.compile("card|tarjeta|cartao|carte|carta|karte|kaart|kort|karta|карт|卡|カード|카드")
_HOLDER = re.compile("ticket|token|media|user|passenger|customer|rider|account|usuario|用户|乘客")
_DIRECTION = re.compile(
    "^dir$|direction|status|inout|event|action|type|tipo|sentido|richtung|类型|状态"
)
_ENTRY = re.compile(
    "(?:tap|touch|check|swipe|gate)?(?:in|on)|i|ent|enter(?:ed)?|board(?:ed)?|ein(?:gang)?|ingreso"
    "|ingresso|entrata|вход|入|进|進|.*[入进進][站场場闸]|입장"
)
_EXIT = re.compile(
    "(?:tap|touch|check|swipe|gate)?(?:out|off)|o|ext?|exited|leave|alight(?:ed)?|aus(?:gang)?|uit"
    "|salida|egreso|выход|出|.*出[站场場闸]|퇴장"
)
# A gate or a validator writes few kinds of event.
_KINDS = 12


class TapColumns(NamedTuple):
    card: int
    station: int
    direction: int
    time: tuple[int, ...]


def checked(taps: Any) -> dict[str, Any] | None:
    if taps is None:
        return None
    if not isinstance(taps, Mapping) or not {*taps} <= {*KEYS}:
        raise ValueError(f"`taps` is a dict with any of the keys {', '.join(KEYS)}, not {taps!r}.")
    said = {key: value for key, value in taps.items() if value is not None}
    if "entry" in said and _spelled(said["entry"]) == _spelled(said.get("exit", "")):
        raise ValueError(f"`taps` has {said['entry']!r} for both entry and exit. Tell them apart.")
    return said


def tap_columns(table: Table, wanted: Wanted, taps: dict[str, Any] | None) -> TapColumns | None:
    """Return the columns of a log of taps, or None if the table is something else."""
    if taps is None and (wanted.origin is not None or wanted.destination is not None):
        return None
    said = taps or {}
    if taps is None or table.optional:
        if "card" in said and isinstance(said["card"], str):
            if names.key(said["card"]) not in map(names.key, table.header):
                return None
        elif ("card" not in said and not _cards(table)) or not table.header:
            return None
    if taps is None and ({end.role for end in ends.ends_of(table)} == {*ends.ROLES}):
        return None
    # Cardiff Central, at the top of a matrix, is no card.
    if taps is None and fold_of(table, wanted):
        return None
    found = {
        key: [position(table, said[key], "taps")] if key in said else find(table)
        for key, find in (("card", _cards), ("station", _stations), ("direction", _directions))
    }
    times = _times(table, wanted)
    if "direction" not in said and (values := {_spelled(said[k]) for k in KEYS[3:] if k in said}):
        columns = range(len(table.header))
        holding = [at for at in columns if values & {*map(_spelled, table.cells(at))}]
        holding = [at for at in holding if at not in (*found["card"], *found["station"], *times)]
        found["direction"] = [at for at in found["direction"] if at in holding] or holding
    plain = any(_plain(table, at) for at in found["direction"])
    if taps is None and not (times and found["station"] and (plain or not ends.by_contents(table))):
        return None
    if not found["direction"]:
        if taps is None and table.optional:
            return None
        raise ValueError(
            f"{table.name} looks like a tap log, but no column tells entries from exits, so its "
            "taps cannot be paired. A log of entries only does not say where trips end. If there "
            f"is such a column, name it as the 'direction' in `taps`. {listing(table)}"
        )
    for key, places in found.items():
        if len(places) != 1:
            raise Undecided(
                f"It is unclear which column of the tap log {table.name} is the {key}. "
                f"{listing(table)} Name it as the {key!r} in `taps`.",
                *({"taps": said | {key: table.title(at)}} for at in places),
            )
    (card,), (station,), (direction,) = found.values()
    if not times:
        raise ValueError(f"No column of {table.name} looks like the time. Name it with `time`.")
    if len({card, station, direction, *times}) < 3 + len(times):
        raise ValueError(f"One column of {table.name} has two roles. Check `taps` and `time`.")
    return TapColumns(card, station, direction, times)


class Directions:
    """Tells entries from exits, by the values that the user gave or else by their words."""

    def __init__(self, logs: Mapping[Table, TapColumns], taps: dict[str, Any]) -> None:
        self._given = {_spelled(taps[key]): way for way, key in enumerate(KEYS[3:]) if key in taps}
        if len(self._given) == 1:
            others = _values(logs) - {*self._given, ""}
            if len(others) == 1:
                self._given[others.pop()] = 1 - next(iter(self._given.values()))

    def of(self, value: str) -> int:
        if (text := _spelled(value)) in self._given:
            return self._given[text]
        way = _way(text)
        return NEITHER if way in self._given.values() else way


def _values(logs: Mapping[Table, TapColumns]) -> set[str]:
    found: set[str] = set()
    for table, columns in logs.items():
        with closing(table.batches([columns.direction])) as batches:
            for batch in batches:
                texts = pc.unique(batch.columns[0]).cast(pa.string()).fill_null("")
                found |= {*map(_spelled, texts.to_pylist())}
                if len(found) > _KINDS:
                    return found
    return found


def _spelled(value: Any) -> str:
    text = bare(folded(str(value)))
    return {"true": "1", "false": "0"}.get(text, text)


def _way(value: str) -> int:
    key, said = names.key(folded(value)), meaning(value)
    if _ENTRY.fullmatch(key) or (len(key) > 1 and said.only("start")):
        return ENTRY
    return EXIT if _EXIT.fullmatch(key) or (len(key) > 1 and said.only("end")) else NEITHER


def _cards(table: Table) -> list[int]:
    for pattern in (_CARD, _HOLDER):
        found = [
            at
            for at, name in enumerate(table.header)
            if pattern.search(text := folded(name))
            and not re.search("type|tipo|class|kind|balance|类型|類型", text)
            and not meaning(name).has(*names.TIME_IDEAS, "place", "trips", "count")
        ]
        if found:
            return [at for at in found if meaning(table.header[at]).has(*ends.KINDS[:3])] or found
    return []


def _stations(table: Table) -> list[int]:
    said = {at: meaning(name) for at, name in enumerate(table.header)}
    places = [at for at in said if said[at].has("place") and not said[at].has(*names.NOT_PLACES)]
    places = [at for at in places if not said[at].others] or places
    kinds = ([at for at in places if ends.kind_of(table.header[at]) == k] for k in ends.KINDS)
    return next(filter(None, kinds), [])


def _plain(table: Table, at: int) -> bool:
    cells = table.cells(at)
    return len({*cells}) <= _KINDS and 2 * sum(_way(c) != NEITHER for c in cells) > len(cells)


def _directions(table: Table) -> list[int]:
    columns = range(len(table.header))
    return [at for at in columns if _plain(table, at)] or [
        at
        for at in columns
        if _DIRECTION.search(names.key(table.header[at]))
        and not re.search("card|pay|fare|ticket|user", folded(table.header[at]))
        and len({*table.cells(at)}) <= _KINDS
    ]


def _times(table: Table, wanted: Wanted) -> tuple[int, ...]:
    if wanted.time:
        return tuple(position(table, column, "time") for column in wanted.time)
    try:
        return tuple(time_columns(table))
    except ValueError:
        dated = [at for at in range(len(table.header)) if names.holds_dates(table.cells(at))]
        return tuple(dated) if len(dated) == 1 else ()

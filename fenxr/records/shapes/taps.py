"""Logs with a row for each tap at a gate, as one table of trips."""

from __future__ import annotations

import datetime as dt
import tempfile
from collections import Counter
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, suppress
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fenxr.numerics.passes import Array
from fenxr.records import names
from fenxr.records.cells import distinct, matching, trimmed
from fenxr.records.columns import Columns
from fenxr.records.formats.bounds import check_cells
from fenxr.records.formats.table import BATCH_ROWS, Batch, Table
from fenxr.records.formats.unpacking import reporting_damage
from fenxr.records.ledger import Ledger
from fenxr.records.nodes import MARKERS
from fenxr.records.options import DAY, HOUR, length_text
from fenxr.records.shapes.pairing import pair
from fenxr.records.shapes.request import Request
from fenxr.records.shapes.tap_columns import ENTRY, EXIT, NEITHER, Directions, TapColumns
from fenxr.records.shapes.tap_columns import tap_columns as find_columns
from fenxr.records.spelling import Spelling
from fenxr.records.spill import MEMORY_BYTES, Spill
from fenxr.records.times import BAD, Times
from fenxr.records.undecided import Undecided

#: Longer than a ride across any city's network, and shorter than a day at work.
MAX_TRIP = 4 * HOUR
# One part is in memory at a time: four million taps of a log of a billion.
_PARTS = 256
# The spill holds no negative numbers.
_SHIFT = 2**60
_NO_CARD = pa.array(["", "NA", "None", "-", "?", *MARKERS])


class TapLog(Table):
    """The trips in all the logs together, since one may start in a file and end in the next."""

    unit = "trip"

    def __init__(
        self, logs: dict[Table, TapColumns], request: Request, taps: dict[str, Any], limit: int
    ) -> None:
        first, columns = next(iter(logs.items()))
        super().__init__(first.name + (f" and {len(logs) - 1} more" if len(logs) > 1 else ""))
        self._logs, self._request, self._taps, self._limit = logs, request, taps, limit
        self._directions = Directions(logs, taps)
        self.header, self.files = ["origin", "destination", "time"], len(logs)
        self.roles = {"origin": 0, "destination": 1, "time": (2,), "value": False}
        dated = [(t, Columns(c.card, c.station, c.time, None)) for t, c in logs.items()]
        self.order = Spelling(dated, request.spelling, request.usual, None, rereads=False)
        card, station, direction = map(first.title, columns[:3])
        self.notes[
            f"taps paired by {card!r} at {station!r} as {direction!r} says, into trips of up to "
            f"{length_text(limit)} (see `max_trip`)"
        ] = None
        self._own, self._trips = Ledger(), 0

    def batches(self, positions: Sequence[int]) -> Generator[Batch, None, None]:
        self._own, self._trips = Ledger(), 0
        with tempfile.SpooledTemporaryFile(MEMORY_BYTES) as file:
            spill = Spill(file)
            stations = pa.array(self._scatter(spill), pa.string())
            for origin, destination, wall in self._paired(spill):
                columns = [stations.take(origin), stations.take(destination)]
                columns.append(pa.array(wall.view("M8[us]")))
                rows = np.arange(len(wall)) + self._trips + 1
                self._trips += len(wall)
                yield Batch([columns[at] for at in positions], rows)
        if self._own.read and not self._trips:
            raise ValueError(
                f"No two taps of {self.name} make a trip ({self._own.reasons()}). Check the card "
                "and the direction in `taps`, and `max_trip`."
            )
        if 4 * self._trips < self._own.read:
            self.doubts[
                f"Under half of the taps in {self.name} make trips ({self._own.reasons()}). Check "
                "the card, entry and exit in `taps`, and `max_trip`"
            ] = None

    def recount(self, ledger: Ledger) -> None:
        """Turn an account of the trips into one of the taps."""
        ledger.read *= 2
        ledger.aside = Counter({reason: 2 * count for reason, count in ledger.aside.items()})
        ledger.read += self._own.aside.total()
        ledger.aside += self._own.aside
        ledger.examples = self._own.examples | ledger.examples

    def _scatter(self, spill: Spill) -> list[str]:
        """Put each card's taps into one part of the spill, and return the stations."""
        stations: dict[str, int] = {}
        values: Counter[str] = Counter()
        times, timed = Times(self._request.tz), False
        for table, columns in self._logs.items():
            ledger = Ledger()
            batches = table.batches([*columns[:3], *columns.time])
            with reporting_damage(table.name), closing(batches):
                for batch in batches:
                    _account(table, batch, ledger)
                    if len(batch.rows):
                        fields = self._parse(table, batch, times, stations, values, ledger)
                        timed = timed or bool(((fields["wall"] - _SHIFT) % DAY).any())
                        spill.add(fields["card"] % _PARTS, fields)
            ledger.check(table.name)
            self._own.add(ledger)
            self.notes |= table.notes
            self.doubts |= table.doubts
        self.notes |= self.order.notes | times.notes
        self._own.check(self.name, whole=True)
        self._check_both_ways(values)
        if self._own.used and not timed:
            raise ValueError(
                f"The taps in {self.name} have no time of day, so their order is unknown. Name the "
                "date and the clock with `time`."
            )
        return [*stations]

    def _parse(
        self,
        table: Table,
        batch: Batch,
        times: Times,
        stations: dict[str, int],
        values: Counter[str],
        ledger: Ledger,
    ) -> dict[str, Array]:
        card, blank = _cards(table, batch.columns[0])
        texts, where = _texts(batch.columns[1])
        station = np.array([stations.setdefault(text, len(stations)) for text in texts])[where]
        texts, where = _texts(batch.columns[2])
        values.update(dict(zip(texts, np.bincount(where).tolist(), strict=True)))
        way = np.array([self._directions.of(text) for text in texts])[where]
        form = self.order.form(table)
        wall = instant = times.read(batch.columns[3:], form)
        # When summer time ends, an exit's clock can be earlier than its entry's.
        if any(note.startswith("times ") for note in times.notes):
            instant = Times("UTC").read(batch.columns[3:], form)
        good = np.ones(len(wall), bool)
        faults = {
            "neither entry nor exit": way == NEITHER,
            "blank card": blank,
            "bad date": wall == BAD,
        }
        for reason, faulty in faults.items():
            if (faulty := faulty & good).any():
                row = int(faulty.argmax())
                cells = [str(column[row])[:60] for column in batch.columns[3:]]
                example = f"{table.place(batch.rows[row])}: {cells}"
                ledger.set_aside(reason, faulty.sum(), example if reason == "bad date" else None)
                good &= ~faulty
        fields = {"card": card, "wall": wall + _SHIFT, "instant": instant + _SHIFT}
        return {k: v[good] for k, v in (fields | {"way": way, "station": station}).items()}

    def _check_both_ways(self, values: Counter[str]) -> None:
        ways = {self._directions.of(value) for value in values}
        if not values or ways >= {ENTRY, EXIT}:
            return
        common = [value for value, _ in values.most_common(6) if value]
        listed = ", ".join(map(repr, common))
        if len(common) < 2 or ways - {NEITHER}:
            only = "exits" if EXIT in ways else "entries" if ENTRY in ways else "one kind of tap"
            raise ValueError(
                f"{self.name} is a tap log with {only} only ({listed}), so its taps cannot be "
                "paired into trips. Add the files with the other end, or check `taps`."
            )
        choices = [self._taps | {"entry": a, "exit": b} for a, b in (common[:2], common[1::-1])]
        raise Undecided(
            f"{self.name} is a tap log whose directions are {listed}. Say which is the 'entry' "
            "and which the 'exit' in `taps`.",
            *({"taps": choice} for choice in choices),
        )

    def _paired(self, spill: Spill) -> Iterator[list[Array]]:
        """Yield the origins, destinations and times of about a batch of trips at a time."""
        held: list[tuple[Array, Array, Array]] = []
        for part in range(_PARTS):
            if pieces := [*spill.read(part)]:
                card, wall, instant, way, station = (
                    np.concatenate([piece[name].astype(np.int64) for piece in pieces])
                    for name in ("card", "wall", "instant", "way", "station")
                )
                entries, exits, aside = pair(card, instant, way == EXIT, station, self._limit)
                for reason, count in aside.items():
                    self._own.set_aside(reason, count)
                held.append((station[entries], station[exits], wall[entries] - _SHIFT))
            if held and (part == _PARTS - 1 or sum(len(h[0]) for h in held) >= BATCH_ROWS):
                yield [np.concatenate(field) for field in zip(*held, strict=True)]
                held = []


def pair_taps(
    tables: list[Table], request: Request, taps: dict[str, Any] | None, max_trip: Any
) -> tuple[TapLog | None, list[str]]:
    """Return the trips of the tap logs if there are any, and the names of the other tables."""
    limit = _limit(max_trip)
    logs = {t: found for t in tables if (found := find_columns(t, request.wanted, taps))}
    others = [table for table in tables if table not in logs]
    if not logs:
        if taps is not None:
            raise ValueError(f"No column of {tables[0].name} is the card. Check `taps`.")
        return None, []
    for table in others:
        if table.header and (not table.optional or names.known(table.header, ()) >= 3):
            raise ValueError(
                f"{next(iter(logs)).name} is a tap log and {table.name} is not. Load them apart."
            )
    if not request.wanted.counts or request.wanted.value not in (None, False):
        raise ValueError("A tap log gives counts of trips. Leave out `value` and `kind`.")
    return TapLog(logs, request, taps or {}, limit), [table.name for table in others]


def _limit(max_trip: Any) -> int:
    if max_trip is None:
        return MAX_TRIP
    # A bare number would be nanoseconds.
    if isinstance(max_trip, dt.timedelta | np.timedelta64) or str(max_trip).strip("0123456789. "):
        with suppress(ValueError, TypeError, OverflowError):
            if (length := pd.Timedelta(max_trip)) >= pd.Timedelta(seconds=1):
                return int(length // pd.Timedelta(microseconds=1))
    raise ValueError(f"max_trip={max_trip!r} is no length of time. Use '90min', '4h' or such.")


def _account(table: Table, batch: Batch, ledger: Ledger) -> None:
    ledger.read += len(batch.rows) + len(batch.malformed) + sum(batch.aside.values())
    for reason, count in batch.aside.items():
        ledger.set_aside(reason, count)
    for line, text in batch.malformed[:1]:
        example = f"{table.place(line)}: {text[:120]!r}"
        ledger.set_aside("malformed row", len(batch.malformed), example)
    for column in batch.columns:
        check_cells(table.name, column)


def _texts(column: pa.Array) -> tuple[list[str], Array]:
    values, where = distinct(column)
    return trimmed(values.cast(pa.string())).to_pylist(), where


def _cards(table: Table, column: pa.Array) -> tuple[Array, Array]:
    """Return a hash of each card, however its number is spelled, and which cards are blank."""
    values, where = distinct(column)
    if pa.types.is_floating(values.type):
        with suppress(pa.ArrowInvalid):
            exact = pc.less(pc.abs(values), 2.0**53)
            if pc.all(pc.or_(exact, pc.is_nan(values))).as_py():
                values = pc.if_else(exact, values, None).cast(pa.int64())
    texts = trimmed(values.cast(pa.string()))
    if (rounded := matching(texts, r"^\d[.,]\d+[eE]\+\d+$")).any():
        raise ValueError(
            f"The card {texts[int(rounded.argmax())].as_py()!r} in {table.name} has lost its last "
            "digits, so cards cannot be told apart. Export or read that column as text."
        )
    texts = pc.replace_substring_regex(texts, r"^0*(\d+)(?:\.0)?$", r"\1")
    blank = pc.is_in(texts, _NO_CARD).to_numpy(zero_copy_only=False)
    hashes = pd.util.hash_array(texts.to_numpy(zero_copy_only=False), categorize=False)
    return (hashes >> np.uint64(1)).astype(np.int64)[where], blank[where]

"""Whether a table is a matrix, or has a column for each hour or date."""

from __future__ import annotations

import re
from collections import Counter
from contextlib import suppress

import numpy as np

from fenxr.records import ends, names
from fenxr.records.columns import Wanted
from fenxr.records.formats.table import Table
from fenxr.records.matrix_header import bare, holds_amounts, shared, side_of
from fenxr.records.picking import position
from fenxr.records.shapes.margins import adds_up
from fenxr.records.shapes.moments import clock_text, column_moment, minutes_of
from fenxr.records.shapes.unfolding import Fold
from fenxr.records.time_columns import time_columns
from fenxr.records.total_rows import is_total
from fenxr.records.words import meaning

_NO_NODE = (*names.NOT_PLACES, "value", "reading", "total", "start", "end", "id", "code", "number")


def fold_of(table: Table, wanted: Wanted) -> Fold | None:
    """Return how a wide table is laid out, or None for one that has a row for each record."""
    if wanted.value is not None or not table.sample or not any(table.header):
        return None
    origin, destination = (_end(table, wanted, role) for role in ends.ROLES)
    pair = _unnamed_ends(table) if origin is None and destination is None else None
    if pair and (fold := _by_time(table, wanted, *pair)):
        first, second = map(table.title, pair)
        table.doubts[
            f"The columns {first!r} and {second!r} are taken as origin and destination in that "
            "order. Pass `origin` and `destination` to say which is which"
        ] = None
        return fold
    if origin is not None and destination is not None and origin != destination:
        if _is_square(table) and wanted.destination is None:
            return _matrix(table, wanted, None, None)  # with nodes such as "O" and "D"
        return _by_time(table, wanted, origin, destination)
    return None if wanted.destination is not None else _matrix(table, wanted, origin, destination)


def _unnamed_ends(table: Table) -> tuple[int, int] | None:
    """Return the two columns of words before those of amounts, if they share their labels."""
    worded = [
        at
        for at in range(min(len(table.header), 6))
        if not holds_amounts(table.cells(at)) and not names.holds_dates(table.cells(at))
    ]
    paired = len(worded) == 2 and shared(*map(table.cells, worded))
    return (worded[0], worded[1]) if paired else None


def _is_square(table: Table) -> bool:
    return {*table.header[1:]} <= {*table.cells(0)}


def _end(table: Table, wanted: Wanted, role: str) -> int | None:
    if (column := getattr(wanted, role)) is not None:
        with suppress(ValueError):  # the choice of columns reports it
            return position(table, column, role)
        return None
    return next((at for kind in ends.KINDS for at in ends.fitting(table, role, kind)), None)


def _times(table: Table, wanted: Wanted) -> tuple[int, ...]:
    with suppress(ValueError):
        return tuple(position(table, c, "time") for c in wanted.time) or tuple(time_columns(table))
    # An hour alone is no time, until the columns or the file's name give the date.
    hours = [at for at, name in enumerate(table.header) if names.time_part(name) == "clock"]
    return tuple(hours) if len(hours) == 1 and not wanted.time else ()


def is_dated(table: Table, times: tuple[int, ...]) -> bool:
    cells = table.cells(times[0]) if times else []
    return len(times) > 1 or any(map(names.is_date, cells))


def has_clock(table: Table, times: tuple[int, ...]) -> bool:
    if any(names.time_part(table.header[at]) == "clock" for at in times[1:]):
        return True
    cells = [cell for at in times for cell in table.cells(at)]
    timed = any(re.search(r"\d:(?!00)\d\d|(?<![\d:+-])(?!0?0:)\d\d?:\d\d", c) for c in cells)
    return timed or (bool(times) and not is_dated(table, times))


def _by_time(table: Table, wanted: Wanted, origin: int, destination: int) -> Fold | None:
    # A DataFrame without names has its positions for them.
    if table.header[origin].isdecimal():
        return None
    moments = {at: column_moment(name) for at, name in enumerate(table.header)}
    moments = {
        at: moment
        for at, moment in moments.items()
        if any(moment) and at not in (origin, destination) and holds_amounts(table.cells(at))
    }
    if not moments:
        return None
    times = tuple(at for at in _times(table, wanted) if at not in moments)
    dates = {at: moment.date for at, moment in moments.items() if moment.date}
    clocks = {at: moments[at].clock or "0:00" for at in dates or moments}
    if is_dated(table, times) if dates else has_clock(table, times):
        return None
    minutes, doubt = minutes_of([*clocks.values()])
    starts = {at: start for at, start in zip(clocks, minutes, strict=True) if start is not None}
    plain = bool(dates) or any(":" in clock for clock in clocks.values())
    if len(starts) < 2 - plain or (not plain and len(starts) + 1 < len(clocks)):
        return None
    fold = Fold({"origin": (origin,), "destination": (destination,)}, [*starts])
    fold.keys |= {"time": times} if times else {}
    if dates:
        fold.labels["date"] = [dates[at] for at in starts]
    if any(starts.values()) or not dates:
        fold.labels["time"] = [*map(clock_text, starts.values())]
    first: dict[tuple[str | None, int], int] = {}
    for at, start in starts.items():
        if (other := first.setdefault((dates.get(at), start), at)) != at:
            raise ValueError(
                f"The columns {table.header[other]!r} and {table.header[at]!r} of {table.name} "
                "start at the same time. Keep one column for each time, or name one as `value`."
            )
    span = " to ".join(repr(table.header[at]) for at in (fold.spread[0], fold.spread[-1]))
    table.notes[f"a column for each {'date' if dates else 'slot'}, {span}"] = None
    table.doubts |= {doubt: None} if doubt else {}
    _doubt_left_out(table, fold)
    return fold


def _doubt_left_out(table: Table, fold: Fold) -> None:
    """Warn of columns of amounts that are at no time, and are not the total of those that are."""
    used = {*fold.spread, *(at for places in fold.keys.values() for at in places)}
    for at, name in enumerate(table.header):
        if at in used or not name or is_total(name) or not holds_amounts(table.cells(at) or ["a"]):
            continue
        if meaning(name).only(*_NO_NODE, "place") or meaning(name).has("total", "id", "trait"):
            continue
        if not adds_up(_digits(table, at), np.array([_digits(table, c) for c in fold.spread])):
            table.doubts[
                f"The column {name!r} of {table.name} is left out, as its name gives no time. If "
                "it holds trips, name it like the columns beside it"
            ] = None


def _digits(table: Table, at: int) -> np.ndarray:
    cells = (row[at].strip() if at < len(row) else "" for row in table.sample)
    return np.array([float(c) if re.fullmatch(r"\d{1,15}(\.\d+)?", c) else 0.0 for c in cells])


def _matrix(
    table: Table, wanted: Wanted, origin: int | None, destination: int | None
) -> Fold | None:
    header, times = table.header, _times(table, wanted)
    side = _labelled_side(table, times)
    overlap = side is not None
    side = next((at for at in (side, origin, destination) if at is not None), None)
    if side is None and not times:
        side = side_of(["", *header[1:]], table.sample)
        # With a word in the corner and other labels along the top, it may be any table.
        if side is not None and header[side] and not _is_corner(header[side]):
            side = None
    if side is None:
        square = len(header) == len(table.sample) + 1 > 2
        if (
            square
            and not times
            and not table.optional
            and holds_amounts([*header, *table.sample[0]])
        ):
            raise ValueError(
                f"{table.name} looks like a matrix without labels. Add a first row of "
                "destinations and a first column of origins."
            )
        return None
    labels = {*map(bare, table.cells(side))}
    times = tuple(at for at in times if bare(header[at]) not in labels and at != side)
    free = [at for at, name in enumerate(header) if name and at != side and at not in times]
    spread = [
        at
        for at in free
        if bare(header[at]) in labels
        or is_total(header[at])
        or (holds_amounts(table.cells(at)) and _may_be_node(header[at]))
    ]
    top = [header[at] for at in spread]
    if len(spread) < 2 or not holds_amounts([c for at in spread[:30] for c in table.cells(at)]):
        return None
    if not overlap:
        timed = [name for name in top if not name.isdecimal() and any(column_moment(name))]
        known = [name for name in top if name[2:] and meaning(name).has(*names.NOT_PLACES)]
        if timed or len(spread) < len(free) or 2 * len(known) >= len(top):
            return None
    if not overlap and times:
        table.doubts[
            f"{table.name} is read as a matrix, though its columns, such as {top[0]!r}, are not "
            "among the labels of its rows. If it is none, name `destination` and `value`"
        ] = None
    if twice := [name for name, count in Counter(map(bare, top)).items() if count > 1]:
        raise ValueError(
            f"The matrix in {table.name} has two columns for {twice[0]!r}. Keep one matrix in "
            "each file or sheet, with one column for each destination."
        )
    down, across = ends.ROLES
    # pandas puts the columns' name in the corner, and that of the rows below it.
    below = [cell for cell in table.sample[0] if cell.strip()]
    corner = below[0] if len(below) == 1 and names.is_end(below[0]) else header[side]
    if wanted.origin is None and _side_is_destination(corner):
        down, across = across, down
        table.doubts[
            f"The rows of {table.name} are taken as destinations, as {corner!r} says. If "
            f"they are origins, pass origin={side}"
        ] = None
    table.notes[f"matrices with {down}s down the side, and each cell counted as a row"] = None
    return Fold({down: (side,), **({"time": times} if times else {})}, spread, {across: top})


def _labelled_side(table: Table, times: tuple[int, ...]) -> int | None:
    """Return the column whose cells are the names of other columns."""
    header = table.header
    # A DataFrame's index comes after its columns.
    edges = [at for at in range(len(header)) if at < 6 or at >= len(header) - 6]
    tops = {*map(bare, header)}
    for at in sorted(edges, key=lambda at: not names.is_end(header[at])):
        cells = table.cells(at)
        # Counts under a number are no labels, though a corner may hold one.
        numbered = header[at].isdecimal() and (at or side_of(header, table.sample) != 0)
        if at in times or numbered or (at and bare(header[at]) in {*map(bare, cells)}):
            continue
        others = [name for c, name in enumerate(header) if c != at and c not in times]
        if shared(cells, others) and len({*map(bare, cells)} & tops - {bare(header[at])}) > 0:
            return at
    return None


def _may_be_node(name: str) -> bool:
    return len(name) == 1 or not meaning(name).only(*_NO_NODE)


def _is_corner(name: str) -> bool:
    said = meaning(name)
    split = "\\" in name or "/" in name
    return (
        split
        or said.has("start", "end")
        or said.only("place", "id", "name")
        or names.key(name) == "od"
    )


def _side_is_destination(corner: str) -> bool:
    """Return whether a corner, such as "To / From", names the destinations first."""
    first = re.split(r"[\\/|]", corner)[0].strip().removesuffix("s")
    said = meaning(first)
    return len(first) > 1 and names.is_end(first) and said.has("end") and not said.has("start")

"""Matrices and other wide tables: which are read, and when each of them is."""

from __future__ import annotations

import re
from collections.abc import Sequence
from fnmatch import fnmatchcase
from functools import partial
from typing import Any

from fenxr.records.formats.table import Table
from fenxr.records.names import known
from fenxr.records.options import SECOND
from fenxr.records.shapes.folds import fold_of, has_clock, is_dated
from fenxr.records.shapes.margins import Margins
from fenxr.records.shapes.moments import Moment, clock_text, minutes_of, moment_of, parts_of
from fenxr.records.shapes.request import Request
from fenxr.records.shapes.unfolding import Fold, Unfolded
from fenxr.records.undecided import Undecided
from fenxr.records.words import meaning

_SKIM = re.compile(r"(?i)(?<![a-z])(?:skims?|dist(?:ance)?|time|cost|fare|toll|ivtt?)(?![a-z])")


def differs_by_name(request: Request, original: str, tables: Sequence[Table]) -> bool:
    """Return whether a file with the bytes of another is for another time all the same."""
    folds = ((table, fold_of(table, request.wanted)) for table in tables)
    named = (table for table, fold in folds if fold and any(_lacks(table, fold)))
    return any(request.picks or moment_of(table.name) != moment_of(original) for table in named)


def unfold(
    tables: list[Table], request: Request, names: str | Sequence[str] | None
) -> tuple[list[Table], list[str]]:
    """Return the tables with the wide ones unfolded, and the names of those left out."""
    folds = {table: fold for table in tables if (fold := fold_of(table, request.wanted))}
    patterns = _patterns([*folds], names)
    moments = {t: _moment(t, folds[t]) for t in folds if t in patterns}
    undated = [t for t, moment in moments.items() if _lacks(t, folds[t])[0] and not moment.date]
    # Beside other tables, one that only came along may be a summary or a list of distances.
    others = any(_is_records(table) for table in tables if table not in folds)
    for table in undated:
        if not table.optional or (len(undated) == len(moments) and not others):
            raise _undated(table, folds[table])
        del moments[table]
    for table in moments:
        _past_midnight(folds[table], request.day_start // (60 * SECOND))
    _date(moments, folds, patterns)
    made = {table: Unfolded(table, folds[table], request) for table in moments}
    margins = Margins([table for table in made.values() if table.fold.side])
    for table in made.values():
        table.is_total = partial(_is_total, margins, table, request.nodes)
    _doubt_overlaps(made, patterns)
    if undated and made:
        next(iter(made.values())).doubts[
            f"{undated[0].name} is left out, as nothing dates it. If it is no summary of the "
            "others, put its date in its name"
        ] = None
    skipped = [table.name for table in folds if table not in made]
    return [
        made.get(table, table) for table in tables if table in made or table not in folds
    ], skipped


def _past_midnight(fold: Fold, day_start: int) -> None:
    """Keep the columns of a service day, such as 22, 23, 0 and 1, together on that day."""
    if "time" in fold.labels and "date" not in fold.labels:
        starts = [60 * int(text[:2]) + int(text[3:]) for text in fold.labels["time"]]
        if starts[0] >= day_start:
            fold.labels["time"] = [clock_text(at + 24 * 60 * (at < day_start)) for at in starts]


def _is_total(margins: Margins, table: Unfolded, nodes: frozenset[str], label: str) -> bool:
    return label not in nodes and margins.is_total(table, label)


def _is_records(table: Table) -> bool:
    return known(table.header, ()) >= 3


def _patterns(tables: list[Table], names: str | Sequence[str] | None) -> dict[Table, str]:
    """Return the tables that `matrices` picks, each with the name that picks it."""
    if names is None:
        return dict.fromkeys(tables, "")
    listed: list[Any] = [*names] if isinstance(names, list | tuple) else [names]
    if not listed or not all(isinstance(name, str) for name in listed):
        raise TypeError(
            f"`matrices` is a name, a pattern such as 'bus_*' or a list, not {names!r}."
        )
    own = {table: parts_of(table.name)[-1] for table in tables}
    picked: dict[Table, str] = {}
    for pattern in listed:
        depth = pattern.count("/") + 1
        tails = {table: "/".join(parts_of(table.name)[-depth:]) for table in tables}
        found = [t for t in tables if pattern == own[t] or fnmatchcase(tails[t], pattern)]
        if not found:
            there = ", ".join(map(repr, [*dict.fromkeys(own.values())][:30])) or "none"
            raise ValueError(
                f"No matrix is called {pattern!r}. There are {there}. Check `matrices`."
            )
        picked |= dict.fromkeys(found, pattern)
    return picked


def _lacks(table: Table, fold: Fold) -> tuple[bool, bool]:
    """Return whether a table's own cells lack the date, and the time of day."""
    times = fold.keys.get("time", ())
    undated = "date" not in fold.labels and not is_dated(table, times)
    return undated, undated and "time" not in fold.labels and not has_clock(table, times)


def _moment(table: Table, fold: Fold) -> Moment:
    undated, unclocked = _lacks(table, fold)
    if not undated:
        return Moment(None, None)
    moment = moment_of(table.name)
    if not moment.date and fold.side:
        corner = table.header[fold.keys[fold.side][0]]
        if (moment := moment_of(f", sheet {corner.replace('/', '.')!r}")).date:
            table.doubts[
                f"{table.name} is dated by its title, {corner!r}. If that is not when the trips "
                "were made, put their date in its name"
            ] = None
    return moment if unclocked else Moment(moment.date, None)


def _undated(table: Table, fold: Fold) -> ValueError:
    what = "a matrix" if fold.side else "a table with a column for each hour"
    where = "name of the file, its folder or its sheet, as in od_2024-03-18_0800"
    if not table.is_file:
        where = "key of a dict, as in {'2024-03-18 08:00': frame}"
    return ValueError(
        f"{table.name} is {what}, and nothing says which single day it is of. Put the date in the "
        f"{where}, or add a column of dates."
    )


def _date(
    moments: dict[Table, Moment], folds: dict[Table, Fold], patterns: dict[Table, str]
) -> None:
    """Give tables the times in their names, and refuse two for the same time."""
    clocks = {table: moment.clock for table, moment in moments.items() if moment.clock}
    minutes, doubt = minutes_of([*clocks.values()])
    starts = dict(zip(clocks, minutes, strict=True))
    days: dict[tuple[str, str], dict[int | None, Table]] = {}
    for table, (date, _) in moments.items():
        fold, start = folds[table], starts.get(table)
        if date:
            fold.set("date", date)
            when = date
            if start is not None:
                fold.set("time", clock_text(start))
                when += f" {clock_text(start)}"
            if not days:
                table.notes[f"times from names, as {parts_of(table.name)[-1]!r} is {when}"] = None
                table.doubts |= {doubt: None} if doubt else {}
            if fold.side and "time" not in fold.keys:
                day = days.setdefault((patterns[table], date), {})
                # A matrix for a whole day covers each of its hours.
                clash = day.get(start) or day.get(None) or (start is None and [*day.values()])
                if clash:
                    raise _same_time(clash[0] if isinstance(clash, list) else clash, table, when)
                day[start] = table
        if len({*patterns.values()}) > 1:
            # This also tells equal matrices of two modes from copies.
            fold.set("matrix", patterns[table])
        name = parts_of(table.name)[-1]
        if not patterns[table] and _SKIM.search(name) and not meaning(name).has("trips"):
            table.doubts[
                f"{table.name} is read like the others, though its name is that of times, "
                "distances or costs. Choose with `matrices`"
            ] = None


def _same_time(one: Table, other: Table, when: str) -> Undecided:
    parts = [parts_of(table.name) for table in (one, other)]
    depth = 1 + (parts[0][-1] == parts[1][-1])
    own = ["/".join(names[-depth:]) for names in parts]
    first, second = (re.sub(r"\d+(?:[_:.-]\d+)*", "*", name) for name in own)
    if first == second:
        first, second = own
    if first == second:
        remedy = "Load them apart, or put the hour in their names."
        return Undecided(f"{one.name} and {other.name} are both matrices for {when}. {remedy}")
    return Undecided(
        f"{one.name} and {other.name} are both matrices for {when}. Choose, as in "
        f"matrices={first!r}, or add them up with matrices={[first, second]!r}. If they are for "
        "different hours, put those in their names, as in 0800.",
        *({"matrices": choice} for choice in (first, second, [first, second])),
    )


def _doubt_overlaps(made: dict[Table, Unfolded], patterns: dict[Table, str]) -> None:
    """Warn of tables that carry their own times, and start with the same cell."""
    firsts: dict[tuple[str, ...], Unfolded] = {}
    for source, table in made.items():
        if table.sample:
            first = firsts.setdefault((patterns[source], *table.sample[0][:-1]), table)
            if first is not table:
                table.doubts[
                    f"{first.name} and {table.name} have cells for the same pair and time, and "
                    "are added up. Choose with `matrices`, or list both there"
                ] = None

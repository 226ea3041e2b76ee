"""What a result says of itself: its attrs and its one-line summary."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from fenxr.labels.attrs import writable
from fenxr.records.columns import Columns
from fenxr.records.formats.table import Table
from fenxr.records.grid import Grid
from fenxr.records.options import day_text, length_text
from fenxr.records.plausibility import doubts
from fenxr.records.reading import Reader

_LISTED = 3


def describe(
    reader: Reader, grid: Grid, chosen: list[tuple[Table, Columns]], skipped: list[str]
) -> dict[str, Any]:
    ledger, counts = reader.ledger, grid.options.counts
    layouts = {str(named): named for named in (c.named(table) for table, c in chosen)}
    columns = next(iter(layouts.values()))
    total = int(grid.total) if grid.total.is_integer() else grid.total
    days, nodes, _, slots = grid.shape
    parts = [
        f"{ledger.read:,} rows read, {ledger.used:,} used"
        + (f" ({total:,} trips)" if counts and columns["value"] is not None else "")
        + f", {ledger.read - ledger.used:,} set aside"
        + (f" ({ledger.reasons()})" if ledger.aside else ""),
        f"{_count(nodes, 'node')}, {_count(slots, 'slot')} of {length_text(grid.step)}, "
        f"{_count(days, 'day')} from {day_text(grid.days[0])} to {day_text(grid.days[-1])}"
        + (f" ({days - len(grid.observed):,} unobserved)" if days > len(grid.observed) else ""),
        " or ".join(map(_roles, list(layouts.values())[:_LISTED])),
        *_notes(reader, grid, [table for table, _ in chosen], skipped),
    ]
    for doubt in doubts(reader, grid, chosen)[: 2 * _LISTED]:
        warnings.warn(f"{doubt}.", stacklevel=5)
        parts.append(doubt[0].lower() + doubt[1:])
    attrs = {
        "summary": " ".join("; ".join(parts).splitlines()),
        "units": "trips" if counts else str(columns["value"]),
        "rows_read": ledger.read,
        "rows_used": ledger.used,
        "rows_set_aside": dict(ledger.aside),
        **({"trips": total} if counts else {}),
        "examples": ledger.examples,
        "columns": columns,
        "files_read": len(chosen),
        "files_skipped": skipped,
        "unobserved_days": [day_text(day) for day in np.setdiff1d(grid.days, grid.observed)],
        "settings": grid.options.settings(grid.step),
    }
    return writable(attrs)


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _roles(columns: dict[str, Any]) -> str:
    named = [f"{role}={name!r}" for role, name in columns.items() if name is not None]
    return ", ".join(named + ["one trip a row"] * (columns["value"] is None))


def _some(items: list[str]) -> str:
    more = f" and {len(items) - _LISTED} more" if items[_LISTED:] else ""
    return ", ".join(items[:_LISTED]) + more


def _notes(reader: Reader, grid: Grid, tables: list[Table], skipped: list[str]) -> list[str]:
    notes = [*reader.copies.doubts[:1], *reader.nodes.notes(), *reader.order.notes]
    notes += [*reader.times.notes, *grid.roster.notes]
    notes += list({note: None for table in tables for note in table.notes})[:_LISTED]
    if reader.nodes.padded:
        padded = reader.nodes.padded
        notes.append(f"ids matched by number, so {padded!r} is {padded.lstrip('0') or 0}")
    if isinstance(grid.options.nodes, list):
        unseen = [n for n in grid.options.nodes if n not in reader.nodes.codes]
        notes += [f"no record of the nodes {_some(unseen)}"] if unseen else []
    if grid.options.counts and reader.ledger.used > 100 and reader.resolution > grid.step:
        notes.append(f"the times come in steps of {length_text(reader.resolution)} (see `freq`)")
    if skipped:
        notes.append(f"skipped {_some(skipped)}")
    return notes

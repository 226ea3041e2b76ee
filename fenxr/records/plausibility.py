"""Signs, once all is read, that the files were not understood."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterator

import numpy as np

from fenxr.records.columns import Columns
from fenxr.records.formats.table import Table
from fenxr.records.grid import Grid
from fenxr.records.nodes import is_name
from fenxr.records.options import SECOND, clock_text, day_text
from fenxr.records.reading import Reader

# Fewer rows than this may look any way by chance.
_ROWS = 20
# Days are scattered if under this share of over a year's have records.
_SCATTERED = 0.05


def doubts(reader: Reader, grid: Grid, chosen: list[tuple[Table, Columns]]) -> list[str]:
    """Return the warnings, each without its full stop."""
    found = [doubt for table, _ in chosen for doubt in table.doubts]
    found += [*grid.roster.doubts, *_of_days(grid), *_of_names(grid), *_of_nodes(grid, chosen)]
    if reader.ledger.used >= _ROWS and grid.options.counts:
        found += _of_counts(reader, grid)
    return list(dict.fromkeys(found))


def _of_counts(reader: Reader, grid: Grid) -> Iterator[str]:
    if not reader.resolution and grid.step < grid.options.span:
        yield (
            f"Every row is at {clock_text(grid.options.window[0])}, in the first slot. If the "
            "records have a time of day, name its column with `time`, and if not pass freq='1D'"
        )
    # Single trips come at any minute, and now and then two share a cell.
    on_slots = not reader.valued and not reader.resolution % grid.step and grid.step > 60 * SECOND
    several = np.count_nonzero(grid.roster.rows[0] > 1) > 1
    if (
        on_slots
        and several
        and all((grid.cells(day)[1] == 1).all() for day in grid.observed.tolist())
    ):
        yield (
            "Every cell is 0 or 1, as if a table of pairs had been read as one trip a row. If "
            "the records have a column of counts, name it with `value`"
        )


def _of_days(grid: Grid) -> Iterator[str]:
    days = grid.observed
    lonely = np.median(np.diff(days)) > 27 if len(days) > 2 else False
    if lonely and len(grid.days) > 366 and len(days) < _SCATTERED * len(grid.days):
        yield (
            f"Only {len(days):,} days from {day_text(days[0])} to {day_text(days[-1])} have "
            "records. Check that they are by day, and that days, months and years were read in "
            "the right order"
        )


def _of_names(grid: Grid) -> Iterator[str]:
    firsts: dict[str, str] = {}
    for label in filter(is_name, grid.nodes.astype(str)):
        plain = unicodedata.normalize("NFKC", label).casefold().rstrip(".")
        first = firsts.setdefault(plain, label)
        if first != label and not isinstance(grid.options.nodes, list):
            yield (
                f"Labels such as {first!r} and {label!r} are kept as two nodes. If they are one "
                "station, spell them alike, and if not list the `nodes`"
            )
            return


def _of_nodes(grid: Grid, chosen: list[tuple[Table, Columns]]) -> Iterator[str]:
    labels, (sent, received) = grid.nodes.astype(str), grid.roster.rows
    if sent.sum() < _ROWS or isinstance(grid.options.nodes, list):
        return
    numeric = np.asarray(labels.str.fullmatch(r"[\d.,]+"), bool)
    origins, destinations = ({*numeric[rows > 0].tolist()} for rows in (sent, received))
    if origins.isdisjoint(destinations):
        yield (
            f"Origins are like {labels[sent.argmax()]!r} and destinations like "
            f"{labels[received.argmax()]!r}, so no station is both. If one column has ids and the "
            "other names, choose two of a kind with `origin` and `destination`"
        )
    rows = sent + received
    mostly_numbers = 2 * rows[numeric].sum() > rows.sum()
    rare = {*labels[(rows == 1) & ~numeric]}
    for table, columns in chosen if rare else ():
        for at in range(len(table.header)):
            cells = {*table.cells(at)}
            # A column that repeats the labels, such as their names, is no stranger.
            stranger = mostly_numbers or len(cells & {*labels}) == 1 < len(cells)
            if at not in columns.positions and stranger and (shared := rare & cells):
                yield (
                    f"The node {min(shared)!r} is in a single row, and is also a value of the "
                    f"column {table.title(at)!r} in {table.name}. If that row's cells have "
                    "shifted, mend it or list the `nodes`"
                )
                return

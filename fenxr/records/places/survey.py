"""The names and positions that the records give beside their stations' ids."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing, suppress
from itertools import chain
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fenxr.numerics.passes import Array
from fenxr.records import ends
from fenxr.records.columns import Columns
from fenxr.records.formats.table import Batch, Table
from fenxr.records.grid import Grid
from fenxr.records.nodes import MARKERS
from fenxr.records.places.points import Point, holds_points, on_globe, point_of, read_points
from fenxr.records.places.typical import typical
from fenxr.records.reading import Reader
from fenxr.records.sightings import ROWS, spread

_BLANKS = pa.array(["", "NA", *sorted(MARKERS)])


class _End(NamedTuple):
    """The columns of one end of a trip."""

    node: int
    name: int | None
    point: Point


def survey(reader: Reader, grid: Grid, chosen: list[tuple[Table, Columns]]) -> pd.DataFrame:
    """Return what the tables say of the nodes, by their places in the grid.

    A table is looked at only if it was the first to have some node, or if the earlier ones had no
    such columns, and only until its nodes have been seen.
    """
    taken = np.zeros(len(grid.nodes), int)
    rows: list[pd.DataFrame] = []
    for table, columns in chosen:
        places = grid.places[: reader.sightings.labels.get(table, 0)]
        wanted = places[places >= 0]
        has_more = len(table.header) > len(columns.positions)
        if has_more and not taken[wanted].all() and (own := _ends(table, columns)):
            # Nothing needs these columns, so one that cannot be read stops no load.
            with suppress(TypeError, pa.ArrowException):
                rows += _look(table, own, reader, grid, wanted, taken)
    return typical(pd.concat(rows)) if rows else pd.DataFrame()


def _ends(table: Table, columns: Columns) -> list[_End]:
    found, nodes = [], (columns.origin, columns.destination)
    for role, node in zip(ends.ROLES, nodes, strict=True):
        # The user may have turned the trips round.
        role = ends.role_of(table, node) or role
        if ends.kind_of(table.header[node]) == "name":
            names = []
        else:
            names = ends.fitting(table, role, "name") or ends.fitting(table, role, "")
        names = [at for at in names if at not in nodes and not holds_points(table.cells(at))]
        point = point_of(table, role) or ()
        if names or point:
            found.append(_End(node, names[0] if names else None, point))
    return found


def _look(
    table: Table, own: list[_End], reader: Reader, grid: Grid, wanted: Array, taken: Array
) -> Iterator[pd.DataFrame]:
    """Yield rows for the nodes that have too few, and count the whole ones in `taken`."""
    positions = sorted({at for end in own for at in (*end[:2], *end.point) if at is not None})
    blank = np.zeros_like(taken)
    late = [row for row in reader.sightings.late[table] if len(row) > positions[-1]]
    columns = [pa.array([row[at] for row in late], pa.string()) for at in positions]
    with closing(table.batches(positions)) as batches:
        for batch in chain([Batch(columns, np.arange(len(late)))], batches):
            if not len(batch.rows):
                continue
            cells = dict(zip(positions, batch.columns, strict=True))
            needy = np.append(taken < ROWS, False)
            for end in own:
                (codes,) = reader.nodes.encode(cells[end.node])
                nodes = np.append(grid.places, -1)[np.minimum(codes, len(grid.places))]
                at = spread(nodes, np.flatnonzero(needy[nodes]))
                rows = _rows(
                    end, {k: cells[k].take(at) for k in (end.name, *end.point) if k is not None}
                )
                whole = rows.notna().all(axis=1).to_numpy()
                taken += np.bincount(nodes[at][whole], minlength=len(taken))
                blank += np.bincount(nodes[at][~whole], minlength=len(taken))
                yield rows.assign(node=nodes[at])
            if ((taken > 0) | (blank >= ROWS))[wanted].all():
                return


def _rows(end: _End, cells: dict[int, pa.Array]) -> pd.DataFrame:
    found = {}
    if end.name is not None:
        names = pc.utf8_trim_whitespace(cells[end.name].cast(pa.string()))
        found["name"] = pc.if_else(pc.is_in(names, _BLANKS), None, names).to_pandas()
    if end.point:
        lat, lon = read_points([cells[at] for at in end.point])
        found["lat"], found["lon"] = np.where(on_globe(lat, lon), [lat, lon], np.nan)
    return pd.DataFrame(found)

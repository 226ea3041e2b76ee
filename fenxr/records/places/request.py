"""What was asked of a load about places, and the steps that it takes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pandas as pd
import xarray as xr

from fenxr.labels import descriptions
from fenxr.records import ends
from fenxr.records.columns import Columns
from fenxr.records.formats.table import Table
from fenxr.records.grid import Grid
from fenxr.records.names import key
from fenxr.records.picking import listing, position
from fenxr.records.places.points import Point, holds_points, point_of
from fenxr.records.places.stations import Stations
from fenxr.records.places.survey import survey
from fenxr.records.places.zones import Hexagons, open_zones
from fenxr.records.reading import Reader
from fenxr.records.undecided import Undecided

Given = dict[str, Any]
#: The columns that `zones` add to a table, by role.
ADDED = {"origin": "zone of the origin", "destination": "zone of the destination"}


class Places:
    """`columns` are the user's, and `earlier` is the store that is appended to."""

    def __init__(self, asked: Given, columns: Given, earlier: xr.DataArray | None) -> None:
        self._earlier = earlier
        usual = {} if earlier is None else earlier.attrs.get("reading", {})
        zones, label = asked.get("zones"), asked.get("zone_label")
        if zones is None and str(usual.get("zones")).startswith("h3:"):
            zones = usual["zones"]
        if zones is None and label is not None:
            raise ValueError("`zone_label` names a property of `zones`. Pass those too.")
        label = usual.get("zone_label") if label is None else label
        self.zones = None if zones is None else open_zones(zones, label)
        if earlier is not None:
            self._check_same(usual.get("zones"))
        stations = asked.get("stations")
        self._wanted = stations is not False
        self._stations = None if stations is None or stations is False else Stations(stations)
        #: The columns that were named for each end.
        self.named = {role: columns[role] for role in ends.ROLES if role in columns}
        if self.zones is not None:
            self.named = {role: c for role, c in self.named.items() if c != ADDED[role]}
        #: The columns to read.
        self.columns = columns if self.zones is None else columns | ADDED
        self._usual = usual.get("points", {})
        for role, named in self.named.items():
            if _is_pair(named) and (self.zones is None or len(named) != 2):
                raise Undecided(
                    f"{role}={named!r} must be one column, or a latitude and a longitude with the "
                    "`zones` to put them in: a file of polygons, or H3 cells as in zones='h3:8'.",
                    {"zones": "h3:8"},
                )

    @property
    def keys(self) -> set[str]:
        """The names by which a header can be known."""
        named = [c for each in self.named.values() for c in (each if _is_pair(each) else [each])]
        return {key(column) for column in named if isinstance(column, str)}

    @property
    def remembered(self) -> Given:
        """What a store keeps for its appends."""
        if self.zones is None:
            return {}
        points = self._usual | {k: list(v) if _is_pair(v) else v for k, v in self.named.items()}
        own = {"zones": self.zones.identity, "zone_label": self.zones.label, "points": points}
        return {name: value for name, value in own.items() if value}

    def points(self, table: Table, needed: bool = False) -> list[Point] | None:
        """Return the columns to put in zones. Refuse a table that has nothing else for its ends."""
        if self.zones is None:
            self._check_has_nodes(table)
            return None
        found = {role: self._point(table, role) for role in ends.ROLES}
        for role, point in found.items():
            if point is None and table.header and (needed or not table.optional):
                raise ValueError(
                    f"`zones` need the coordinates of each trip's {role}, and no columns of "
                    f"{table.name} look like them. {listing(table)} Name them, as in "
                    f"{role}=('lat', 'lon'). If it has the zones' ids, pass them as `stations`."
                )
        return None if None in found.values() else [point for point in found.values() if point]

    def describe(
        self, reader: Reader, grid: Grid, chosen: list[tuple[Table, Columns]]
    ) -> list[str]:
        """Give the grid what is known of its nodes, and return notes for the summary."""
        labels, notes = grid.nodes.astype(str), [self.zones.note] if self.zones else []
        if not self._wanted:
            return notes
        known = pd.DataFrame(index=labels, columns=descriptions.FIELDS)
        if self._stations is not None:
            listed, note = self._stations.match(list(labels))
            known, notes = _filled(known, listed), [*notes, note]
        if self._earlier is not None:
            # Nodes do not move with each month's jitter.
            known = _filled(known, descriptions.as_table(self._earlier))
        if self.zones is not None:
            known = _filled(known, self.zones.centres(list(labels)))
        elif known.isna().any(axis=None):
            found = survey(reader, grid, chosen)
            known = _filled(known, found.set_axis(labels[found.index.to_numpy(int)]))
        if 0 < (lacking := int(known["lat"].isna().sum())) < len(known):
            notes.append(f"no position for {lacking:,} of the nodes")
        grid.known = known
        return notes

    def _point(self, table: Table, role: str) -> Point | None:
        named = self.named.get(role)
        if named is None and role in self._usual:
            usual = self._usual[role] if _is_pair(self._usual[role]) else [self._usual[role]]
            fits = all(c in table.header or not any(table.header) for c in usual)
            named = self._usual[role] if fits else None
        if named is None:
            return point_of(table, role)
        if _is_pair(named):
            return tuple(position(table, column, role) for column in named)
        cells = table.cells(at := position(table, named, role))
        if cells and not holds_points(cells):
            raise ValueError(
                f"{role}={named!r} holds cells like {cells[0][:40]!r}, which are no points to put "
                f"in `zones`. Name two columns, as in {role}=('lat', 'lon')."
            )
        return (at,)

    def _check_has_nodes(self, table: Table) -> None:
        points = [point_of(table, role) for role in ends.ROLES]
        if self.named or None in points:
            return
        used = {at for point in points for at in point or ()}
        if all(end.at in used for end in ends.ends_of(table)):
            raise Undecided(
                f"The trips in {table.name} have coordinates, in "
                f"{', '.join(repr(table.title(at)) for at in sorted(used))}, and no stations. Pass "
                "`zones` to put them in: a file of polygons, or H3 cells as in zones='h3:8'. If "
                "other columns hold stations, name them with `origin` and `destination`.",
                {"zones": "h3:8"},
            )

    def _check_same(self, stored: str | None) -> None:
        if stored == (self.zones and self.zones.identity):
            return
        if stored is None:
            problem = "was made without zones. Leave out `zones`"
        elif self.zones is None:
            problem = "was made with zones from a file or a GeoDataFrame. Pass the same as `zones`"
        elif isinstance(self.zones, Hexagons) or stored.startswith("h3:"):
            problem = f"has other zones ({stored.replace(':', ' ')}). Pass the same as `zones`"
        else:
            problem = "has zones of other shapes or labels. Pass the same `zones` and `zone_label`"
        raise ValueError(f"The store {problem}, or load everything again with overwrite=True.")


def _is_pair(named: Any) -> bool:
    return isinstance(named, Sequence) and not isinstance(named, str)


def _filled(known: pd.DataFrame, more: pd.DataFrame) -> pd.DataFrame:
    more = more.reindex(index=known.index, columns=known.columns)
    return known.where(known.notna(), more.astype(object))

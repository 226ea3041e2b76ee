"""The steps from a source to a grid: find the tables, reshape them, choose columns, read."""

from __future__ import annotations

from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import xarray as xr

from fenxr.labels.attrs import writable
from fenxr.progress.stages import current
from fenxr.records import appending
from fenxr.records.account import describe
from fenxr.records.columns import Columns, Wanted, choose
from fenxr.records.formats.sources import Sources
from fenxr.records.formats.table import Table
from fenxr.records.grid import Grid, settle
from fenxr.records.options import Options, Sparse
from fenxr.records.places.request import Places
from fenxr.records.reading import Reader
from fenxr.records.shapes.matrices import differs_by_name
from fenxr.records.shapes.request import Request
from fenxr.records.shapes.reshaping import Reshaped, reshape
from fenxr.records.shapes.zoned import into_zones
from fenxr.records.spelling import Spelling
from fenxr.records.spill import Spill

Given = dict[str, Any]


class Loaded(NamedTuple):
    grid: Grid
    attrs: Given
    reader: Reader
    #: How the files themselves spelled their times.
    spelling: Spelling


class Plan:
    """The user's arguments, completed from the `earlier` flows that are appended to."""

    def __init__(
        self,
        given: Given,
        columns: Given,
        spelling: Given,
        where: Given,
        sparse: Sparse | None,
        earlier: xr.DataArray | None,
    ) -> None:
        self._earlier, self._freq = earlier, given.get("freq")
        self._places = Places(where, columns, earlier)
        columns = self._places.columns
        if earlier is None:
            options, usual, tries = Options.of(**{"kind": "counts"} | given), {}, [columns]
        else:
            options, usual = appending.inherit(earlier, given), earlier.attrs.get("reading", {})
            tries = appending.likely_columns(earlier, columns)
            sparse = appending.inherit_sparse(earlier, sparse)
        self._options, self._sparse = options, sparse or False
        self._tries = [Wanted.of(**each, counts=options.counts) for each in tries]
        self._request = Request.of(options, columns, spelling, usual)

    def read(self, source: Any, spill: Spill, stored: bool) -> Loaded:
        request = self._request
        keys = self._places.keys.union(*(wanted.keys for wanted in self._tries))
        sources = Sources(request.reading.get("encoding"), keys)
        tables, left_out, log = self._reshaped(sources, source)
        chosen, not_records = self._chosen(into_zones(tables, self._places))
        step = None if self._earlier is None and self._freq is None else self._options.step
        spelling = Spelling(chosen, request.spelling, request.usual, step)
        reader = Reader(self._options, spill, spelling, request.decimal, stored, self._sparse)
        current().begin("reading", sources.size)
        chosen = reader.read(chosen)
        current().begin("building the flows")
        reader.ledger.check("the source", whole=True)
        grid = self._settled(reader)
        if log:
            log.recount(reader.ledger)
        grid.roster.notes += self._places.describe(reader, grid, chosen)
        skipped = sources.skipped + left_out + not_records + reader.skipped
        attrs = describe(reader, grid, chosen, skipped)
        if log:
            return Loaded(grid, attrs | {"files_read": log.files}, reader, log.order)
        return Loaded(grid, attrs, reader, spelling)

    def stored_attrs(self, loaded: Loaded) -> Given:
        """Add what later appends need to know, and refuse flows that do not fit the store."""
        columns = self._places.columns
        reading = loaded.spelling.remembered(self._request.reading | self._places.remembered)
        reading |= {"value": False} if columns.get("value") is False else {}
        attrs = loaded.attrs | writable({"reading": reading} if reading else {})
        if self._earlier is not None:
            appending.check_slots(self._options, loaded.reader.resolution, self._freq)
            appending.check_value(self._earlier, attrs, columns)
        return attrs

    def _reshaped(self, sources: Sources, source: Any) -> Reshaped:
        sources.differs = partial(differs_by_name, self._request)
        return reshape(sources.tables(source), self._request)

    def _chosen(self, tables: list[Table]) -> tuple[list[tuple[Table, Columns]], list[str]]:
        for wanted in self._tries[:-1]:
            with suppress(ValueError):
                return choose(tables, wanted)
        return choose(tables, self._tries[-1])

    def _settled(self, reader: Reader) -> Grid:
        if self._earlier is None:
            return settle(reader, None, [])
        labels = [*map(str, self._earlier.origin.values)]
        return settle(reader, appending.absent_edges(self._earlier), labels)

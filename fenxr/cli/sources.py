"""The DATA of a command: records, a Zarr store or a netCDF file."""

from __future__ import annotations

import os
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import click
import xarray as xr

from fenxr.cli.cluster import Place
from fenxr.cli.console import in_flags, say
from fenxr.cli.options import Given
from fenxr.labels.inputs import sparse_fill
from fenxr.records import from_records
from fenxr.store.opening import Kind, kind_of, open_variable
from fenxr.store.urls import shown

_NAMES = {
    "model": "a model",
    "zarr": "a Zarr store",
    "netcdf": "a netCDF file",
    "records": "records",
}
_CHOSEN = {
    True: "Chose sparse flows, as for all large, nearly empty counts. --dense keeps every cell.",
    False: "Chose dense flows, as for all but large, nearly empty counts (see --sparse).",
}


def summary(attrs: Given) -> str:
    """Return the account of the rows that flows were made from."""
    return in_flags(str(attrs["summary"]), click.get_current_context().command)


@dataclass(frozen=True)
class Data:
    """Paths, what they hold, and the flags that say how to read them."""

    paths: Sequence[str]
    kind: Kind
    records: Given
    arrays: Given
    #: Columns to use if the files have them all. Otherwise they are found as usual.
    likely_columns: Given = field(default_factory=dict)
    #: Nodes that the flows have even if no record names them.
    least_nodes: Sequence[Hashable] = ()

    @classmethod
    def of(cls, paths: Sequence[str], records: Given, arrays: Given, *wanted: Kind) -> Data:
        """Find what `paths` hold, and refuse a kind not `wanted` or flags that do not apply."""
        kinds = [kind_of(path) for path in paths]
        for path, kind in zip(paths, kinds, strict=True):
            if kind != "records" and len(paths) > 1:
                raise click.UsageError(
                    f"{shown(path)!r} is {_NAMES[kind]}, which is read alone. Only records can be "
                    "several files."
                )
        kind, first = kinds[0], shown(paths[0])
        unused = {"records": arrays, "model": records | arrays}.get(kind, records)
        if unused:
            flag = in_flags(f"`{next(iter(unused))}`", click.get_current_context().command)
            raise click.UsageError(f"{flag} does not apply to {_NAMES[kind]}, as {first!r} is.")
        if wanted and kind not in wanted:
            names = " or ".join(_NAMES[other] for other in wanted)
            raise click.UsageError(f"{first!r} is {_NAMES[kind]}. Give {names}.")
        return cls(paths, kind, records, arrays)

    def ingest(self, out: str, *, append: bool = False, overwrite: bool = False) -> xr.DataArray:
        source = self.paths[0] if len(self.paths) == 1 else list(self.paths)
        say(f"Reading {shown(self.paths[0]) if len(self.paths) == 1 else f'{len(source)} files'}")
        given: Given = {**self.records, "out": out, "append": append, "overwrite": overwrite}
        given.setdefault("sparse", "auto")
        try:
            flows = from_records(source, **self.likely_columns | given)
        except ValueError as error:
            if not self.likely_columns or " has no column " not in str(error):
                raise
            flows = from_records(source, **given)
        say(summary(flows.attrs))
        if given["sparse"] == "auto" and not append:
            say(_CHOSEN[sparse_fill(flows) is not None])
        return flows

    @contextmanager
    def opened(self, place: Place) -> Iterator[xr.DataArray]:
        """Yield the flows, on disk. Records go through a temporary store."""
        if self.kind == "records":
            with place.scratch() as folder:
                flows = self.ingest(os.path.join(folder, "flows.zarr"))
                found = {str(node): node for node in flows.indexes["origin"].tolist()}
                known = {str(node): node for node in self.least_nodes}
                if any(found.get(text) != node for text, node in known.items()):
                    # A node without a trip had none, and must not pass for unobserved.
                    say("Reading again, with the model's nodes that these records lack")
                    records = self.records | {"nodes": list((known | found | known).values())}
                    flows = replace(self, records=records).ingest(os.path.join(folder, "all.zarr"))
                yield flows
        else:
            place.check_input(self.paths[0])
            with open_variable(self.paths[0], self.arrays.get("variable")) as flows:
                yield flows

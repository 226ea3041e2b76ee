"""Checks on outputs, made before any long work."""

from __future__ import annotations

import os
from collections.abc import Iterable

import click

from fenxr.store.target import Target
from fenxr.store.urls import shown


def keep_apart(flag: str, output: str, inputs: Iterable[str | None]) -> None:
    """Refuse an output that is, holds or lies in an input, even with --overwrite."""
    out = Target(output)
    for name in filter(None, inputs):
        source = Target(name)
        if source.fs.protocol != out.fs.protocol:
            continue
        is_pattern = source.local and not source.fs.exists(source.path)
        matches = source.fs.glob(source.path) if is_pattern else []
        for path in matches or [source.path]:
            # A store may sit in a folder of records, but a table there would be read as records.
            nested = _within(out.path, path, out.local) and (
                source.locate() or not out.path.lower().endswith(".zarr")
            )
            if nested or _within(path, out.path, out.local):
                raise click.ClickException(
                    f"{flag} {shown(output)!r} would change {shown(name)!r}, which this command "
                    "also uses. Choose another path."
                )


def is_same(one: str, other: str) -> bool:
    first, second = Target(one), Target(other)
    return first.fs.protocol == second.fs.protocol and all(
        _within(a.path, b.path, first.local) for a, b in ((first, second), (second, first))
    )


def _within(path: str, folder: str, local: bool) -> bool:
    if not local:
        return f"{path}/".startswith(f"{folder}/")
    path, folder = os.path.realpath(path), os.path.realpath(folder)
    # A disk that ignores case has other names for one file.
    if os.path.exists(path) and os.path.exists(folder) and os.path.samefile(path, folder):
        return True
    return os.path.join(path, "").startswith(os.path.join(folder, ""))

"""A fit's state in one file, replaced whole after each iteration."""

from __future__ import annotations

import hashlib
import json
import os
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from threading import Lock
from typing import Any

import numpy as np

from fenxr.families.fitted import Choice
from fenxr.numerics.passes import Array, leaves
from fenxr.store import version1
from fenxr.store.commit import Writer, writing
from fenxr.store.names import pack, unpack
from fenxr.store.target import PathLike, Target

FORMAT_VERSION = 1


def digest(value: Any) -> str:
    """Return a short fingerprint of the arrays in nested named tuples."""
    hashed = hashlib.sha256()
    for array in leaves(value):
        hashed.update(np.ascontiguousarray(array).data)
    return hashed.hexdigest()[:16]


@contextmanager
def checkpointing(path: PathLike | None, settings: Mapping[str, Any]) -> Iterator[Checkpoint]:
    """Hold a checkpoint for a whole fit, so that two fits never take turns at one file."""
    if path is None:
        yield Checkpoint(None, settings)
        return
    target = Target(path)
    if target.local and os.path.isdir(target.path) and not os.listdir(target.path):
        os.rmdir(target.path)
    with writing(path, overwrite=True, is_file=True) as writer:
        yield Checkpoint(writer, settings)


class Checkpoint:
    """Named states of one fit. Without a writer it keeps nothing.

    `settings` are what the fit depends on, as JSON. A file with other settings is refused.
    """

    def __init__(self, writer: Writer | None, settings: Mapping[str, Any]) -> None:
        self._writer, self._lock = writer, Lock()
        self._arrays: dict[str, Array] = {}
        self._found: dict[str, Any] | None = None
        self._settings: dict[str, Any] = {}
        if writer is not None and writer.target.fs.exists(writer.target.path):
            self._read(writer.target)
        self.require({"format version": FORMAT_VERSION, **settings})

    def require(self, settings: Mapping[str, Any]) -> None:
        """Add to the settings, and refuse a file whose own differ."""
        self._settings |= json.loads(json.dumps(settings))
        if self._writer is None or self._found is None:
            return
        if cause := _difference(self._found, self._settings):
            raise ValueError(
                f"The checkpoint {self._writer.target.name!r} is from a fit with {cause}. Repeat "
                "that fit's call to resume it, or delete the checkpoint to start anew."
            )

    def choice(self) -> Choice | None:
        if "choice.ranks.n_basis" not in self._arrays:
            return None
        named = np.asarray(version1.family(self._arrays, "choice"))
        return self.get("choice", Choice, str(self._arrays.setdefault("choice.family", named)))

    def get(self, name: str, kind: type | str, family: str) -> Any:
        stored = any(key.startswith(f"{name}.") for key in self._arrays)
        return unpack(kind, self._arrays, name, family) if stored else None

    def put(self, family: str, outdated: str | None = None, /, **states: tuple) -> None:
        """Keep these states, and no longer those whose names start with `outdated`."""
        if self._writer is not None:
            with self._lock:
                self._put(self._writer, family, outdated, states)

    def _put(self, writer: Writer, family: str, outdated: str | None, states: dict) -> None:
        if outdated:
            self._arrays = {k: v for k, v in self._arrays.items() if not k.startswith(outdated)}
        for name, state in states.items():
            kept = {k: v for k, v in self._arrays.items() if not k.startswith(f"{name}.")}
            self._arrays = kept | pack(state, name, family)
        arrays: dict[str, Any] = {"settings": json.dumps(self._settings), **self._arrays}
        try:
            with writer.file() as file:
                np.savez(file, **arrays)
        except OSError as error:
            error.add_note(
                f"The checkpoint {writer.target.name!r} could not be written. Any earlier one is "
                "intact, and the same call resumes from it."
            )
            raise

    def _read(self, target: Target) -> None:
        try:
            with target.fs.open(target.path, "rb") as file, np.load(file) as stored:
                self._arrays = dict(stored)
            self._found = json.loads(self._arrays.pop("settings").item())
        except (ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile) as error:
            raise ValueError(
                f"{target.name!r} is not a fenxr checkpoint, or is damaged. Delete it to start "
                "anew, or choose another path."
            ) from error


def _difference(theirs: Mapping[str, Any], ours: Mapping[str, Any]) -> str | None:
    """Say how two fits differ. Other data come first, because they can change the settings."""
    keys = [key for key, value in ours.items() if theirs.get(key) != value]
    if data := [key.removeprefix("data ") for key in keys if key.startswith("data ")]:
        return f"other data: the {' and '.join(data)} differ"
    reasons = [_contrast(key, theirs.get(key), ours[key]) for key in keys]
    return f"other settings: {'; '.join(reasons)}" if reasons else None


def _contrast(key: str, *values: Any) -> str:
    if any(isinstance(value, str) for value in values):  # a digest means nothing to the reader
        return f"its {key} differs"
    theirs, ours = ("the default" if value is None else repr(value) for value in values)
    return f"its {key} is {theirs}, not {ours}"

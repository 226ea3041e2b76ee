"""A fit's state in one file, replaced whole after each iteration."""

from __future__ import annotations

import hashlib
import json
import os
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from fenxr.io.atomic import PathLike, Target
from fenxr.io.packing import pack, unpack
from fenxr.numerics.passes import Array, T, leaves

FORMAT_VERSION = 1


def digest(value: Any) -> str:
    """Return a short fingerprint of the arrays in nested named tuples."""
    hashed = hashlib.sha256()
    for array in leaves(value):
        hashed.update(np.ascontiguousarray(array).data)
    return hashed.hexdigest()[:16]


class Checkpoint:
    """Named states of one fit. Without a path it keeps nothing.

    `settings` are what the fit depends on, as JSON. A file with other settings is refused.
    """

    def __init__(self, path: PathLike | None, settings: Mapping[str, Any]) -> None:
        self._target = None if path is None else Target(path)
        self._arrays: dict[str, Array] = {}
        self._found: dict[str, Any] | None = None
        self._settings: dict[str, Any] = {}
        if self._target is not None and self._target.fs.exists(self._target.path):
            self._read(self._target)
        elif self._target is not None and self._target.local:
            os.makedirs(os.path.dirname(self._target.path), exist_ok=True)
        self.require({"format version": FORMAT_VERSION, **settings})

    def require(self, settings: Mapping[str, Any]) -> None:
        """Add to the settings, and refuse a file whose own differ."""
        self._settings |= json.loads(json.dumps(settings))
        if self._target is None or self._found is None:
            return
        if cause := _difference(self._found, self._settings):
            raise ValueError(
                f"The checkpoint {self._target.name!r} is from a fit with {cause}. Repeat that "
                "fit's call to resume it, or delete the checkpoint to start anew."
            )

    def get(self, name: str, kind: type[T]) -> T | None:
        stored = any(key.startswith(f"{name}.") for key in self._arrays)
        return unpack(kind, self._arrays, name) if stored else None

    def put(self, **states: tuple) -> None:
        if (target := self._target) is None:
            return
        for name, state in states.items():
            kept = {k: v for k, v in self._arrays.items() if not k.startswith(f"{name}.")}
            self._arrays = kept | pack(state, name)
        arrays: dict[str, Any] = {"settings": json.dumps(self._settings), **self._arrays}
        try:
            _replace(target, arrays)
        except OSError as error:
            error.add_note(
                f"The checkpoint {target.name!r} could not be written. Any earlier one is intact, "
                "and the same call resumes from it."
            )
            raise

    def _read(self, target: Target) -> None:
        if target.fs.isdir(target.path):
            if target.fs.ls(target.path):
                raise IsADirectoryError(
                    f"The checkpoint {target.name!r} is a folder. Give the path of a file."
                )
            target.fs.rmdir(target.path)
            return
        try:
            with target.fs.open(target.path, "rb") as file, np.load(file) as stored:
                self._arrays = dict(stored)
            self._found = json.loads(self._arrays.pop("settings").item())
        except (ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile) as error:
            raise ValueError(
                f"{target.name!r} is not a fenxr checkpoint, or is damaged. Delete it to start "
                "anew, or choose another path."
            ) from error


def _replace(target: Target, arrays: dict[str, Any]) -> None:
    partial = f"{target.path}.partial"
    try:
        with target.fs.open(partial, "wb") as file:
            np.savez(file, **arrays)
            if target.local:
                file.flush()
                os.fsync(file.fileno())
        (os.replace if target.local else target.fs.mv)(partial, target.path)
    except BaseException:
        with suppress(OSError):
            target.fs.rm_file(partial)
        raise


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

"""Writing a Zarr store so that a reader finds the old one or the new one, never a part of either.

A store is written beside its target. On a disk it is then renamed. Object stores cannot rename,
so its files are copied, the root's metadata last: without that, nothing opens it. Until the new
store is in place the old one waits at `<target>.fenxr-previous`, where `locate` finds it.
"""

from __future__ import annotations

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import fsspec
from fsspec.implementations.local import LocalFileSystem

PathLike = str | os.PathLike[str]

_ROOTS = ("zarr.json", ".zgroup")


class Target:
    """A path or fsspec URL for a store."""

    def __init__(self, url: PathLike) -> None:
        self.name = os.fspath(url)
        try:
            self.fs, path = fsspec.url_to_fs(self.name, use_listings_cache=False)
        except ImportError as error:
            raise ImportError(f"{self.name!r} needs another package. {error}") from error
        self.local = isinstance(self.fs, LocalFileSystem)
        self.path = os.path.realpath(path) if self.local else path.rstrip("/")
        # Both are deleted without asking, so they have names that no user would choose.
        self._previous = f"{self.path}.fenxr-previous"
        self._partial = f"{self.path}.fenxr-partial-"

    def locate(self) -> str | None:
        """Return the URL of the newest whole store here, if there is one."""
        return next((self._url(p) for p in (self.path, self._previous) if self._is_whole(p)), None)

    def check_writable(self, overwrite: bool) -> None:
        if self.locate():
            if not overwrite:
                raise FileExistsError(
                    f"{self.name!r} exists already. Choose another path, or overwrite it with "
                    "overwrite=True (--overwrite on the command line)."
                )
        elif self.fs.isfile(self.path) or (self._holds_files() and not self._half_copied()):
            raise FileExistsError(
                f"{self.name!r} exists and is not a Zarr store, so it is never overwritten. "
                "Remove it, or choose another path."
            )
        self.prepare_folder()

    def prepare_folder(self) -> None:
        """Make the local folder that will hold the target, and check that it can be written."""
        if self.local:
            os.makedirs(os.path.dirname(self.path), exist_ok=True)
            if not os.access(os.path.dirname(self.path), os.W_OK):
                raise PermissionError(f"The folder of {self.name!r} is not writable.")

    @contextmanager
    def staged(self, overwrite: bool) -> Iterator[str]:
        """Yield a URL to write a store to, and put that store in place if all goes well."""
        self.check_writable(overwrite)
        staging = self._partial + uuid.uuid4().hex[:8]
        try:
            yield self._url(staging)
            self._flush(staging)
        except BaseException:
            with suppress(OSError):
                self._remove(staging)
            raise
        if self._is_whole(self.path):
            self._move(self.path, self._previous)
        try:
            self._move(staging, self.path)
        except BaseException:
            with suppress(OSError):
                if not self._is_whole(self.path) and self._is_whole(self._previous):
                    self._move(self._previous, self.path)
            raise
        for path in (self._previous, *self._leftovers()):
            self._remove(path)

    def _flush(self, path: str) -> None:
        """Wait for the disk. A network one may only now say that it is full."""
        for name in self.fs.find(path) if self.local else []:
            with open(name, "rb+") as file:
                os.fsync(file.fileno())

    def _move(self, source: str, target: str) -> None:
        self._remove(target)
        if self.local:
            os.rename(source, target)
            return
        files = self.fs.find(source)
        roots = [file for file in files if file.removeprefix(f"{source}/") in _ROOTS]
        for batch in ([file for file in files if file not in roots], roots):
            if batch:
                self.fs.copy(batch, [target + file.removeprefix(source) for file in batch])
        self._remove(source)

    def _remove(self, path: str) -> None:
        for root in _ROOTS:
            if self.fs.exists(f"{path}/{root}"):
                self.fs.rm_file(f"{path}/{root}")
        if self.fs.exists(path):
            self.fs.rm(path, recursive=True)

    def _is_whole(self, path: str) -> bool:
        return any(self.fs.isfile(f"{path}/{root}") for root in _ROOTS)

    def _holds_files(self) -> bool:
        return self.fs.isdir(self.path) and bool(self.fs.ls(self.path))

    def _half_copied(self) -> bool:
        """Return whether the files at the target are from a copy that was cut short."""
        return not self.local and any(map(self._is_whole, self._leftovers()))

    def _leftovers(self) -> list[str]:
        """Return what interrupted writes left beside the target."""
        parent = self.path.rpartition("/")[0] or "/"
        names = self.fs.ls(parent, detail=False) if self.fs.exists(parent) else []
        return [name.rstrip("/") for name in names if name.startswith(self._partial)]

    def _url(self, path: str) -> str:
        return path if self.local else self.fs.unstrip_protocol(path)

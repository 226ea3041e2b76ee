"""A path or URL, and the few things that are done to it. No name is ever taken as a pattern."""

from __future__ import annotations

import os
import shutil
import uuid
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import TypeVar

from fsspec.implementations.local import LocalFileSystem
from zarr.abc.store import Store
from zarr.storage import FsspecStore, LocalStore

from fenxr.store.urls import file_system, shown

PathLike = str | os.PathLike[str]
T = TypeVar("T")

ROOT = "zarr.json"
#: Marks a store whose chunks a commit has begun to change, and whose root it has not reached.
UNFINISHED = ".fenxr-unfinished"
#: The root's attr that names a store's chunks, and its last version's while those are still there.
CHUNKS_KEY = "fenxr_chunks"

_TRIES = 5
_REQUESTS = 16


class Target:
    """The place of a store or a file. What fenxr keeps beside it has names no user would choose."""

    def __init__(self, url: PathLike) -> None:
        given = os.fspath(url)
        self.name = shown(given)
        if not self.name:
            raise ValueError("The path is empty. Give the name of a file or a store.")
        if "://" not in self.name:
            self.fs, path = LocalFileSystem(), os.path.expanduser(self.name)
        else:
            self.fs, path = file_system(given)
        self.local = isinstance(self.fs, LocalFileSystem)
        self.path = os.path.realpath(path) if self.local else path.rstrip("/")
        #: Where version 0.1 left the only whole store, if it was killed while replacing it.
        self.previous = f"{self.path}.fenxr-previous"

    def locate(self) -> str | None:
        """Return the URL of the whole store here, if there is one."""
        roots = ((path, root) for path in (self.path, self.previous) for root in (ROOT, ".zgroup"))
        return next((self.url(p) for p, root in roots if self.fs.isfile(f"{p}/{root}")), None)

    def consistently(self, read: Callable[[], T]) -> T:
        """Return `read()`, repeating it until no commit has come between its start and its end."""
        failures = 0
        while True:
            before = self.read(f"{self.path}/{ROOT}")
            try:
                result = read()
                if self.read(f"{self.path}/{ROOT}") == before:
                    return result
            except (OSError, ValueError, KeyError):
                failures += 1
                if failures == _TRIES or self.read(f"{self.path}/{ROOT}") == before:
                    raise

    def check_store(self, overwrite: bool) -> None:
        """Refuse a place at which a store cannot, or may not, be written."""
        # Listed first: a commit under way has its root by the time that its mark is gone.
        names = self.fs.ls(self.path, detail=False) if self.fs.exists(self.path) else []
        if self.locate():
            self._check_overwrite(overwrite)
        elif names and not self.fs.exists(f"{self.path}/{UNFINISHED}") and not self.locate():
            raise FileExistsError(
                f"{self.name!r} exists and is not a Zarr store, so it is never overwritten. "
                "Remove it, or choose another path."
            )
        self._check_permission()

    def check_file(self, overwrite: bool) -> None:
        """Refuse a place at which a file cannot, or may not, be written."""
        if self.fs.isdir(self.path):
            raise IsADirectoryError(f"{self.name!r} is a folder. Give the path of a file.")
        if self.fs.exists(self.path):
            self._check_overwrite(overwrite)
        self._check_permission()

    def scratch(self) -> str:
        """Return a new name beside the target. The next writer removes what is left there."""
        return f"{self.path}.fenxr-partial-{uuid.uuid4().hex[:8]}"

    def leftovers(self) -> list[str]:
        parent, start = self.fs._parent(self.path), self.scratch()[:-8]
        names = self.fs.ls(parent, detail=False) if self.fs.exists(parent) else []
        return [name.rstrip("/") for name in names if name.startswith(start)]

    def url(self, path: str) -> str:
        return path if self.local else self.fs.unstrip_protocol(path)

    def zarr_store(self, url: str, read_only: bool = False) -> Store:
        if self.local:
            return LocalStore(url, read_only=read_only)
        return FsspecStore.from_url(url, {"use_listings_cache": False}, read_only)

    def read(self, path: str) -> bytes | None:
        try:
            return self.fs.cat_file(path)
        except (FileNotFoundError, NotADirectoryError):
            return None

    def files(self, folder: str) -> list[str]:
        """Return the names of all files in a folder, relative to it."""
        return [name[len(folder) + 1 :] for name in self.fs.find(folder) if name != folder]

    def write(self, path: str, data: bytes) -> None:
        """Replace a small file at one stroke."""
        if not self.local:
            self.fs.pipe_file(path, data)
            return
        self.fs.pipe_file(partial := self.scratch(), data)
        self.move([(partial, path)])

    def swap(self, path: str, expected: bytes | None, data: bytes) -> bool:
        """Write `data` if the file still holds what is `expected`, and say whether it did.

        S3 makes the test and the write one step. Most other stores do so only for a new file.
        """
        for left in reversed(range(_TRIES)):
            condition = {"mode": "create"} if expected is None else {}
            with suppress(FileNotFoundError):
                if expected is not None and "s3" in self.fs.protocol:
                    condition = {"IfMatch": self.fs.info(path, refresh=True)["ETag"]}
            if self.read(path) != expected:
                break
            try:
                if self.local:
                    self.write(path, data)
                else:
                    self.fs.pipe_file(path, data, **condition)
            except Exception as error:
                # A request that was sent twice fails its own condition, and an answer may be lost,
                # so only the content can tell.
                if (found := self.read(path)) != expected or isinstance(error, FileExistsError):
                    return found == data
                # S3 answers 409 to writes that cross, and asks for them again.
                if self.local or not left:
                    raise
            else:
                return True
        return False

    def ignores_conditions(self, path: str, content: bytes) -> bool:
        """Return whether an S3 server takes a write that it should refuse. It changes nothing."""
        false = [{"mode": "create"}, {"IfMatch": f'"{uuid.uuid4().hex}"'}]
        for condition in false if "s3" in self.fs.protocol else []:
            with suppress(OSError):
                self.fs.pipe_file(path, content, **condition)
                return True
        return False

    def move(self, pairs: list[tuple[str, str]]) -> None:
        """Put each file in the place of another. On a disk, they are there after a power cut."""
        if not self.local:
            self._each(lambda pair: self.fs.cp_file(*pair), pairs)
            return
        self.flush(source for source, _ in pairs)
        for source, target in pairs:
            os.makedirs(os.path.dirname(target), exist_ok=True)
            os.replace(source, target)
        self.flush({os.path.dirname(target) for _, target in pairs})

    def flush(self, paths: Iterable[str]) -> None:
        """Wait for the disk. A network one may only now say that it is full."""
        for path in paths:
            if os.name == "posix" or os.path.isfile(path):
                descriptor = os.open(path, os.O_RDONLY if os.name == "posix" else os.O_RDWR)
                try:
                    os.fsync(descriptor)
                finally:
                    os.close(descriptor)

    def remove(self, path: str) -> None:
        """Remove a file or a folder, if it is there."""
        if self.local and os.path.isdir(path):
            shutil.rmtree(path, ignore_errors=True)
        else:
            self.remove_files([path] if self.local else self.fs.find(path))

    def remove_files(self, paths: list[str]) -> None:
        def remove(path: str) -> None:
            with suppress(FileNotFoundError):
                self.fs.rm_file(path)

        self._each(remove, paths)
        inside = (path for path in paths if self.local and path.startswith(f"{self.path}/"))
        for folder in sorted({os.path.dirname(path) for path in inside}, reverse=True):
            with suppress(OSError):
                while folder != self.path:
                    os.rmdir(folder)
                    folder = os.path.dirname(folder)

    def _each(self, action: Callable[[T], object], items: list[T]) -> None:
        pool = ThreadPoolExecutor(1 if self.local else _REQUESTS)
        try:
            list(pool.map(action, items))
        finally:
            pool.shutdown(cancel_futures=True)

    def _check_overwrite(self, overwrite: bool) -> None:
        if not overwrite:
            raise FileExistsError(
                f"{self.name!r} exists already. Choose another path, or overwrite it with "
                "overwrite=True (--overwrite on the command line)."
            )

    def _check_permission(self) -> None:
        """Write a file beside the target: nothing else shows a missing bucket or a full disk."""
        probe = self.scratch()
        try:
            if self.local:
                os.makedirs(os.path.dirname(self.path), exist_ok=True)
                if os.path.isdir(self.path) and not os.access(self.path, os.W_OK):
                    raise PermissionError("it is read-only")
            try:
                self.fs.pipe_file(probe, b"probe")
            finally:
                with suppress(OSError):
                    self.fs.rm_file(probe)
        except Exception as error:
            # Each object store's client has errors of its own for keys and connections.
            kind = type(error) if isinstance(error, OSError) else OSError
            cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
            raise kind(
                f"{self.name!r} cannot be written ({cause}). Check that its folder or bucket "
                "exists and is writable."
            ) from error

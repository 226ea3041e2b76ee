"""Committing a store or a file, so that a reader finds the old one or the new one.

A store is written beside its target. Its chunks are then moved in under keys that the old root does
not read, and the root's metadata, which describe every array, are replaced in one step.
docs/format.md has the whole of it.
"""

from __future__ import annotations

import hashlib
import json
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from zarr.abc.store import Store

from fenxr.store.locking import holding
from fenxr.store.target import CHUNKS_KEY, ROOT, UNFINISHED, PathLike, Target

#: The metadata of each array and group in a store, by name.
Nodes = dict[str, Any]

#: Zarr's two ways to name a chunk, ``c/0/1`` and ``0/1``. An array's versions take them in turn.
_OTHER_KEYS = {"default": "v2", "v2": "default"}
_OUTAGES = {"botocore.exceptions.ConnectionError", "botocore.exceptions.HTTPClientError"}


@contextmanager
def writing(path: PathLike, overwrite: bool, *, is_file: bool = False) -> Iterator[Writer]:
    """Hold a path for a store, or a file, and clear away what killed writers left beside it."""
    target = Target(path)
    check = target.check_file if is_file else target.check_store
    check(overwrite)
    with _explaining_outages(target), holding(target) as check_held:
        check(overwrite)  # again, since another writer may have gone first
        for name in target.leftovers():
            target.remove(name)
        root = None if is_file else target.read(f"{target.path}/{ROOT}")
        yield Writer(target, check_held, root)


@contextmanager
def _explaining_outages(target: Target) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        # S3's client has errors of its own, which are no OSError, and it may not be installed.
        kinds = {f"{kind.__module__}.{kind.__name__}" for kind in type(error).__mro__}
        if kinds.isdisjoint(_OUTAGES):
            raise
        raise ConnectionError(
            f"A server stopped answering while {target.name!r} was being written ({error}). That "
            "holds all of this write or none of it. Run this again when the server is back."
        ) from error


@contextmanager
def staged_store(path: PathLike, overwrite: bool) -> Iterator[Store]:
    with writing(path, overwrite) as writer, writer.store() as store:
        yield store


@contextmanager
def staged_file(path: PathLike, overwrite: bool) -> Iterator[IO[bytes]]:
    with writing(path, overwrite, is_file=True) as writer, writer.file() as file:
        yield file


@dataclass
class Writer:
    """The one who holds a path."""

    target: Target
    check_held: Callable[[], None]
    #: The store's root, as it was when the path was taken.
    root: bytes | None

    @contextmanager
    def file(self) -> Iterator[IO[bytes]]:
        """Yield a file to write to, and commit it if all goes well."""
        with self._staging() as partial:
            with self.target.fs.open(partial, "wb") as file:
                yield file
            self.check_held()
            self.target.move([(partial, self.target.path)])

    @contextmanager
    def store(self, *, extends: bool = False) -> Iterator[Store]:
        """Yield an empty store to write and consolidate, and commit it if all goes well.

        A store that `extends` the old one holds only new chunks, and chunks that gained entries
        beyond the old shape. They keep their keys, since the old root reads nothing new in them.
        """
        target = self.target
        with self._staging() as staging:
            yield target.zarr_store(target.url(staging))
            self.check_held()
            if target.local and not os.path.exists(target.path):
                target.flush(map(str, Path(staging).rglob("*")))
                target.move([(staging, target.path)])
            else:
                self._publish(staging, extends)
        target.remove(target.previous)

    def _publish(self, staging: str, extends: bool) -> None:
        target, home = self.target, self.target.path
        root = json.loads(target.fs.cat_file(f"{staging}/{ROOT}"))
        # A listing grows with the store, so an append makes one only if there is litter to find.
        listed = not extends or self._is_littered()
        nodes, present = _consolidated(root), target.files(home) if listed else []
        old = self._committed(present)
        for name, node in nodes.items():
            if "chunk_key_encoding" in old.get(name, {}) and "chunk_key_encoding" in node:
                keys = old[name]["chunk_key_encoding"]["name"]
                node["chunk_key_encoding"]["name"] = keys if extends else _OTHER_KEYS[keys]
        moves = {name: _key(name, nodes) for name in target.files(staging) if _owner(name, nodes)}
        # Chunks of the version before the last have the keys that the new one is about to read.
        stale = [n for n in present if _is_read(n, nodes) and not _is_read(n, old)]
        # So have those that a killed append left beyond the old shape.
        stale += [n for n in present if extends and _is_read(n, old) and _is_beyond(n, old)]
        if self.root is not None and old and not _consolidated(json.loads(self.root)):
            # Its readers must look at the root alone before its arrays change one by one.
            inline = {"kind": "inline", "must_understand": False, "metadata": old}
            self._swap_root(json.loads(self.root) | {"consolidated_metadata": inline})
        base = self.root
        try:
            if not (extends and UNFINISHED in present):
                # An append harms no reader, and its mark is for the next writer alone.
                target.write(f"{home}/{UNFINISHED}", b"append" if extends else mark(base))
            self._remove(stale)
            target.move([(f"{staging}/{name}", f"{home}/{key}") for name, key in moves.items()])
            self._describe(nodes)
            self._swap_root(root)
        except BaseException:
            with suppress(Exception):
                if target.read(f"{home}/{ROOT}") == base:
                    self._describe(old)
                    added = [*moves.values(), *(f"{name}/{ROOT}" for name in nodes)]
                    if extends:
                        added = [key for key in moves.values() if _is_beyond(key, old)]
                    self._remove([key for key in added if key not in present])
                    self._remove([UNFINISHED] * (not stale and UNFINISHED not in present))
            raise
        # The commit stands. The last version's chunks stay for its readers, until the next one.
        with suppress(OSError):
            kept = {ROOT, *(f"{name}/{ROOT}" for name in nodes), *moves.values()}
            unused = [n for n in present if n not in kept and not _is_read(n, old)]
            gone = [n for n in present if _is_read(n, old) and not _owner(n, nodes)]
            if extends:
                unused = [name for name in unused if _owner(name, nodes)]
            self._remove([*unused, *gone, UNFINISHED])

    def _is_littered(self) -> bool:
        """Return whether the store holds its last version's chunks, or a killed writer's."""
        versions = json.loads(self.root or b"{}").get("attributes", {}).get(CHUNKS_KEY, [])
        marked = self.target.read(f"{self.target.path}/{UNFINISHED}") is not None
        return marked or len(versions) != 1

    def _describe(self, nodes: Nodes) -> None:
        """Write each array's own metadata, from which other tools build the root again."""
        self.check_held()
        for name, node in nodes.items():
            self.target.write(f"{self.target.path}/{name}/{ROOT}", json.dumps(node).encode())

    def _swap_root(self, root: dict[str, Any]) -> None:
        self.check_held()
        text = json.dumps(root, indent=2).encode()
        if not self.target.swap(f"{self.target.path}/{ROOT}", self.root, text):
            raise OSError(f"{self.target.name!r} was changed by another writer. Try again.")
        self.root = text

    def _committed(self, present: list[str]) -> Nodes:
        """Return the old store's nodes. One that is too damaged to say has no reader to spare."""
        if self.root is None:
            return {}
        try:
            names = [name.rpartition("/")[0] for name in present if name.endswith(f"/{ROOT}")]
            return _consolidated(json.loads(self.root)) or {
                name: json.loads(self.target.fs.cat_file(f"{self.target.path}/{name}/{ROOT}"))
                for name in names
            }
        except (ValueError, KeyError, AttributeError):
            return {}

    def _remove(self, names: list[str]) -> None:
        self.check_held()
        self.target.remove_files([f"{self.target.path}/{name}" for name in names])

    @contextmanager
    def _staging(self) -> Iterator[str]:
        path = self.target.scratch()
        try:
            yield path
        except BaseException:
            # A write that Zarr or a worker had begun goes on after Ctrl-C, and makes its folder.
            with suppress(Exception):
                for _ in range(20):
                    time.sleep(0.1)
                    if not self.target.fs.exists(path):
                        break
                    self.target.remove(path)
            raise
        finally:
            with suppress(Exception):
                self.target.remove(path)


def mark(root: bytes | None) -> bytes:
    """Return what `UNFINISHED` holds while the store with this root is being replaced."""
    return hashlib.sha256(root or b"").digest()


def _consolidated(root: dict[str, Any]) -> Nodes:
    return (root.get("consolidated_metadata") or {}).get("metadata", {})


def _owner(name: str, nodes: Nodes) -> str | None:
    """Return the array that a file is a chunk of, in any of its versions."""
    parts = name.split("/")
    for depth in range(1, len(parts)):
        if "chunk_key_encoding" in nodes.get(array := "/".join(parts[:depth]), {}):
            return array if parts[depth][0] in "c0123456789" else None
    return None


def _is_read(name: str, nodes: Nodes) -> bool:
    """Return whether a file is a chunk of the version that `nodes` describe."""
    if (array := _owner(name, nodes)) is None:
        return False
    return (name[len(array) + 1] == "c") == (nodes[array]["chunk_key_encoding"]["name"] != "v2")


def _is_beyond(name: str, nodes: Nodes) -> bool:
    """Return whether a chunk of one of these arrays lies wholly outside its shape."""
    node = nodes[_owner(name, nodes) or ""]
    sizes = node["chunk_grid"]["configuration"]["chunk_shape"]
    places = zip(name.split("/")[::-1], sizes[::-1], node["shape"][::-1], strict=False)
    return any(at.isdigit() and int(at) * size >= length for at, size, length in places)


def _key(name: str, nodes: Nodes) -> str:
    """Return the key under which `nodes` read a chunk that was written with Zarr's default."""
    array = _owner(name, nodes)
    return name if _is_read(name, nodes) else f"{array}/{name[len(f'{array}/c/') :] or 0}"

"""The versions of a store of flows: naming each, and keeping a reader to its own."""

from __future__ import annotations

import json
import uuid
from typing import Any

import zarr
from zarr.core.buffer import BufferPrototype
from zarr.storage import WrapperStore

from fenxr.store.commit import mark
from fenxr.store.growth import Growth
from fenxr.store.models import FORMAT_VERSION
from fenxr.store.target import CHUNKS_KEY, ROOT, UNFINISHED, Target

#: Only a sparse store has it.
ENCODING_KEY = "fenxr_encoding"
_VERSION_KEY = "fenxr_flows_version"
_PACKING = ("units", "calendar", "scale_factor", "add_offset", "_FillValue", "missing_value")
_UNNAMED = "unnamed"


def next_attrs(root: bytes | None, appends: bool, extends: bool, **own: str) -> dict[str, Any]:
    """Return the root's attrs for the version that follows `root`."""
    attrs = _root_attrs(root)
    names = attrs.get(CHUNKS_KEY, [_UNNAMED] * (root is not None))[:1]
    # Dense and sparse stores have other arrays, so the commit removes the old one's chunks at once.
    if attrs.get(ENCODING_KEY) != own.get(ENCODING_KEY):
        names = []
    names = [uuid.uuid4().hex] * (not extends) + names
    return (attrs if appends else {}) | own | {_VERSION_KEY: FORMAT_VERSION, CHUNKS_KEY: names}


def open_pinned(target: Target, url: str) -> zarr.Group:
    """Open a store's present version, whose chunks raise an error once they are replaced."""
    group = zarr.open_group(store := target.zarr_store(url, read_only=True), mode="r")
    version: Any = group.attrs.get(_VERSION_KEY)
    if version is not None and version > FORMAT_VERSION:
        raise ValueError(f"it has format version {version}, from a newer fenxr: upgrade")
    # Zarr 2 has no root of ours, whatever attrs were copied to it.
    names: Any = group.metadata.zarr_format == 3 and group.attrs.get(CHUNKS_KEY)
    pinned = _Pinned(store, names[0] if names else _UNNAMED, Growth.of(group))
    return zarr.open_group(pinned, mode="r")


class _Pinned(WrapperStore):
    """One version of a store. Zarr would read another's chunks without a word."""

    def __init__(self, store: Any, version: str, growth: Growth | None) -> None:
        super().__init__(store)
        self._version, self._growth = version, growth

    def _with_store(self, store: Any) -> _Pinned:
        return _Pinned(store, self._version, self._growth)

    def __str__(self) -> str:
        return str(self._store)

    async def get(self, key: str, prototype: BufferPrototype, byte_range: Any = None) -> Any:
        found = await self._store.get(key, prototype, byte_range)
        if key[-1].isdigit():
            # In this order: a commit marks the store, changes chunks, and then changes the root.
            marked, root = [await self._store.get(name, prototype) for name in (UNFINISHED, ROOT)]
            marked, root = (None if part is None else part.to_bytes() for part in (marked, root))
            names = _root_attrs(root).get(CHUNKS_KEY, [_UNNAMED])
            if self._version not in names[: 1 if marked == mark(root) else 2]:
                raise OSError(f"{self} has been replaced since it was opened. Open it again")
            if found is None and self._growth and self._growth.would_pass_for_zeros(key):
                raise OSError(
                    f"The chunk {key} of {self} is lost. Restore the store from a copy, or load "
                    "the records again"
                )
        return found


def _root_attrs(root: Any) -> dict[str, Any]:
    try:
        return dict(json.loads(root)["attributes"])
    except (ValueError, TypeError, KeyError):
        return {}


def encodings(root: bytes) -> dict[str, str]:
    """Return all that the meaning of each array's chunks depends on."""
    nodes = (json.loads(root).get("consolidated_metadata") or {}).get("metadata", {})
    for node in nodes.values():
        node.get("chunk_key_encoding", {}).pop("name", None)
        attrs = node.get("attributes", {})
        node |= {"shape": None, "attributes": {k: v for k, v in attrs.items() if k in _PACKING}}
    return {name: json.dumps(node, sort_keys=True) for name, node in nodes.items()}

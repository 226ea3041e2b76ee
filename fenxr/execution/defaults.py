"""The default settings of Dask's clusters, without the second that importing those takes."""

from __future__ import annotations

from importlib.util import find_spec
from pathlib import Path

import dask.config


def register_cluster_defaults() -> None:
    """Do now what importing `distributed` would do in the middle of a first call.

    A call must leave Dask's settings as it found them, and other threads may be reading them.
    """
    spec = find_spec("distributed")
    files = [str(Path(spec.origin).with_name("distributed.yaml"))] if spec and spec.origin else []
    for defaults in dask.config.collect_yaml(files):
        dask.config.update_defaults(defaults)

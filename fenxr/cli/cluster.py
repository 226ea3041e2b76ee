"""Where a command runs: Dask's threads, local processes, or a cluster."""

from __future__ import annotations

import logging
import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

import click
from distributed import Client, KilledWorker

from fenxr.cli.console import say
from fenxr.execution.cluster import local_client
from fenxr.store.target import Target


@dataclass(frozen=True)
class Place:
    """A place to compute. It has a `remote` client if its workers may be on other machines."""

    temp_dir: str | None = None
    remote: Client | None = None

    @contextmanager
    def scratch(self) -> Iterator[str]:
        """Yield a temporary folder that the workers see."""
        with _temporary(self.temp_dir) as folder:
            self._require(
                folder,
                f"the temporary folder in {os.path.dirname(folder)!r}. Give --temp-dir a folder "
                "that they share, or first run `fenxr ingest` to a shared path or URL.",
            )
            yield folder

    def check_input(self, path: str) -> None:
        if (target := Target(path)).local:
            self._require(target.path, f"{target.path!r}. Put it at a shared path or URL.")

    def check_output(self, path: str) -> None:
        """Refuse a store whose chunks the workers would write to disks of their own."""
        if self.remote is not None and (target := Target(path)).local:
            with _temporary(os.path.dirname(target.path)) as probe:
                self._require(probe, f"the folder of --out {path!r}. Use a shared path or URL.")

    def _require(self, path: str, what: str) -> None:
        if self.remote is not None and not all(self.remote.run(os.path.exists, path).values()):
            raise click.ClickException(f"The workers of --scheduler cannot see {what}")


@contextmanager
def place(
    scheduler: str | None = None, workers: int | None = None, temp_dir: str | None = None
) -> Iterator[Place]:
    """Make the cluster that the flags ask for the active one."""
    if scheduler is None and workers is None:
        yield Place(temp_dir)
        return
    with ExitStack() as stack:
        if scheduler is None:
            stack.enter_context(local_client(workers or 1))
            remote = None
        else:
            remote = stack.enter_context(_connect(scheduler))
            if len(remote.nthreads()) < (workers or 1):
                say(f"Waiting for {workers or 1} worker(s) to join {scheduler}.")
                remote.wait_for_workers(workers or 1)
        try:
            yield Place(temp_dir, remote)
        except KeyboardInterrupt:
            # The client's abandoned tasks would each log a traceback as they are collected.
            logging.getLogger("asyncio").setLevel(logging.CRITICAL)
            raise
        except KilledWorker as error:
            raise click.ClickException(
                "Workers kept dying on one task, most often for lack of memory. Use fewer "
                "--workers, or give each more memory."
            ) from error


def _connect(address: str) -> Client:
    say(f"Connecting to {address}")
    try:
        return Client(address)
    except (OSError, ValueError) as error:
        raise click.ClickException(
            f"No Dask scheduler answers at --scheduler {address} ({error}). Give an address "
            "such as tcp://head:8786, or use --workers alone to run on this machine."
        ) from error


def _temporary(parent: str | None) -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="fenxr-", dir=parent, ignore_cleanup_errors=True)

"""The nightly job on a Dask cluster and an S3 server, both of which fail on the way.

    micromamba create -y -p ./weed -c conda-forge seaweedfs
    python -m benchmarks.nightly --weed ./weed/bin/weed [dense sparse]

It needs SeaweedFS's `weed`, fenxr[s3], a POSIX system and about 2 GB of memory. It starts the
server, `dask scheduler` and two `dask worker`s on 127.0.0.1, with dummy keys, and stops them again.
It exits 1 unless the flows and the forecast equal those of an undisturbed run on the disk.
"""

import json
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, chdir, suppress
from pathlib import Path

import click
import fsspec
import numpy as np
import xarray as xr
from distributed import Client

import fenxr
from benchmarks.reporting import print_machine, print_table
from benchmarks.sparse import run_command
from fenxr.datasets._bikeshare import trip_tables
from fenxr.store.target import UNFINISHED, Target

HOST = "127.0.0.1"
_HISTORY, _NIGHTS, _STATIONS = 21, 3, 24
_PATIENCE = 600


def free_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        held = [stack.enter_context(socket.create_server((HOST, 0))) for _ in range(count)]
        return [each.getsockname()[1] for each in held]


def wait_for(what: str, condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + _PATIENCE
    while not condition():
        if time.monotonic() > deadline:
            raise click.ClickException(f"Waited in vain for {what}.")
        time.sleep(0.01)


class Site:
    """The processes of one run, each with a log in `folder`."""

    def __init__(self, weed: str, folder: Path, stack: ExitStack) -> None:
        self.folder, self._stack, self._count = folder, stack, 0
        scheduler, *ports = free_ports(9)
        names = [f"{n}.port{g}" for n in ("s3", "master", "volume", "filer") for g in ("", ".grpc")]
        self._endpoint, self.address = (HOST, ports[0]), f"tcp://{HOST}:{scheduler}"
        self._use_server_alone()
        keys = {"accessKey": "dummy", "secretKey": "dummy"}
        user = {"name": "nightly", "credentials": [keys], "actions": ["Admin"]}
        (folder / "s3.json").write_text(json.dumps({"identities": [user]}))
        (folder / "data").mkdir()
        self._weed = [
            *(weed, "server", "-s3", "-dir=data", "-s3.config=s3.json", f"-ip={HOST}"),
            *(f"-ip.bind={HOST}", "-master.telemetry=false", "-s3.port.iceberg=0"),
            *("-filer.localSocket=filer.sock", "-s3.localSocket=s3.sock", "-volume.max=32"),
            "-master.volumeSizeLimitMB=64",
            *(f"-{name}={port}" for name, port in zip(names, ports, strict=True)),
        ]
        self.start_server()
        own = "--host", HOST, "--no-dashboard", "--dashboard-address", f"{HOST}:0"
        self.start("dask", "scheduler", "--port", scheduler, *own)
        self._worker = "dask", "worker", self.address, "--nthreads", 1, "--no-nanny", *own
        self.workers = [self.start(*self._worker) for _ in range(2)]
        self.client = stack.enter_context(Client(self.address, timeout=120, set_as_default=False))

    def _use_server_alone(self) -> None:
        """Keep this process and its children from any account that the machine has."""
        for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_"))]:
            del os.environ[name]
        fsspec.config.conf.clear()
        os.environ.update(
            AWS_ENDPOINT_URL=f"http://{HOST}:{self._endpoint[1]}",
            AWS_ACCESS_KEY_ID="dummy",
            AWS_SECRET_ACCESS_KEY="dummy",
            AWS_DEFAULT_REGION="us-east-1",
            AWS_EC2_METADATA_DISABLED="true",
            AWS_CONFIG_FILE=os.devnull,
            AWS_SHARED_CREDENTIALS_FILE=os.devnull,
            FSSPEC_CONFIG_DIR=str(self.folder / "none"),
            no_proxy=HOST,
        )

    def start(self, *words: object) -> "Job":
        """Start a program, or one of Python's modules `fenxr` and `dask`."""
        self._count += 1
        job = Job(words, self.folder / f"{self._count}.log")
        self._stack.callback(job.kill)
        return job

    def start_server(self) -> None:
        def takes_writes() -> bool:
            with suppress(Exception), socket.create_connection(self._endpoint):
                files = fsspec.filesystem("s3", use_listings_cache=False)
                files.makedirs("night", exist_ok=True)
                files.pipe_file("night/ready", b"yes")
                return files.cat_file("night/ready") == b"yes"
            assert self.server.poll() is None, self.server.said()
            time.sleep(0.5)
            return False

        self.server = self.start(*self._weed)
        wait_for("the server", takes_writes)

    def wait_for_tasks(self, job: "Job") -> None:
        """Return once a worker has read the store for a while, and is still at it."""
        seen = 0

        def busy() -> bool:
            nonlocal seen
            assert job.poll() is None, f"It ended before it could be disturbed: {job.said()}"
            seen += any(self.client.processing().values())
            return seen >= 5

        wait_for("busy workers", busy)

    def replace_worker(self) -> None:
        """Kill the worker that has most to do."""
        tasks = self.client.processing()
        busiest = max(tasks, key=lambda address: len(tasks[address]))
        pid = self.client.run(os.getpid, workers=[busiest])[busiest]
        next(worker for worker in self.workers if worker.pid == pid).kill()
        self.workers.append(self.start(*self._worker))


class Job(subprocess.Popen):
    def __init__(self, words: tuple[object, ...], log: Path) -> None:
        self.words, self._log = words, log
        python = [sys.executable, "-m"] if words[0] in ("fenxr", "dask") else []
        with log.open("w") as file:
            command = [*python, *map(str, words)]
            super().__init__(command, cwd=log.parent, stdout=file, stderr=subprocess.STDOUT)

    def kill(self) -> None:
        super().kill()
        self.wait()

    def said(self) -> str:
        return self._log.read_text()[-3000:]

    def succeed(self) -> None:
        assert self.wait(_PATIENCE) == 0, f"{self.words} failed: {self.said()}"


def write_records(folder: Path) -> None:
    """Write the history and each night's trips. Every night brings two new stations."""
    days = _HISTORY + _NIGHTS
    for day, table in enumerate(trip_tables(_STATIONS, days, 1500 * days)):
        night = max(day + 1 - _HISTORY, 0)
        unopened = table["origin"].cat.categories[: 2 * (_NIGHTS - night)]
        table = table[~(table["origin"].isin(unopened) | table["destination"].isin(unopened))]
        table.to_csv(folder / f"{night}.csv", mode="a", header=day == 0 or night > 0, index=False)


def commands(place: str, kind: str, *cluster: object) -> dict[str, tuple]:
    flows, model = f"{place}/flows.zarr", f"{place}/model.zarr"
    nights = range(1, _NIGHTS + 1)
    ahead = "--days", 2, "--level", 0.9, "--out", f"{place}/forecast.zarr"
    # Each kind of store is read by the family that suits it.
    family = ("poisson",) if kind == "sparse" else ("gaussian", "--n-patterns", 2)
    ranks = "--n-communities", 4, "--n-basis", 6, "--smoothing", 0
    steps = {
        "ingest": ("ingest", "0.csv", "--freq", "1h", f"--{kind}", "--out", flows),
        "fit": ("fit", flows, "--likelihood", *family, *ranks, "--out", model, *cluster),
        **{f"night {n}": ("ingest", f"{n}.csv", "--append", "--out", flows) for n in nights},
        "update": ("update", model, flows, *cluster),
        "forecast": ("forecast", model, *ahead, *cluster),
    }
    return {name: ("fenxr", *words) for name, words in steps.items()}


def disturbed(site: Site, place: str, kind: str) -> Iterator[tuple[str, str]]:
    """Run the job, and yield what befell each step and how it ended."""
    steps = commands(place, kind, "--scheduler", site.address, "--workers", 2)
    store = Target(f"{place}/flows.zarr")

    def without_server(job: Job, done: Callable[[], bool]) -> str:
        site.server.kill()
        site.start_server()
        if job.wait(_PATIENCE) == 0:
            return "went on"
        assert "Traceback" not in job.said(), job.said()
        if not done():
            site.start(*job.words).succeed()
        return f"run again, after: {job.said().splitlines()[-1][:160]}"

    site.start(*steps["ingest"]).succeed()
    site.wait_for_tasks(job := site.start(*steps["fit"]))
    site.replace_worker()
    site.wait_for_tasks(job)
    yield "fit: a worker is killed, then the server", without_server(job, lambda: False)

    job = site.start(*steps["night 1"])
    marked = f"{store.path}/{UNFINISHED}"
    wait_for("a commit", lambda: store.read(marked) is not None or job.poll() is not None)
    assert job.poll() is None, f"It ended before it could be disturbed: {job.said()}"
    outcome = without_server(job, lambda: len(fenxr.open_flows(store.name)) > _HISTORY)
    yield "append: the server is killed in the commit", outcome

    racers = [site.start(*steps[f"night {n}"]) for n in (2, 3)]
    refused = [job for job in racers if job.wait(_PATIENCE)]
    # On a busy machine, one may tire of waiting for the other.
    for job in refused:
        assert len(refused) == 1, job.said()
        assert "is being written by" in job.said(), job.said()
        site.start(*job.words).succeed()
    yield "two appends race", "one was refused, and run again" if refused else "both arrived"
    for name in ("update", "forecast"):
        site.start(*steps[name]).succeed()


def compare(place: str, local: str) -> float:
    """Check the results against those on the disk, and return the forecasts' largest difference."""
    ours, theirs = (fenxr.open_flows(f"{at}/flows.zarr").compute() for at in (place, local))
    xr.testing.assert_equal(ours, theirs)
    assert ours.attrs["trips"] == theirs.attrs["trips"]
    assert ours.shape[:2] == (_HISTORY + _NIGHTS, _STATIONS), ours.shape
    ours, theirs = (xr.open_zarr(f"{at}/forecast.zarr").compute() for at in (place, local))
    xr.testing.assert_allclose(ours, theirs, rtol=1e-6)
    left = Target(place).fs.find(place)
    assert not [name for name in left if ".fenxr-" in name], f"litter: {left}"
    return float(np.abs(ours - theirs).to_dataarray().max())


def check_server() -> Iterator[tuple[str, str]]:
    """Try what the store assumes of S3."""
    target = Target("s3://night/many")
    names = {f"c/{at // 7}/{at}" for at in range(1100)}
    target.fs.pipe({f"{target.path}/{name}": b"1" for name in names})
    assert set(target.files(target.path)) == names
    assert not target.ignores_conditions(f"{target.path}/c/0/0", b"1")
    target.remove(target.path)
    assert not target.files(target.path)
    yield "1,100 keys, and false conditions", "all listed and removed; refused"


def rows(site: Site, kinds: tuple[str, ...]) -> Iterator[tuple[str, ...]]:
    yield from (("server", *row) for row in check_server())
    for kind in kinds:
        place, local = f"s3://night/{kind}", str(site.folder / kind)
        yield from ((kind, *row) for row in disturbed(site, place, kind))
        with chdir(site.folder):
            for words in commands(local, kind).values():
                run_command(*words[1:])
        difference = compare(place, local)
        yield kind, "against the disk", f"equal flows; forecasts differ by {difference:.1g}"


@click.command(help=__doc__)
@click.argument("kinds", nargs=-1, type=click.Choice(["dense", "sparse"]))
@click.option("--weed", required=True, type=click.Path(exists=True, resolve_path=True))
@click.option("--folder", type=Path, help="Keep the logs and data in this new folder.")
def main(kinds: tuple[str, ...], weed: str, folder: Path | None) -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with ExitStack() as stack:
        folder = (folder or Path(stack.enter_context(tempfile.TemporaryDirectory()))).resolve()
        folder.mkdir(exist_ok=True)
        write_records(folder)
        found = rows(Site(weed, folder, stack), kinds or ("dense", "sparse"))
        print_table("The nightly job", ["store", "what befell it", "outcome"], found)
    print_machine()


if __name__ == "__main__":
    main()

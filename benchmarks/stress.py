"""Four processes append to one store and save over one model, and are killed at random.

    python -m benchmarks.stress [--rounds 200] [--seed 0] [--at FOLDER_OR_URL]

It exits 1 if a write that reported success is lost, or a reader ever sees a part of one.
"""

import argparse
import itertools
import multiprocessing
import tempfile
import time
from collections import Counter
from multiprocessing.connection import Connection
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import fenxr
from benchmarks.reporting import print_machine, print_table
from fenxr.store.target import Target

_WRITERS = 4
_FIRST_DAY = pd.Timestamp("2024-01-01")


def trips(day: int) -> pd.DataFrame:
    """Return a day with a number of trips of its own. From day 30 on, some bring a new node."""
    rng, count = np.random.default_rng(day), 100 + day
    ends = rng.integers(0, 6, (2, count))
    # They sort before the others, and soon use up the room in the store's chunks.
    ends[0, 0] = -int(np.sqrt(day - 29)) if day >= 30 else 0
    times = _FIRST_DAY + pd.to_timedelta(24 * day + rng.integers(0, 24, count), unit="h")
    return pd.DataFrame({"origin": ends[0], "destination": ends[1], "time": times})


def write(place: str, day: int, model: str, save_first: bool, report: Connection) -> None:
    """Append a day and save a model, reporting each that succeeds."""
    steps = {
        "append": lambda: fenxr.from_records(trips(day), out=f"{place}/flows.zarr", append=True),
        "save": lambda: fenxr.load(model).save(f"{place}/model.zarr", overwrite=True),
    }
    for name in sorted(steps, reverse=save_first):
        try:
            steps[name]()
        except TimeoutError:
            name = "refusal"
        report.send(name)


def stored_days(place: str) -> set[int]:
    """Return the days that plain xarray finds, and check that each is whole and accounted for."""

    def read() -> xr.DataArray:
        flows = xr.open_zarr(f"{place}/flows.zarr")["flows"]
        flows = flows.compute()
        unobserved = flows.isnull().all(flows.dims[1:])
        assert (flows.isnull() == unobserved).all(), "a day is observed in part"
        for day in flows.indexes["day"][~unobserved.to_numpy()]:
            sent = flows.sel(day=day).sum(flows.dims[2:]).to_series()
            expected = trips((day - _FIRST_DAY).days)["origin"].value_counts()
            assert sent[sent > 0].to_dict() == expected.to_dict(), "trips are at the wrong nodes"
        return flows.sum(flows.dims[1:], min_count=1, keep_attrs=True)

    totals = Target(f"{place}/flows.zarr").consistently(read).dropna("day")
    days = (totals.indexes["day"] - _FIRST_DAY).days
    assert totals.values.tolist() == (100 + days).tolist(), "a day is damaged"
    assert totals.attrs["trips"] == totals.sum(), "the account differs from the days"
    return set(days)


def stress(place: str, folder: Path, rounds: int, seed: int) -> Counter[str]:
    rng, counts = np.random.default_rng(seed), Counter[str]()
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["fenxr", "zarr"])
    models, cores = [str(folder / f"source-{i}.zarr") for i in range(_WRITERS)], []
    for i, path in enumerate(models):
        flows = fenxr.simulate(n_days=i + 2, seed=i).flows
        (model := fenxr.fit(flows, 2, 3, smoothing=0.1, plain=True, tol=1e-2)).save(path)
        cores.append(model.core)
    fenxr.load(models[0]).save(f"{place}/model.zarr")
    fenxr.from_records(trips(0), out=f"{place}/flows.zarr", freq="15min")

    def saved() -> int:
        found = fenxr.load(f"{place}/model.zarr").core
        return [core.equals(found) for core in cores].index(True)

    days, kept, longest = itertools.count(1), {0}, 1.0
    for _ in range(rounds):
        before, start, writers = saved(), time.monotonic(), []
        for model in models:
            ours, theirs = context.Pipe(duplex=False)
            args = place, next(days), model, rng.random() < 0.5, theirs
            (process := context.Process(target=write, args=args)).start()
            end = time.monotonic() + rng.uniform(0, longest) if rng.random() < 0.4 else np.inf
            writers.append((process, args, ours, end))
        looked = start
        while any(process.is_alive() for process, *_ in writers):
            for process, *_, end in writers:
                if time.monotonic() > end:
                    process.kill()
            if time.monotonic() > looked + longest / 2:
                assert kept <= stored_days(place), "a reader missed a day"
                saved()
                looked, counts["reads among writers"] = (
                    time.monotonic(),
                    counts["reads among writers"] + 1,
                )
            time.sleep(0.002)
        longest, candidates, replaced = (longest + time.monotonic() - start) / 2, set(), False
        for i, (process, args, ours, _) in enumerate(writers):
            assert process.exitcode in (0, -9), "a writer failed"
            done = [ours.recv() for _ in iter(ours.poll, False)]
            counts.update([f"{name}s" for name in done] + ["kills"] * bool(process.exitcode))
            kept |= {args[1]} if "append" in done else set()
            candidates |= {i} if "save" in done or process.exitcode else set()
            replaced |= "save" in done
        found = stored_days(place)
        assert kept <= found, f"the days {kept - found} are lost"
        assert saved() in candidates | (set() if replaced else {before}), "a save is lost"
        kept = found
    fenxr.from_records(trips(next(days)), out=f"{place}/flows.zarr", append=True)
    fenxr.load(models[0]).save(f"{place}/model.zarr", overwrite=True)
    left = Target(place).fs.ls(place, detail=False)
    assert not [name for name in left if ".fenxr-" in name], f"litter: {left}"
    return counts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--at", help="An empty folder or URL. By default a temporary folder.")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        counts = stress(args.at or folder, Path(folder), args.rounds, args.seed)
    print_table(f"{args.rounds} rounds, and nothing lost", ["", "count"], sorted(counts.items()))
    print_machine()


if __name__ == "__main__":
    main()

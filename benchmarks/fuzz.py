"""Mutate small inputs of every format and form, and read them.

    python -m benchmarks.fuzz [--inputs 100000] [--seed 0] [--first 0] [--keep FOLDER]

Each must give a result or an error that fenxr raised itself. It exits 1 on any other exception, a
hang or runaway memory. `--first N --inputs 1` repeats input N.
"""

import argparse
import contextlib
import dis
import faulthandler
import io
import logging
import os
import random
import resource
import signal
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import psutil
import pyarrow as pa

import fenxr
from benchmarks import fuzz_inputs
from benchmarks.fuzz_inputs import mutated
from benchmarks.reporting import print_machine, print_table
from fenxr.records import names
from fenxr.records.formats import thrift
from fenxr.records.formats.sources import Sources
from fenxr.records.formats.unpacking import reporting_damage
from fenxr.records.nodes import Nodes
from fenxr.records.times import Times
from fenxr.records.values import Values
from fenxr.records.words import meaning

#: Of processor time, and of growth in peak memory, for one input of a few kilobytes.
SECONDS, MEGABYTES = 10, 500
_PACKAGE = str(Path(fenxr.__file__).parent)


class Fault(NamedTuple):
    number: int
    target: str
    what: str
    data: bytes


class Hang(BaseException):
    pass


def _file(rng: random.Random, folder: Path, keep: list[bytes]) -> tuple[str, dict]:
    """Write a sample with one of its files mutated, and return its source and arguments."""
    sample = rng.choice(fuzz_inputs.samples())
    for old in folder.iterdir():
        old.unlink()
    victim = rng.choice(sorted(sample.files))
    for name, data in sample.files.items():
        if name == victim:
            keep.append(data := sample.pack(mutated(rng, data)))
        (folder / name).write_bytes(data)
    return sample.source, sample.arguments


def whole(rng: random.Random, folder: Path, keep: list[bytes]) -> None:
    source, arguments = _file(rng, folder, keep)
    attrs = fenxr.from_records(source, sparse=False, **arguments).attrs
    assert attrs["rows_read"] == attrs["rows_used"] + sum(attrs["rows_set_aside"].values())


def tables(rng: random.Random, folder: Path, keep: list[bytes]) -> None:
    sources = Sources(None, ())
    for table in sources.tables(_file(rng, folder, keep)[0]):
        if positions := range(min(len(table.header), 4)):
            with reporting_damage(table.name):
                for batch in table.batches(positions):
                    assert {len(column) for column in batch.columns} == {len(batch.rows)}


def _column(rng: random.Random, cells: list[str], keep: list[bytes]) -> pa.Array:
    spellings = rng.sample(cells, rng.choice([1, 1, 2]))
    found = [rng.choice(spellings).encode() for _ in range(4)]
    found[:2] = [mutated(rng, cell) for cell in found[:2]]
    keep += found
    return pa.array([cell.decode(errors="replace") for cell in found])


def times(rng: random.Random, _: Path, keep: list[bytes]) -> None:
    kinds = [fuzz_inputs.STAMPS, fuzz_inputs.CLOCKS][: rng.choice([1, 2])]
    columns, dayfirst = [_column(rng, cells, keep) for cells in kinds], rng.random() < 0.5
    assert len(Times(rng.choice([None, "Europe/Paris"])).parse(columns, lambda: dayfirst)) == 4


def values(rng: random.Random, _: Path, keep: list[bytes]) -> None:
    parser = Values(rng.choice([None, ".", ","]), rng.random() < 0.5)
    assert len(parser.parse(_column(rng, fuzz_inputs.VALUES, keep), str)) == 4


def labels(rng: random.Random, _: Path, keep: list[bytes]) -> None:
    Nodes([], None).encode(*(_column(rng, fuzz_inputs.LABELS, keep) for _ in range(2)))


def headers(rng: random.Random, _: Path, keep: list[bytes]) -> None:
    row = _column(rng, fuzz_inputs.NAMES, keep).to_pylist()
    names.find_header([row, ["a", "b", "2024-03-18", "1"]], ())
    for name in row:
        meaning(name)


def footers(rng: random.Random, _: Path, keep: list[bytes]) -> None:
    keep.append(mutated(rng, fuzz_inputs.parquet_footer()))
    with reporting_damage("the footer"):
        thrift.struct(io.BytesIO(keep[0]))


#: How often each is tried. The whole reader, and times, cost far more than the rest.
TARGETS: dict[Callable, int] = {
    **{whole: 4, tables: 31, times: 5, values: 22},
    **{labels: 10, headers: 12, footers: 16},
}


def is_ours(error: BaseException) -> bool:
    """Return whether fenxr meant an error: a library's ValueError, or one from `int`, is not."""
    last = error.__traceback__
    while last.tb_next:
        last = last.tb_next
    code = last.tb_frame.f_code
    raised = dis.opname[code.co_code[last.tb_lasti]] == "RAISE_VARARGS"
    inside = code.co_filename.startswith(_PACKAGE)
    return raised and inside and isinstance(error, ValueError | TypeError | FileNotFoundError)


def _peak_megabytes() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 2 ** (20 if sys.platform == "darwin" else 10)


@contextlib.contextmanager
def _watched() -> Iterator[None]:
    def stop(*_: object) -> None:
        raise Hang(f"over {SECONDS} s")

    before, peak = signal.signal(signal.SIGPROF, stop), _peak_megabytes()
    signal.setitimer(signal.ITIMER_PROF, SECONDS)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, before)
        if (growth := _peak_megabytes() - peak) > MEGABYTES:
            raise MemoryError(f"{growth:.0f} MB more")


def run(numbers: Iterable[int], seed: int, targets: dict = TARGETS) -> tuple[Counter, list[Fault]]:
    """Return how often each target had each outcome, with its seconds, and the faults."""
    counts, faults = Counter(), []
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore")
        warnings.simplefilter("error", RuntimeWarning)
        for number in numbers:
            rng, keep, start = random.Random(f"{seed} {number}"), [], time.process_time()
            (target,) = rng.choices(list(targets), list(targets.values()))
            try:
                with _watched():
                    target(rng, Path(folder), keep)
                outcome = "read"
            except (Exception, Hang) as error:
                outcome = "refused" if is_ours(error) else "faults"
                if outcome == "faults":
                    what = f"{_place(error)} {type(error).__name__}: {str(error)[:150]}"
                    faults.append(Fault(number, target.__name__, what, b"\n".join(keep)))
            counts[target.__name__, outcome] += 1
            counts[target.__name__, "seconds"] += time.process_time() - start
    return counts, faults


def _place(error: BaseException) -> str:
    frames = traceback.extract_tb(error.__traceback__)
    last = ([frame for frame in frames if frame.filename.startswith(_PACKAGE)] or frames)[-1]
    return f"{os.path.basename(last.filename)}:{last.lineno}"


def _guarded(numbers: range) -> Iterator[int]:
    """End with a traceback if compiled code crashes or hangs, which no signal's handler stops."""
    faulthandler.enable()
    for number in numbers:
        if number % 100 == 0 or number == numbers.start:
            faulthandler.dump_traceback_later(30 * SECONDS, exit=True)
        if number % 10_000 == 0:
            print(f"At input {number:,}", file=sys.stderr)
        yield number
    faulthandler.cancel_dump_traceback_later()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--inputs", type=int, default=100_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--only", choices=[target.__name__ for target in TARGETS])
    parser.add_argument("--keep", type=Path, help="where to write the inputs that fail")
    given = parser.parse_args()
    logging.getLogger("fenxr").setLevel(logging.ERROR)
    if sys.platform == "linux":  # so that a runaway fails by itself, and spares the machine
        resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2**32,) * 2)
    targets = {t: share for t, share in TARGETS.items() if given.only in (None, t.__name__)}
    counts, faults = run(
        _guarded(range(given.first, given.first + given.inputs)), given.seed, targets
    )
    print_machine()
    outcomes = ("read", "refused", "faults", "seconds")
    rows = [[t.__name__, *(round(counts[t.__name__, o]) for o in outcomes)] for t in targets]
    print_table(f"{given.inputs:,} mutated inputs", ["target", *outcomes], rows)
    print(f"Peak memory {_peak_megabytes():.0f} MB")
    for fault in {fault.what.split(": ")[0]: fault for fault in faults}.values():
        print(f"Input {fault.number} to {fault.target}: {fault.what}")
        if given.keep:
            given.keep.mkdir(parents=True, exist_ok=True)
            (given.keep / str(fault.number)).write_bytes(fault.data)
    return int(bool(faults))


if __name__ == "__main__":
    sys.exit(main())

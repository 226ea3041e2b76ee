"""Time and peak memory of pairing a shuffled tap log: python benchmarks/tap_log.py [TAPS]."""

import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

import fenxr

PIECE = 100_000


def write(folder: Path, taps: int) -> None:
    """Write each piece's entries and exits to different files. A card makes two trips."""
    rng = np.random.default_rng(0)
    for piece in range(taps // (2 * PIECE)):
        trip = rng.permutation(PIECE)
        day = np.datetime64("2024-03-18T06:00:00") + np.timedelta64(piece % 7, "D")
        start = day + trip % 2 * 9 * 3600 + rng.integers(0, 4 * 3600, PIECE)
        for event, times in (("in", start), ("out", start + rng.integers(300, 3600, PIECE))):
            columns = {"card": piece * PIECE + trip // 2, "time": times, "event": [event] * PIECE}
            table = pa.table(columns | {"station": rng.integers(1, 81, PIECE)})
            pa.csv.write_csv(table, folder / f"{event}_{piece}.csv")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        write(Path(folder), int(sys.argv[1]) if sys.argv[1:] else 4_000_000)
        wall, cpu = time.perf_counter(), time.process_time()
        flows = fenxr.from_records(folder)
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**10
    print(flows.attrs["summary"])
    print(f"{wall:.1f} s, {cpu:.1f} s of CPU, {peak:.0f} MiB at the peak")

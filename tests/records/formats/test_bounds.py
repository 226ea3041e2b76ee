"""Small files that expand, read by a process that has 10 s for each and 1 GB."""

import bz2
import gzip
import io
import json
import lzma
import os
import struct
import subprocess
import sys
import zipfile
import zlib

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from fenxr import from_records
from fenxr.records.formats import bounds
from tests.records.trips import CELLS, CLEAN, HEADER, LINES, cells, frame, zipped

DATA, MIB = CLEAN.encode(), 2**20
# Processor time, which a busy machine does not stretch. Arrow's own allocators reserve a
# gigabyte that they never touch, so the child uses the system's.
CHILD = """
import json, resource, signal, sys
from fenxr import from_records
resource.setrlimit(resource.RLIMIT_DATA, (10**9, 10**9))
for path in sys.argv[1:]:
    signal.setitimer(signal.ITIMER_PROF, 10)
    try:
        answer = "read: " + from_records(path).attrs["summary"]
    except ValueError as error:
        answer = str(error)
    print(json.dumps(answer), flush=True)
"""


def repeated(piece, mebibytes, start=DATA, kind=gzip):
    return kind.compress(start) + kind.compress(piece * (MIB // len(piece))) * mebibytes


def nested(content, depth, width=1):
    for _ in range(depth):
        content = zipped({f"{n}.zip": content for n in range(width)})
    return content


def relabelled(content, method, size):
    """Return an archive of one stored member, which then claims a method and a size."""
    content = bytearray(content)
    at = content.rindex(b"PK\1\2")
    struct.pack_into("<H", content, at + 10, method)
    struct.pack_into("<I", content, at + 24, size)
    return bytes(content)


def xz_dictionary():
    content = bytearray(lzma.compress(DATA))
    content[16] = 40  # 4 GiB
    content[20:24] = struct.pack("<I", zlib.crc32(content[12:20]))
    return bytes(content)


def workbook(old, new, part="xl/worksheets/sheet1.xml", method=zipfile.ZIP_DEFLATED):
    frame().to_excel(buffer := io.BytesIO(), index=False)
    with zipfile.ZipFile(buffer) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    assert old in parts[part]
    return zipped(parts | {part: parts[part].replace(old, new, 1)}, method, 1)


def parquet_page():
    content = frame().to_parquet(compression="zstd")
    assert content[4:7] == b"\x15\x04\x15"  # a dictionary page, and then its size
    return content[:7] + b"\xfe\xff\xff\xff\x0f" + content[8:24] + content[28:]


def parquet_cells(**options):
    """Return a file whose one long origin is stored once, for a million rows."""
    origin = pa.DictionaryArray.from_arrays(np.minimum(np.arange(MIB), 1), ["a", "x" * MIB])
    rest = {"destination": pa.repeat(1, MIB), "time": pa.repeat(frame().time[0], MIB)}
    table = pa.table({"origin": origin, **rest})
    buffer = io.BytesIO()
    pq.write_table(
        table, buffer, write_statistics=False, dictionary_pagesize_limit=4 * MIB, **options
    )
    return buffer.getvalue()


def parquet_rows():
    content = frame().iloc[[0] * 8192].to_parquet(index=False)
    size = int.from_bytes(content[-8:-4], "little")
    footer = content[-8 - size : -8].replace(b"\x16\x80\x80\x01", b"\x16" + b"\x80" * 5 + b"\x01")
    return content[: -8 - size] + footer + struct.pack("<I", len(footer)) + b"PAR1"


CASES = {
    "line": (lambda: repeated(b"x", 2000), "line 6 is too long"),
    "first line": (lambda: repeated(b"x", 2000, b""), "line 1 is too long"),
    "quote": (lambda: repeated(b"x" * 9999 + b"\n", 2000, DATA + b'"'), "not closed"),
    "columns": (lambda: repeated(b",", 3, b""), "too many columns"),
    "cell": (lambda: DATA + b"0" * MIB + b"x,Elm,2017-03-30\n", "value of 1,048,577 bytes"),
    "blank lines": (lambda: repeated(b"\n", 2000), "blank lines"),
    "short lines": (lambda: repeated(b"x\n", 2000), "malformed row"),
    "rows": (lambda: repeated(b"a,b,2017-03-30," + b" " * 9999 + b"\n", 2000,
        b"from,to,time,note\n", bz2), "unpacks to far more"),
    "xz dictionary": (xz_dictionary, "too large a dictionary"),
    "nested zip": (lambda: nested(zipped({"a.csv": DATA}), 20), "nested too deeply"),
    "nested gzip": (lambda: gzip.compress(nested(gzip.compress(DATA), 7)), "nested too deeply"),
    "wide zip": (lambda: nested(zipped({str(n): "" for n in range(999)}), 6, 16), "many files"),
    "declared": (lambda: relabelled(zipped({"a.csv": DATA}, 0), 8, 2**32 - 2), "unpacks to far"),
    "understated": (lambda: relabelled(zipped({"a.csv": repeated(b"x", 2000, kind=bz2)}, 0), 12,
        MIB), "wrong size"),
    "footer": (lambda: b"PAR1" + struct.pack("<I", 2**31) + b"PAR1", "footer of 2,048 MiB"),
    "page": (parquet_page, "page of 2,048 MiB"),
    "parquet rows": (parquet_rows, "rows in"),
    "parquet cells": (lambda: parquet_cells(store_schema=False), "value of 1,048,576 bytes"),
    "parquet categories": (parquet_cells, "value of 1,048,576 bytes"),
    "sheet rows": (lambda: workbook(b'<row r="5"', b'<row r="5000000000"'), "too many rows"),
    "sheet cell": (lambda: workbook(b"</row>", b" " * 17 * MIB + b"</row>"), "too long a row"),
    "sheet size": (lambda: workbook(b"</row>", b"</row>" + b" " * 33 * MIB), "declares 33 MiB"),
    "styles": (lambda: workbook(b"<fonts", b"<a/>" * 5 * MIB + b"<fonts", "xl/styles.xml"),
        "too long a row, text or list"),
    "entities": (lambda: workbook(b"<worksheet", b'<!DOCTYPE a [<!ENTITY b "c">]><worksheet'),
        "XML entities"),
    "dimension": (lambda: workbook(b"A1:C5", b"A1:XFD1048576"), "read: 4 rows read, 4 used"),
}  # fmt: skip


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap on memory")
def test_files_that_expand_are_refused_in_10_s_and_1_gb(save):
    paths = [save(make(), name) for name, (make, _) in CASES.items()]
    env = os.environ | {"OMP_NUM_THREADS": "1", "ARROW_DEFAULT_MEMORY_POOL": "system"}
    run = subprocess.run([sys.executable, "-c", CHILD, *paths], capture_output=True, env=env)
    answers = dict(zip(CASES, map(json.loads, run.stdout.splitlines()), strict=False))
    assert {name: text for name, text in answers.items() if CASES[name][1] not in text} == {}
    assert run.returncode == 0, (list(CASES)[len(answers)], run.stderr[-2000:])


@pytest.mark.parametrize("extra", [0, 1])
def test_a_line_may_reach_the_limit_but_not_pass_it(load, extra):
    lines = [f"{line}," for line in LINES]
    lines[2] = lines[2].ljust(bounds.LINE_BYTES + extra, "x")
    if extra:
        with pytest.raises(ValueError, match="line 4 is too long"):
            load(*lines, header=f"{HEADER},note")
    else:
        assert cells(load(*lines, header=f"{HEADER},note")) == CELLS


def test_archives_may_be_nested_up_to_the_limit(save):
    content = nested(zipped({"a.csv": DATA}), bounds.LAYERS - 1)
    assert cells(from_records(save(content))) == CELLS

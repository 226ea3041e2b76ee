"""The sound inputs that `benchmarks.fuzz` starts from, and its mutations."""

import bz2
import gzip
import io
import json
import lzma
import random
import re
import zipfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np
import pandas as pd

STAMPS = [
    *("2024-03-18 08:10", "2024-03-18T08:10:05.250+01:00", "18/03/2024 8:10", "3/18/24 5:05 PM"),
    *("18.03.2024", "20240318", "2024031808", "202403180810", "1710748800", "1710748800250"),
    *("45369.34", "18-Mar-2024 08:10", "March 18, 2024", "2024年3月18日", "2024-03-31 02:30Z"),
]
CLOCKS = ["8", "08:10", "810", "8.5", "0.34", "7 AM", "07:00-08:00", "25:10:00", "8h10", "081005"]
VALUES = ["5", "1,234", "1.234,5", "1 234", "1e3", "-0.5", "NA", "#DIV/0!", "1'234.5", "\uff17"]
LABELS = ["16", "016", "16.0", "1.10", "1E+05", "Elm", "Łódź", "#N/A", "NA", "3-Mar", "Total"]
NAMES = ["start_station_id", "PULocationID", "Estación de destino", "출발역", "id.orig_h", "08:00"]

_PIECES = [
    *(piece.encode() for piece in "\",;\t|#%\n\r\0 {}[]:\\-+./'eT\ufeff²٣\u2028"),
    *(b"\xff", b"\xff\xff\xff\x7f", b"\0\0\0\0", b"\\ud800", b"null", b"true", b"[]", b"{}", b'""'),
]
_WORDS = [
    *(
        b"",
        b"0",
        b"-1",
        b"24",
        b"60",
        b"99",
        b"9999",
        b"1e308",
        b"1e999",
        b"nan",
        b"inf",
        b"0.0001",
    ),
    *(b"9" * 19, b"9" * 400, b"2147483648", b"Total", b"NA", b"null", b"time", b"origin", b"[1]"),
    *(cell.encode() for cell in (*STAMPS, *CLOCKS)),
]
_CASES = Path(__file__).parents[1] / "tests" / "records" / "cases"
_DATE = (2024, 3, 18, 0, 0, 0)


class Sample(NamedTuple):
    files: dict[str, bytes]
    source: str
    arguments: dict
    #: Applied after the mutation, which would otherwise only break a checksum.
    pack: Callable[[bytes], bytes] = bytes


def mutated(rng: random.Random, data: bytes) -> bytes:
    for _ in range(rng.choice([1, 1, 2, 4])):
        at = rng.randrange(len(data) + 1)
        end, way = at + rng.choice([1, 1, 2, 8, 40]), rng.randrange(9)
        if way == 0:
            data = data[:at] + data[end:]
        elif way == 1:
            data = data[:at] + data[at:end] * rng.choice([2, 3, 50]) + data[end:]
        elif way == 2:
            data = data[:at] + rng.choice(_PIECES) + data[at:]
        elif way == 3:  # keeps every offset in a binary file
            piece = rng.choice([*_PIECES, rng.randbytes(1), rng.randbytes(2)])
            data = data[:at] + piece + data[at + len(piece) :]
        elif way == 4 and at < len(data):
            data = data[:at] + bytes([data[at] ^ 1 << rng.randrange(8)]) + data[at + 1 :]
        elif way == 5:
            data = data[:at]
        elif way == 6:
            lines = data.split(b"\n")
            lines.insert(rng.randrange(len(lines)), lines.pop(rng.randrange(len(lines))))
            data = b"\n".join(lines)
        elif word := re.compile(rb"\w+" if way == 7 else rb'[^,;\t\n"]+').search(data, at):
            data = data[: word.start()] + rng.choice(_WORDS) + data[word.end() :]
    return data


def _trips() -> pd.DataFrame:
    times = pd.to_datetime(["2024-03-18 08:10", "2024-03-18 17:05", "2024-03-19 00:30"])
    ends = {"origin": ["Elm", "Łódź", "Elm"], "destination": ["Łódź", "Elm", "Oak Hill"]}
    return pd.DataFrame({**ends, "time": times, "trips": [2, 1, 40]})


def _written(write: Callable, **options: object) -> bytes:
    write(file := io.BytesIO(), **options)
    return file.getvalue()


def _zipped(members: dict[str, bytes], method: int = zipfile.ZIP_STORED) -> bytes:
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name, data in members.items():
            archive.writestr(zipfile.ZipInfo(name, _DATE), data, method)
    return file.getvalue()


def _omx(file: io.BytesIO) -> None:
    with h5py.File(file, "w") as omx:
        omx.create_dataset("data/08:00", data=np.arange(9.0).reshape(3, 3), track_times=False)
        omx.create_dataset("lookup/zone", data=[4, 5, 7], track_times=False)


@cache
def parquet_footer() -> bytes:
    data = _written(_trips().to_parquet)
    return data[-8 - int.from_bytes(data[-8:-4], "little") : -8]


def _formats() -> dict[str, bytes]:
    trips = _trips()
    text, rows = trips.to_csv(index=False), trips.astype(str).to_dict("records")
    nested = [{"properties": {"start": {"id": 1}, "end": {"id": "2"}} | row} for row in rows]
    socrata = {"meta": {"view": {"columns": [{"name": name} for name in trips]}}}
    shapes = {
        **{
            way: trips.to_json(orient=way, date_format="iso") for way in ("split", "index", "table")
        },
        **{way: trips.to_json(orient=way, date_format="iso") for way in ("records", "columns")},
        "geo": json.dumps({"features": nested}, indent=1),
        "socrata": json.dumps(socrata | {"data": [[*row.values()] for row in rows]}),
    }
    methods = (zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA)
    return {
        **{f"{name}.json": shape.encode() for name, shape in shapes.items()},
        **{f"{way}.zip": _zipped({"a.csv": text.encode()}, way) for way in methods},
        "plain.csv": text.encode(),
        "wide.csv": text.encode("utf-16"),
        "paged.csv": ("Trips\r\n" + trips.to_csv(sep=";", quoting=2)).encode("cp1250"),
        "spaced.txt": ("% asym\n# " + trips.to_csv(sep=" ", index=False) + "# end\n").encode(),
        "trips.gz": gzip.compress(text.encode(), mtime=0),
        "trips.bz2": bz2.compress(text.encode()),
        "trips.xz": lzma.compress(text.encode(), preset=0),
        "trips.parquet": _written(trips.to_parquet),
        "pages.parquet": _written(trips.to_parquet, compression=None, data_page_version="2.0"),
        "od_2024-03-18.omx": _written(_omx),
    }


def _workbooks() -> list[Sample]:
    with zipfile.ZipFile(io.BytesIO(_written(_trips().to_excel, index=False))) as book:
        # The properties hold the time of writing.
        parts = {name: book.read(name) for name in book.namelist() if "docProps" not in name}

    def within(part: str) -> Sample:
        return Sample(
            {"a.xlsx": parts[part]}, "a.xlsx", {}, lambda data: _zipped(parts | {part: data})
        )

    return [within("xl/worksheets/sheet1.xml"), within("xl/workbook.xml")]


@cache
def samples() -> list[Sample]:
    found = [Sample({name: data}, name, {}) for name, data in _formats().items()] + _workbooks()
    for folder in sorted(_CASES.iterdir()):
        files = {path.name: path.read_bytes() for path in sorted(folder.iterdir())}
        case = json.loads(files.pop("expected.json"))
        found.append(Sample(files, case["file"], case.get("arguments", {})))
    return found

import json
from pathlib import Path

import click
import pytest

from fenxr import from_records
from fenxr.cli.paths import keep_apart

CASES = Path(__file__).parents[1] / "records" / "cases"


def test_a_model_is_described(shell, saved):
    facts = shell.json("info model.zarr")
    assert (facts["kind"], facts["n_basis"], facts["held_out_error"]) == ("model", 2, None)
    assert "2 communities" in shell.ok("info model.zarr").stdout


def test_flows_are_described(shell, store, gappy):
    assert shell.json("info flows.zarr")["total"] == pytest.approx(gappy.sum().item())
    assert "3 (2025-03-03 to 2025-03-05)" in shell.ok("info flows.zarr").stdout


def test_json_is_valid_whatever_the_data_hold(shell, gappy):
    flows = gappy.fillna(float("inf")).assign_attrs(scale=float("nan"))
    flows.to_netcdf("f.nc", engine="h5netcdf")
    assert shell.json("info f.nc")["total"] is None


def test_a_damaged_file_is_named(shell):
    Path("f.nc").write_bytes(b"\x89HDF\r\n\x1a\n")
    Path("f.zarr").mkdir()
    assert "'f.nc' could not be read as netCDF" in shell.error("info f.nc")
    assert "'f.zarr' is damaged" in shell.error("info f.zarr")


def commands(refusal):
    lines = map(str.strip, refusal.splitlines())
    return [line.removeprefix("fenxr ") for line in lines if line.startswith("fenxr info ")]


def test_the_first_rows_are_shown_as_they_were_understood(shell):
    Path("a.csv").write_text("to;from;time;trips\nOak;\x1b[2JElm;18.03.2024 8:10;1,5\n")
    row = {"time": "2024-03-18 08:10:00", "origin": "\x1b[2JElm", "destination": "Oak"}
    assert shell.json("info a.csv")["first_rows"] == [row | {"value": 1.5}]
    assert r"2024-03-18 08:10:00 '\x1b[2JElm'" in shell.ok("info a.csv").stdout


@pytest.mark.parametrize(
    ("rows", "flag"),
    [
        (b"from,to,time\nA,B,03/04/2024 08:10", "--monthfirst"),
        (b"from,to,time\nA,B,2024-03-18T08:10-05:00\nB,A,2024-03-18T18:10+01:00", "Etc/GMT+5"),
        (b"from,to,time\n\xc0\xda\xc0\xfc,B,2024-03-18 08:10", "--encoding"),
        (b"from,to,time,it's $x\nA,B,2024-03-18 08:00,12", "--value none"),
        (b"card,time,station,status\nc,2024-03-18 08:10,A,1\nc,2024-03-18 08:30,B,0", "--taps"),
    ],
)
def test_a_refusal_ends_in_commands_that_work(shell, rows, flag):
    Path("my trips.csv").write_bytes(rows + b"\n")
    found = commands(shell.error("info 'my trips.csv'"))
    assert any(flag in command for command in found)
    for command in found:
        shell.ok(command)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_each_command_offered_for_a_refused_case_works(shell, monkeypatch):
    offered = []
    for path in sorted(CASES.glob("*/expected.json")):
        case = json.loads(path.read_text("utf-8"))
        monkeypatch.chdir(path.parent)
        try:
            from_records(case["file"])
        except ValueError:
            refusal = shell.error(f"info {case['file']}")
            assert commands(refusal) or "cells" not in case
            if "Complete this" not in refusal:
                offered += map(shell.ok, commands(refusal))
    assert offered


def test_a_clash_of_urls_shows_no_secret():
    url = "memory://ann:secret@bucket/trips.csv"
    with pytest.raises(click.ClickException) as caught:
        keep_apart("--out", url, [url])
    assert "memory://bucket/trips.csv" in caught.value.message
    assert "secret" not in caught.value.message

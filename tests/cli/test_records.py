import inspect
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

from fenxr.cli import main
from fenxr.cli.console import in_flags
from fenxr.records import from_records


def test_every_argument_of_from_records_has_a_flag():
    arguments = set(inspect.signature(from_records).parameters) - {"source"}
    assert arguments <= {param.name for param in main.commands["ingest"].params}


def test_ingest_appends_and_never_overwrites_unasked(shell, trips):
    line = "ingest trips.csv --out f.zarr --freq 6h"
    assert shell.json(f"{line} --end 2025-03-04")["n_days"] == 2
    assert "--overwrite" in shell.error(line)
    assert "Give one" in shell.error(f"{line} --append --overwrite")
    shell.ok(f"{line} --start 2025-03-05 --append")
    assert xr.open_zarr("f.zarr").flows.sum() == len(trips)


@pytest.mark.parametrize("nodes", ["3", "1,2,3", "@nodes.txt"])
def test_nodes_are_a_count_a_list_or_a_file(shell, trips, nodes):
    Path("nodes.txt").write_text("1\n2\n\n3\n")
    assert set(map(int, shell.json(f"info trips.csv --nodes {nodes}")["nodes"])) == {1, 2, 3}


def test_columns_are_given_by_name_or_position(shell):
    Path("t.csv").write_text("2025-03-03,7,a,b,5\n2025-03-03,8,b,a,2\n")
    facts = shell.json("info t.csv --time 0,1 --origin 2 --destination 3 --value 4")
    assert (facts["total"], facts["nodes"]) == (7, ["a", "b"])


def test_impute_reads_records_as_the_fit_did(shell, trips):
    trips.set_axis(["x", "y", "z"], axis=1).to_csv("odd.csv", index=False)
    flags = "--time x --origin y --destination z --freq 3h --day-start 4 --hours 7-19 --nodes 3"
    facts = shell.json(f"fit odd.csv --out m.zarr {flags} QUICK")
    assert (facts["n_nodes"], facts["n_times"]) == (3, 4)
    assert shell.json("impute m.zarr odd.csv --out f.csv")["filled"] == 3 * 3 * 4
    table = pd.read_csv("f.csv")
    assert set(table.day[table.filled]) == {"2025-03-05"}
    assert shell.json("impute m.zarr trips.csv --out g.csv")["filled"] == 3 * 3 * 4


def test_a_mistake_in_records_names_the_flag(shell, trips):
    assert "--freq" in shell.error("info trips.csv --freq often")
    assert "--origin" in shell.error("info trips.csv --origin nowhere")
    assert "--variable does not apply" in shell.error("info trips.csv --variable x")
    Path("t.csv").write_text("time,origin,destination\n03/04/2025 10:00,a,b\n")
    assert "--dayfirst" in shell.error("info t.csv")


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("Pass dayfirst=True or dayfirst=False.", "Pass --dayfirst or --monthfirst."),
        ("Use freq='1h', hours=(6, 22) or `nodes`.", "Use --freq 1h, --hours 6-22 or --nodes."),
        ("Give origin='From Stop', or end=.", "Give --origin 'From Stop', or --end."),
        ("The column 'day_start' in a/day_start.csv has no time.", None),
    ],
)
def test_arguments_become_flags_and_the_users_words_stay(message, expected):
    assert in_flags(message, main.commands["fit"]) == (expected or message)

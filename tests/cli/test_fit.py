import inspect
import os
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr
from distributed import Client, LocalCluster

import fenxr
from fenxr.cli import main


def test_a_store_gives_the_librarys_model_and_nothing_on_stdout(shell, store, model):
    result = shell.ok("fit flows.zarr --out m.zarr QUICK")
    assert not result.stdout
    assert "Wrote m.zarr" in result.stderr
    xr.testing.assert_allclose(fenxr.load("m.zarr").core, model.core)


def test_every_argument_of_fit_has_a_flag():
    arguments = set(inspect.signature(fenxr.fit).parameters) - {"flows", "callback"}
    assert arguments <= {param.name for param in main.commands["fit"].params}


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
def test_netcdf_with_other_names_is_fitted_and_filled(shell, gappy, engine):
    flows = gappy.rename(origin="src").assign_coords(time=[0.0, 6, 12, 18])
    xr.Dataset({"a": flows, "b": flows}).to_netcdf("f.nc", engine=engine)
    assert "--variable" in shell.error("fit f.nc --out m.zarr QUICK")
    assert "--dim origin=NAME" in shell.error("fit f.nc --out m.zarr --variable a QUICK")
    assert shell.json("fit f.nc --out m.zarr --variable a --dim origin=src QUICK")["n_nodes"] == 4
    filled = shell.json("impute m.zarr f.nc --variable b --out f.parquet")["filled"]
    assert filled == gappy.isnull().sum()


def test_init_and_absent_reach_the_fit(shell, saved):
    facts = shell.json("fit flows.zarr --out m.zarr --plain --init model.zarr --absent diagonal")
    assert facts["n_communities"] == 2
    assert fenxr.load("m.zarr").reconstruct().isel(origin=0, destination=0).isnull().all()


def test_a_checkpoint_resumes_a_fit_that_was_cut_short(shell, store, model):
    line = "fit flows.zarr --out m.zarr --checkpoint state --overwrite QUICK"
    warning = shell.ok(f"{line} --max-iter 2").stderr
    assert "Warning: The fit did not converge in --max-iter 2" in warning
    assert shell.json(line)["iterations"] == model.history.sizes["iteration"]
    assert "other settings" in shell.error(f"{line} --seed 1")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("flows.zarr --out m.zarr --n-communities 9", "--n-communities 9 is more than the 4"),
        ("flows.zarr --out m.zarr --n-basis many", "--n-basis"),
        ("flows.zarr --out m.zarr --smoothing -1", "--smoothing (alpha) must be"),
        ("flows.zarr --out m.zarr --plain --n-patterns 2", "--n-patterns, or --plain"),
        ("flows.zarr --out m.zarr --dim src", "ROLE=NAME"),
        ("flows.zarr --out m.zarr --freq 1h", "--freq does not apply"),
        ("flows.zarr --out m.zarr --variable x", "--variable one of ['flows']"),
        ("flows.zarr --out m.zarr --checkpoint m.zarr/state", "--checkpoint"),
        ("flows.zarr --out m.zarr --scheduler threads", "not an address"),
        ("flows.zarr flows.zarr --out m.zarr", "read alone"),
        ("nothing.csv --out m.zarr", "no file or folder 'nothing.csv'"),
        ("model.zarr --out m.zarr", "is a model"),
        ("flows.zarr --out model.zarr", "overwrite it with --overwrite."),
        ("flows.zarr --out ./flows.zarr/ --overwrite", "would change"),
        ("flows.zarr --out flows.zarr/m.zarr", "would change"),
        ("flows.zarr --out model.zarr --init model.zarr --overwrite", "would change"),
    ],
)
def test_a_mistake_gives_one_message_and_writes_nothing(shell, saved, line, message):
    assert message in shell.error(f"fit {line}")
    assert sorted(os.listdir()) == ["flows.zarr", "model.zarr"]


def test_outputs_are_checked_before_records_are_read(shell, trips, monkeypatch):
    monkeypatch.setattr("fenxr.cli.sources.from_records", pytest.fail)
    Path("notes").write_text("mine")
    assert "never overwritten" in shell.error("fit trips.csv --out notes --overwrite")
    assert "not a fenxr checkpoint" in shell.error("fit trips.csv --out m.zarr --checkpoint notes")


def test_an_interrupt_leaves_no_temporary_store(shell, trips, monkeypatch):
    def interrupt(*args, **kwargs):
        raise KeyboardInterrupt

    monkeypatch.setattr(fenxr, "fit", interrupt)
    result = shell.run("fit trips.csv --out m.zarr --temp-dir . --checkpoint state")
    assert result.exit_code == 130
    assert "The same command resumes" in result.stderr
    assert os.listdir() == ["trips.csv"]


def test_a_scheduler_is_used_only_if_its_workers_see_the_data(shell, trips, monkeypatch):
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    with LocalCluster(n_workers=1, processes=False, **local) as cluster:
        line = f"fit trips.csv --freq 6h --tol 0.1 QUICK --scheduler {cluster.scheduler_address}"
        shell.ok(f"{line} --out m.zarr")
        assert cluster.workers[0].state.executed_count
        monkeypatch.setattr(Client, "run", lambda *args: {"far away": False})
        assert "--temp-dir" in shell.error(f"{line} --out other.zarr")


@pytest.mark.slow
def test_python_m_fenxr_runs_on_local_workers(shell, store):
    line = "fit flows.zarr --out m.zarr --plain --n-communities 2 --n-basis 2 --smoothing 0"
    command = [sys.executable, "-m", "fenxr", *line.split(), "--tol=0.1", "--workers=1"]
    result = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert result.returncode == 0, result.stderr
    assert "Warning" not in result.stderr
    assert fenxr.load("m.zarr").converged


def test_a_scheduler_that_does_not_answer_is_named(shell, store, monkeypatch):
    def refuse(*args, **kwargs):
        raise OSError("Timed out")

    monkeypatch.setattr("fenxr.cli.cluster.Client", refuse)
    assert "--scheduler head:1 " in shell.error("fit flows.zarr --out m.zarr --scheduler head:1")

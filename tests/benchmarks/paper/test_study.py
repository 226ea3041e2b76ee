import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import fenxr
from benchmarks import data
from benchmarks.paper import case_study, printed, simulation, theorems
from benchmarks.paper.__main__ import main


def run(*args):
    return CliRunner().invoke(main, args, catch_exceptions=False)


def table_rows(text):
    lines = (line for line in text.splitlines() if line.startswith("| "))
    return [[cell.strip() for cell in line.strip("|").split("|")] for line in lines]


@pytest.fixture(scope="module")
def town():
    """Counts on 6 x 6 edges, of which the diagonal is nearly empty."""
    rng = np.random.default_rng(0)
    size, profile = rng.uniform(3, 9, 6), 1.2 + np.sin(np.arange(12))
    rates = (np.outer(size, size) * (1.001 - np.eye(6)))[..., None] * profile
    coords = {
        "day": pd.date_range("2025-01-06", periods=8),
        "origin": np.arange(6),
        "destination": np.arange(6),
        "time": pd.timedelta_range(0, periods=12, freq="2h"),
    }
    values = rng.poisson(rates, (8, *rates.shape)).astype(float)
    return xr.DataArray(values, coords, data.DIMS, attrs={"credit": "made up"})


@pytest.mark.slow
def test_quick_runs_all_nine_methods_in_every_setting():
    result = run("--quick")
    assert result.exit_code == 0
    rows = [row for row in table_rows(result.output) if row[0] != "noise"]
    assert len({row[1] for row in rows}) == 9
    assert len(rows) == 2 * 3 * 9
    assert "nan" not in result.output
    for noise, method, _, *cells in rows[: 3 * 9]:
        if method == "FEN":
            for missing, cell in zip(printed.MISSING, cells, strict=True):
                theirs = printed.figure("small", float(noise), "FEN", missing)
                assert cell.endswith(f"({theirs})")
                assert float(cell.split()[0]) == pytest.approx(float(theirs), rel=0.12)


def test_fen_meets_the_papers_figure_in_the_large_simulation():
    study = simulation.LARGE
    drawn = study.draw(0.2, 0.4, seed=0)
    error = np.mean((simulation.METHODS["FEN"](drawn.flows, study) - drawn.noisy.to_numpy()) ** 2)
    assert printed.agrees(error / study.unit, printed.figure("large", 0.2, "FEN", 0.4))


@pytest.mark.parametrize(
    ("ours", "theirs", "expected"),
    [
        (0.410, "0.397", True),
        (0.415, "0.397", False),
        (0.0037, "0.004", True),
        (0.0034, "0.004", False),
        (0.0009, "0.0010", False),
    ],
)
def test_agreement_is_within_four_percent_or_to_the_printed_digits(ours, theirs, expected):
    assert printed.agrees(ours, theirs) == expected


def test_the_case_study_drops_night_hours_and_quiet_edges(town):
    truth = case_study.prepare(town)
    assert truth.sizes["time"] == 9
    np.testing.assert_array_equal(truth.isnull().all(["day", "time"]), np.eye(6, dtype=bool))


def test_the_projection_is_the_masked_solve_when_nothing_is_missing(town):
    model = fenxr.fit(town[:4], 2, 3, smoothing=0.1, plain=True)
    np.testing.assert_allclose(
        case_study.project(model, town[4:]), model.reconstruct(town[4:]), atol=1e-3
    )


@pytest.mark.slow
def test_both_protocols_run_and_the_masked_solve_beats_the_projection(town, monkeypatch):
    monkeypatch.setitem(data.LOADERS, "taxi", lambda: town)
    monkeypatch.setattr(case_study, "MISSING", (0.4,))
    result = run("completion", "new-days", "--data", "taxi", "--days", "1")
    assert result.exit_code == 0
    assert "nan" not in result.output
    assert "taxi: made up" in result.output
    _, _, header, row = table_rows(result.output)
    errors = {
        name: float(cell.split()[0]) for name, cell in zip(header[1:6], row[1:6], strict=True)
    }
    assert errors["FEN, masked solve"] < 0.5 * errors["FEN, projection"]


def test_missing_data_is_reported_before_anything_runs(monkeypatch, tmp_path):
    monkeypatch.setenv("FENXR_DATA_DIR", str(tmp_path))
    result = run("--data", "taxi")
    assert result.exit_code == 1
    assert "set FENXR_DATA_DIR" in result.output
    assert not table_rows(result.output)


@pytest.mark.parametrize(("fall", "code", "verdict"), [(1e-5, 0, "yes"), (0, 1, "no")])
def test_a_failed_theorem_fails_the_command(fall, code, verdict, monkeypatch):
    monkeypatch.setattr(theorems, "CHECKS", theorems.CHECKS[2:])
    monkeypatch.setattr(theorems, "SEEDS", [0])
    monkeypatch.setattr(theorems, "GRADIENT_FALL", fall)
    result = run("theorems")
    assert (result.exit_code, table_rows(result.output)[-1][-1]) == (code, verdict)

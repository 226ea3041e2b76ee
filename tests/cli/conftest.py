import json
import shlex

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import fenxr
from fenxr.cli import main
from fenxr.store.flows import write_flows


class Shell:
    """Runs the command in a folder of its own."""

    def run(self, line):
        line = line.replace("QUICK", "--plain --n-communities 2 --n-basis 2 --smoothing 0.1")
        return CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)

    def ok(self, line):
        result = self.run(line)
        assert result.exit_code == 0, result.stderr
        return result

    def json(self, line):
        return json.loads(self.ok(f"{line} --json").stdout, parse_constant=pytest.fail)

    def error(self, line):
        result = self.run(line)
        assert result.exit_code in (1, 2)
        assert not result.stdout
        assert sum(line.startswith("Error: ") for line in result.stderr.splitlines()) == 1
        return result.stderr.partition("Error: ")[2]


@pytest.fixture
def shell(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Shell()


@pytest.fixture(scope="session")
def gappy():
    rng = np.random.default_rng(0)
    nodes = ["=1+1", "-x", "@home", "Café, Nord"]
    coords = {
        "day": pd.date_range("2025-03-03", periods=3),
        "origin": nodes,
        "destination": nodes,
        "time": pd.timedelta_range(0, periods=4, freq="6h"),
    }
    values = rng.normal(size=(3, 4, 4, 4)) + np.arange(-4.0, 12).reshape(4, 4, 1)
    values[rng.random(values.shape) < 0.2] = np.nan
    return xr.DataArray(values, coords, tuple(coords), name="flows")


@pytest.fixture(scope="session")
def model(gappy):
    return fenxr.fit(gappy, 2, 2, smoothing=0.1, plain=True)


@pytest.fixture
def store(shell, gappy):
    write_flows(gappy.to_dataset(), "flows.zarr")


@pytest.fixture
def saved(shell, store, model):
    model.save("model.zarr")


@pytest.fixture
def trips(shell):
    """Trips of 3, 4 and 6 March, written to trips.csv."""
    rng = np.random.default_rng(0)
    minutes = rng.choice([0, 1, 3], 600) * 1440 + rng.integers(300, 1400, 600)
    table = pd.DataFrame(
        {
            "started_at": pd.Timestamp("2025-03-03") + pd.to_timedelta(minutes, "min"),
            "start_station_id": rng.choice([1, 2, 3, 4], 600, p=[0.4, 0.3, 0.25, 0.05]),
            "end_station_id": rng.choice([1, 2, 3], 600),
        }
    )
    table.to_csv("trips.csv", index=False)
    return table

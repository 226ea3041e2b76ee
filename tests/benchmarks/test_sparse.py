import pandas as pd
import pytest
from click.testing import CliRunner

from benchmarks import sparse


@pytest.mark.slow
def test_the_simulated_trips_are_written_whole_and_fitted(tmp_path):
    path = sparse.trips_file(tmp_path, 30, 3, 500)
    assert len(pd.read_parquet(path)) == 500
    assert min(sparse.with_command(path)) > 0


def test_missing_real_trips_say_where_to_put_them(monkeypatch, tmp_path):
    monkeypatch.setenv("FENXR_DATA_DIR", str(tmp_path))
    monkeypatch.setattr(sparse, "in_fresh_process", lambda job, name: sparse.real_trips(name))
    result = CliRunner().invoke(sparse.main, ["peer"])
    assert result.exit_code == 1
    assert "Set FENXR_DATA_DIR" in result.output

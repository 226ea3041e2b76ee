import pytest
from click.testing import CliRunner

from benchmarks import accuracy, data, speed


def table_rows(command, *args):
    result = CliRunner().invoke(command, args, catch_exceptions=False)
    assert result.exit_code == 0
    assert "cores; Python" in result.output
    rows = [line for line in result.output.splitlines() if line.startswith("| ")]
    assert not any("nan" in row for row in rows)
    return rows


@pytest.mark.slow
def test_accuracy_prints_every_table():
    rows = table_rows(accuracy.main, "--quick")
    assert sum(row.startswith("| data |") for row in rows) == len(accuracy.TABLES)


def test_speed_brings_both_libraries_to_a_like_error():
    rows = table_rows(speed.main, "--quick", "--runs", "1")[1:]
    errors = [float(row.split("|")[4]) for row in rows]
    assert len(errors) == 6
    for ours, theirs in (errors[:2], errors[3:5]):
        assert ours < theirs < 1.1 * ours < speed.NOISE


def test_missing_taxi_data_says_where_to_put_it(monkeypatch, tmp_path):
    monkeypatch.setenv("FENXR_DATA_DIR", str(tmp_path))
    result = CliRunner().invoke(accuracy.main, ["--data", "taxi"])
    assert result.exit_code == 1
    assert "set FENXR_DATA_DIR" in result.output


def test_taxi_data_is_labelled_and_credited(taxi):
    flows = data.taxi()
    assert flows.equals(taxi)
    assert "Taxi and Limousine Commission" in flows.attrs["credit"]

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


def test_accuracy_prints_every_table():
    rows = table_rows(accuracy.main, "--quick")
    assert sum(row.startswith("| data |") for row in rows) == len(accuracy.TABLES)


def test_speed_brings_both_libraries_to_a_like_error():
    errors = [float(row.split("|")[4]) for row in table_rows(speed.main, "--quick")[1:]]
    assert len(errors) == 4
    assert max(errors) < 1.1 * min(errors) < speed.NOISE


@pytest.mark.parametrize("count", [1, 2, 3, 4, 5, 8, 13])
def test_the_fewest_iterations_are_found(count):
    assert speed.fewest_iterations(lambda n: 1 / n, 1 / count) == count


def test_missing_taxi_data_says_where_to_put_it(monkeypatch, tmp_path):
    monkeypatch.setenv("FENXR_DATA_DIR", str(tmp_path))
    result = CliRunner().invoke(accuracy.main, ["--data", "taxi"])
    assert result.exit_code == 1
    assert "set FENXR_DATA_DIR" in result.output


def test_taxi_data_is_labelled_and_credited(taxi):
    flows = data.taxi()
    assert flows.equals(taxi)
    assert "Taxi and Limousine Commission" in flows.attrs["credit"]

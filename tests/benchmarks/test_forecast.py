import numpy as np
from click.testing import CliRunner

import fenxr
from benchmarks import forecast


def test_each_week_is_forecast_by_a_model_that_ends_just_before_it():
    flows = fenxr.datasets.metro(4, 24, freq="6h").compute()
    model = flows[:8].fen.fit(2, 2, n_patterns=1)
    pairs = list(forecast.weeks(model, flows[8:]))
    assert len(pairs) == 2
    for now, week in pairs:
        np.testing.assert_array_equal(now.forecast(7).day, week.day)


def test_missing_rides_say_where_to_put_them(monkeypatch, tmp_path):
    monkeypatch.setenv("FENXR_DATA_DIR", str(tmp_path))
    result = CliRunner().invoke(forecast.main, ["lost"])
    assert result.exit_code == 1
    assert "Set FENXR_DATA_DIR" in result.output

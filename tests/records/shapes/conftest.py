import pandas as pd
import pytest


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Write lines to a file in an empty working folder."""
    monkeypatch.chdir(tmp_path)

    def write(name, *lines):
        (path := tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")
        return name

    return write


@pytest.fixture
def cells():
    """Give the filled cells, by "origin>destination day clock", once the account adds up."""

    def cells(flows):
        attrs = flows.attrs
        assert attrs["rows_read"] == attrs["rows_used"] + sum(attrs["rows_set_aside"].values())
        series = flows.to_series().dropna()
        return {
            f"{origin}>{destination} {pd.Timestamp(day) + time:%d %H:%M}": value
            for (day, origin, destination, time), value in series[series != 0].items()
        }

    return cells

"""Small files of the kinds that agencies publish, each beside its right answer."""

import json
from pathlib import Path

import pandas as pd
import pytest

from fenxr import from_records

CASES = {
    path.parent.name: path for path in sorted(Path(__file__).parent.glob("cases/*/expected.json"))
}


def test_the_cases_are_there():
    assert len(CASES) >= 24


@pytest.mark.parametrize("name", CASES)
def test_a_file_is_read_rightly_or_refused_for_its_cause(name, monkeypatch):
    case = json.loads(CASES[name].read_text("utf-8"))
    monkeypatch.chdir(CASES[name].parent)
    if "cells" not in case:
        with pytest.raises(ValueError, match=case["refuse"]):
            from_records(case["file"], **case.get("arguments", {}))
        return
    flows = from_records(case["file"], **case.get("arguments", {}))
    assert (flows.sizes["origin"], flows.sizes["day"]) == (case["nodes"], case["days"])
    assert flows.sum() == case["total"]
    for origin, destination, day, clock, trips in case["cells"]:
        time = pd.Timedelta(f"{clock}:00")
        assert flows.sel(origin=origin, destination=destination, day=day, time=time) == trips
    attrs = flows.attrs
    assert attrs["rows_read"] == attrs["rows_used"] + sum(attrs["rows_set_aside"].values())

"""Write the fixture of the installed fenxr's format: `python tests/store/stores/make.py [OUT.zip]`.

Never write a released version's again. Those named "oldest" come from the lowest allowed libraries.
"""

import datetime
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import fenxr
from fenxr.store.models import FORMAT_VERSION

NODES = np.array(["a", "b", "c", "d", "ಬೆಂಗಳೂರು"], object)
DAYS = pd.date_range("2025-01-06", periods=11)
RAIN = pd.DataFrame({"rain": [0.0, 3, 0, 1, 8, 0, 2, 0, 5, 0, 1]}, DAYS)
INDIA = datetime.timezone(datetime.timedelta(hours=5.5), "IST")
# Neither zone is found again from the text that it prints as.
CASES = {
    "plain": ({"plain": True}, "dateutil/Asia/Tokyo"),
    "default": ({"n_patterns": 2}, INDIA),
    "poisson": ({"likelihood": "poisson"}, None),
    "average": ({"n_basis": 1}, None),
    "calendar": ({"n_patterns": 2, "holidays": DAYS[[2, 9]], "covariates": RAIN[:8]}, None),
}


def trips(days):
    """Return trips that follow from the days alone, so that a test can count them again."""
    at = np.arange(40 * days.start, 40 * days.stop)
    times = DAYS[0] + pd.to_timedelta(36 * at, "min")
    return pd.DataFrame({"origin": NODES[at % 5], "destination": NODES[at**2 % 3], "time": times})


def results(model, flows, kind):
    later = {"covariates": RAIN[8:]} if kind == "calendar" else {}
    return {
        "fitted": model.reconstruct(),
        "filled": model.impute(flows),
        "upper": model.interval(flows).upper,
        "core": model.core,
        "forecast": model.forecast(3, **later),
        "forecast_upper": model.forecast_interval(3, **later).upper,
    }


def write(folder):
    flows = fenxr.datasets.metro(5, 8, freq="4h").compute().reset_coords(drop=True)
    flows = fenxr.holdout(flows.assign_coords(origin=NODES, destination=NODES))
    rng = np.random.default_rng(0)
    steady = 0 * flows + rng.normal(0, 9, (5, 5, 6)) + rng.normal(size=flows.shape)
    for kind, (options, zone) in CASES.items():
        own = (steady if kind == "average" else flows).assign_coords(day=DAYS[:8].tz_localize(zone))
        model = fenxr.fit(own, 2, smoothing=0.1, absent="diagonal", tol=1e-2, **options)
        assert ("simple average," in repr(model)) == (kind == "average"), model
        model.save(f"{folder}/{kind}.zarr")
        first_day = own.indexes["day"][0].isoformat()
        np.savez(
            f"{folder}/{kind}.npz", flows=own, first_day=first_day, **results(model, own, kind)
        )
    for kind in ("dense", "sparse"):
        out, sparse = f"{folder}/{kind}.zarr", kind == "sparse"
        fenxr.from_records(trips(range(2)), freq="4h", sparse=sparse, out=out)
        fenxr.from_records(trips(range(3, 4)), out=out, append=True)


if __name__ == "__main__":
    out = Path(*sys.argv[1:] or [Path(__file__).with_name(f"version-{FORMAT_VERSION}.zip")])
    with tempfile.TemporaryDirectory() as folder:
        write(folder)
        shutil.make_archive(str(out.with_suffix("")), "zip", folder)

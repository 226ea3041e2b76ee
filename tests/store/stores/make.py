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
# Neither zone is found again from the text that it prints as.
CASES = {
    "plain": ({"plain": True}, "dateutil/Asia/Tokyo"),
    "default": ({"n_patterns": 2}, datetime.timezone(datetime.timedelta(hours=5.5), "IST")),
}


def write(folder):
    flows = fenxr.datasets.metro(5, 8, freq="4h").compute().reset_coords(drop=True)
    flows = fenxr.holdout(flows.assign_coords(origin=NODES, destination=NODES))
    for kind, (options, zone) in CASES.items():
        own = flows.assign_coords(day=pd.date_range("2025-01-06", periods=8, tz=zone))
        model = fenxr.fit(own, 2, "auto", smoothing=0.1, absent="diagonal", tol=1e-2, **options)
        model.save(f"{folder}/{kind}.zarr")
        np.savez(
            f"{folder}/{kind}.npz",
            flows=own,
            fitted=model.reconstruct(),
            filled=model.impute(own),
            upper=model.interval(own).upper,
            core=model.core,
            first_day=own.indexes["day"][0].isoformat(),
        )


if __name__ == "__main__":
    out = Path(*sys.argv[1:] or [Path(__file__).with_name(f"version-{FORMAT_VERSION}.zip")])
    with tempfile.TemporaryDirectory() as folder:
        write(folder)
        shutil.make_archive(str(out.with_suffix("")), "zip", folder)

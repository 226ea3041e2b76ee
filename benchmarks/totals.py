"""What known departures are worth to the next slot: `python -m benchmarks.totals`."""

import numpy as np
import xarray as xr

import fenxr
from benchmarks import data
from benchmarks.reporting import print_machine, print_table

UNFINISHED = 2


def errors(name: str, flows: xr.DataArray, days: int, holidays: str) -> tuple[object, ...]:
    """Return the next slot's RMSE over the last `days`, by what is known of the two before it."""
    model, squares, held = fenxr.fit(flows[:-days], holidays=holidays), [], []
    for day in range(-days, 0):
        today = flows[[day]]
        for slot in range(UNFINISHED, today.sizes["time"]):
            finished = today.where(today.time < today.time[slot])
            seen = today.where(today.time < today.time[slot - UNFINISHED])
            departures = finished.sum("destination", skipna=False)
            fills = model.impute(seen), model.impute(seen, departures=departures)
            fills += (model.impute(finished),)
            squares.append([float(((x - today)[..., slot] ** 2).mean()) for x in fills])
            if slot % 6 == 0:
                bounds = model.interval(seen, departures=departures)
                inside = (bounds.lower <= today) & (today <= bounds.upper)
                held += inside.values[
                    (seen.isnull() & finished.notnull() & (fills[1] >= 5)).values
                ].tolist()
        model = model.update(today)
    alone, told, whole = np.sqrt(np.mean(squares, axis=0))
    return name, *(f"{x:.3f}" for x in (alone, told, told / alone, whole / alone, np.mean(held)))


if __name__ == "__main__":
    cases = ("bengaluru", data.bengaluru(), 6, "IN-KA"), ("chicago", data.chicago()[:-56], 14, "US")
    header = "data", "without", "with departures", "ratio", "ratio with all trips", "90% covers"
    print_table("RMSE of the next slot", header, (errors(*case) for case in cases))
    print_machine()

"""A row for each day: its total, what was expected of it, and what marks it out."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr

from fenxr.findings.anomalies import UNUSUAL
from fenxr.findings.coverage import observed_entries
from fenxr.findings.overview import Overview
from fenxr.labels import spans
from fenxr.labels.axes import day_numbers
from fenxr.labels.layout import Layout

#: It takes a model of this many days to say what is usual.
FEWEST_DAYS = 3
#: A day with this share of its entries counts as whole.
WHOLE = 0.999


def diary(
    overview: Overview, training: Layout, flows: xr.DataArray | None, judged: pd.DataFrame | None
) -> pd.DataFrame:
    """Return the days of `flows`, which `FEN.anomalies` has `judged`, or else the fitted days.

    The rows are in the order of time, and the index is the day's number. ``total`` and
    ``expected`` are over the ``share`` of the entries that were observed, and are means where
    flows do not add up. Fitted days are whole, and have no ``expected``.
    """
    if flows is None or judged is None:
        layout, share = training, overview.shares
        total = np.where(share > 0, overview.days, np.nan)
        rows = pd.DataFrame({"observed": total, "expected": np.nan, "score": np.nan, "reason": ""})
    else:
        layout = Layout.of(flows, None, training)
        entries = observed_entries(flows, layout).sum(axis=1)
        share = np.minimum(entries / overview.entries, 1)
        rows = judged.set_index(layout.days.get_indexer(pd.Index(judged[layout.names["day"]])))
        rows = rows.reindex(range(len(layout.days)))
        if not overview.adds_up:
            rows[["observed", "expected"]] /= np.maximum(entries, 1)[:, None]
    numbers, outage = day_numbers(layout.days, training.days), rows["reason"] == "outage"
    if training.outages is not None:
        working = spans.untouched(training.outages, layout.days, layout.nodes, layout.times)
        outage |= ~working.all(axis=(1, 2))
    columns = {
        "day": layout.days,
        "total": rows["observed"],
        "expected": rows["expected"],
        "share": share,
        "score": rows["score"],
        "odd": (rows["score"] > UNUSUAL) & (rows["reason"] != "outage"),
        "outage": outage,
        "holiday": overview.holidays(numbers),
    }
    return pd.DataFrame(columns).set_index(numbers).sort_index(kind="stable")

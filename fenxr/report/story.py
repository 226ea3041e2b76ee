"""What a model says of itself and its nodes, in plain words."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from fenxr.findings.overview import Overview
from fenxr.findings.profiles import Profiles
from fenxr.labels.axes import is_dated
from fenxr.labels.layout import Layout
from fenxr.numerics.passes import Array
from fenxr.plot import scales
from fenxr.plot.matrix import pool_size
from fenxr.report import words

#: Errors within this share of each other are much the same.
TIE = 0.02
# A group leads or lags if this share of its day's flow has left before as much has arrived.
_LEAD = 0.05
_BLURRED = 0.25
_LISTED = 10


class Finding(NamedTuple):
    headline: str
    detail: str


def scope(layout: Layout, coverage: Array) -> str:
    days = layout.days[scales.day_order(layout.days, layout.days)]
    text = f"{words.count(len(layout.nodes), 'node')}, "
    text += words.count(len(layout.times), "time slot")
    if layout.has_days:
        text += f" and {words.count(len(days), 'day')}"
    if is_dated(days):
        text += ", " + " to ".join(dict.fromkeys(map(words.day, days[[0, -1]])))
    return f"{text}. The fit saw {100 * coverage.mean():.3g}% of the entries."


def unsettled(stop_reason: str) -> Finding:
    reason = f"It was stopped by {stop_reason}, so a longer fit may find otherwise."
    return Finding("The fit had not settled.", reason)


def held_out(table: pd.DataFrame | None, layout: Layout) -> Finding:
    """Compare the search's held-out error with the average's. In-sample error is never given."""
    if table is None:
        return Finding(
            "Held-out error was not measured.",
            "This fit's settings were given, so it hid no entries to test itself on. To have it "
            "measured, fit again and leave a rank or the smoothing to be chosen.",
        )
    error, average = table.loc[table["chosen"], ["error", "average_error"]].iloc[0]
    if not math.isfinite(error + average):
        return Finding("Held-out error was not measured.", "Too few entries could be spared.")
    if error < (1 - TIE) * average:
        headline = f"The model's error is {words.share(1 - error / average)} lower than a simple "
        headline += "average's."
    elif error <= (1 + TIE) * average:
        headline = "The model does no better than a simple average. Read what follows with care."
    else:
        headline = "The model does worse than a simple average. Do not rely on its fitted values."
    yardstick = "each edge's mean curve" if len(layout.days) > 1 else "each edge's mean"
    yardstick += " on weekdays or at weekends" * (len(set(layout.kinds >= 5)) > 1)
    if (measure := table.attrs.get("measure", "squares")) == "squares":
        what = "entries"
        errors = f"it was off by {words.amount(error, layout)} (root mean square), against "
        errors += words.amount(average, layout)
    else:
        # A deviance has no units, and its yardstick is no mean curve of an edge's own.
        what = "trips"
        errors = f"its error was {words.number(error)} (the root mean {measure} of an entry), "
        errors += f"against {words.number(average)}"
        yardstick = "each edge's mean, spread over the day as the whole network's trips are"
    return Finding(
        headline,
        f"On {what} that were held out while its settings were chosen, {errors} for {yardstick}. "
        f"The same {what} chose the settings, so the figure is a little hopeful.",
    )


def doubts(table: pd.DataFrame | None, converged: bool) -> list[str]:
    """Return what a reader must know who reads no further than the first findings."""
    found = [] if converged else ["The fit had not settled."]
    if table is not None:
        error, average = table.loc[table["chosen"], ["error", "average_error"]].iloc[0]
        if error > (1 + TIE) * average:
            found.append("The model's estimates were further off than a simple average.")
    return found


def matrix(overview: Overview, labels: Array, layout: Layout) -> tuple[str, list[tuple[str, ...]]]:
    """Return what the matrix shows, and the ends and values of its highest edges."""
    edges, nodes = overview.edges, layout.nodes
    text = f"Each pair's {'flow' if overview.adds_up else 'mean'} on the mean fitted day. "
    text += "Nodes are ordered by group, and within it from the "
    text += "busiest." if overview.adds_up else "largest in size."
    if (pool := pool_size(len(nodes))) > 1:
        text += f" Each row pools up to {pool} nodes of one group, and shows their pairs' mean."
    if overview.absent.any():
        text += " Grey pairs do not exist."
    if overview.adds_up and labels.any() and (total := np.nansum(edges)) > 0:
        within = np.nansum(edges[labels[:, None] == labels]) / total
        text += f" Of all flow, {words.share(within)} stays within its group."
    values = np.where(overview.absent, -np.inf, edges).ravel()
    count = min(_LISTED, int((~overview.absent).sum()))
    top = np.argpartition(values, -count)[-count:]
    ends = zip(*np.divmod(top[np.argsort(-values[top])], len(nodes)), strict=True)
    return text, [(str(nodes[i]), str(nodes[j]), words.number(edges[i, j])) for i, j in ends]


def grouping(strength: Array, n_groups: int) -> str:
    if n_groups == 1:
        return "The nodes do not fall into distinct groups."
    text = f"The nodes fall into {n_groups} groups, by whom they exchange flow with and when."
    if blurred := int((strength < _BLURRED).sum()):
        text += f" The fit is loose for {blurred} of the {len(strength)}, which lie between groups."
    return text


def groups(labels: Array, profiles: Profiles, layout: Layout) -> list[Finding]:
    """Describe each group by its role and peaks on the first kind of day, and by its busiest."""
    curves = np.nan_to_num(profiles.values[0])
    sizes, found = np.abs(curves).sum(axis=(0, 2)), []
    for group in np.unique(labels):
        members = np.flatnonzero(labels == group)
        members = members[np.argsort(-sizes[members], kind="stable")]
        out, into = curves[:, members].sum(axis=1)
        sentences = [_peaks(out, into, layout, profiles.parts[0])]
        if profiles.summed and sizes.any() and len(members) < len(labels):
            part = words.share(sizes[members].sum() / sizes.sum())
            sentences.append(f"It carries {part} of the flow.")
        lead = "Busiest" if profiles.summed else "Members"
        sentences.append(f"{lead}: {words.listed(layout.nodes[members], 4)}.")
        headline = f"Group {group}, {words.count(len(members), 'node')}"
        if profiles.summed and out.any() and into.any():
            headline += f": {_role(out, into, layout)}"
        found.append(Finding(f"{headline}.", " ".join(filter(None, sentences))))
    return found


def _role(out: Array, into: Array, layout: Layout) -> str:
    if max(out.sum(), into.sum()) > 2 * min(out.sum(), into.sum()):
        return "mostly sends" if out.sum() > into.sum() else "mostly receives"
    if len(out) == 1:
        return "sends about as much as it receives"
    ahead = np.cumsum(out / out.sum() - into / into.sum())
    lead = ahead[np.abs(ahead).argmax()]
    if abs(lead) < _LEAD:
        return "sends and receives at much the same times"
    first, second = (out, into) if lead > 0 else (into, out)
    early, late = scales.time_values(layout)[[first.argmax(), second.argmax()]]
    if scales.has_clock(layout) and 4 <= early < 12 and 15 <= late < 24:
        if lead > 0:
            return "sends in the morning and receives later, as places where people live do"
        return "receives in the morning and sends later, as places where people work do"
    return "sends earlier than it receives" if lead > 0 else "receives earlier than it sends"


def _peaks(out: Array, into: Array, layout: Layout, part: str) -> str:
    times = words.times(layout)
    at = "at" if scales.has_clock(layout) else f"at {layout.names['time']}"
    peaks = [
        f"flow {way} peaks {at} {times[curve.argmax()]}"
        for way, curve in (("out", out), ("in", into))
        if np.ptp(curve)
    ]
    when = {"Weekday": "On weekdays its", "Weekend": "At weekends its"}.get(part, "Its")
    return f"{when} {' and '.join(peaks)}." if peaks else ""


def changes(openings: pd.DataFrame, layout: Layout) -> list[Finding]:
    """Name the nodes that open or close, a day at a time."""
    day, found = layout.names["day"], []
    rows = openings.iloc[scales.day_order(pd.Index(openings[day]), layout.days)]
    for (label, change), same in rows.groupby([day, "change"], sort=False, observed=True):
        verb = change if len(same) == 1 else change.removesuffix("s")
        headline = f"{words.count(len(same), 'node')} {verb} on {words.day(label)}."
        found.append(Finding(headline, f"{words.listed(same['node'], 40)}."))
    return found

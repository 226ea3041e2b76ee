"""Unusual days in plain words: how each differs, and at which nodes."""

from __future__ import annotations

from typing import NamedTuple

import pandas as pd
import xarray as xr

from fenxr.findings.anomalies import UNUSUAL
from fenxr.findings.diary import FEWEST_DAYS
from fenxr.labels.layout import Layout
from fenxr.plot.subject import Subject
from fenxr.report import words
from fenxr.report.story import Finding

# A day within one standard deviation is as ordinary as days get.
_ORDINARY = 1.0
# A total that is off by this share is worth a mention, whatever else was odd.
_NOTABLE = 0.05
_MOST_DAYS = 10
_RUNNERS_UP = 3
_MOST_NODES = 3
_COLUMNS = ["node", "observed", "expected", "reason"]


class Oddities(NamedTuple):
    summary: str
    unusual: tuple[Finding, ...] = ()
    less_sure: tuple[Finding, ...] = ()
    table: pd.DataFrame | None = None


def find_oddities(subject: Subject, flows: xr.DataArray | None, openings: pd.DataFrame) -> Oddities:
    model = subject.model
    if subject.coverage.any(axis=1).sum() < FEWEST_DAYS:
        return Oddities(
            f"Not looked for: it takes a model of {FEWEST_DAYS} days or more to say what is usual."
        )
    if flows is None:
        return Oddities("Not looked for: that takes the flows, and this report was made without.")
    layout, (days, nodes) = Layout.of(flows, None, subject.layout), subject.anomalies(flows)
    if days.empty:
        return Oddities("Not looked for: nothing was observed in these flows.")
    nodes = nodes[nodes["score"] > UNUSUAL]
    over = days[days["score"] > UNUSUAL]
    near = days[days["score"].between(_ORDINARY, UNUSUAL)]
    summary = f"Of {words.count(len(days), 'day')}, {len(over) or 'none'} "
    summary += f"{'stand' if len(over) > 1 else 'stands'} out from what is expected, by a score "
    summary += f"of over {UNUSUAL:g} standard deviations."
    if len(over) > _MOST_DAYS:
        summary += f" These are the {_MOST_DAYS} highest."
    if model.plain and len(over):
        summary += " A plain model with too few ranks inflates the scores."
    day, changes = layout.names["day"], openings[subject.layout.names["day"]]

    def describe(rows: pd.DataFrame) -> tuple[Finding, ...]:
        return tuple(
            _day(row, nodes[nodes[day] == row[day]], openings[changes == row[day]], layout)
            for _, row in rows.astype(object).iterrows()
        )

    return Oddities(summary, describe(over[:_MOST_DAYS]), describe(near[:_RUNNERS_UP]), days)


def _day(row: pd.Series, nodes: pd.DataFrame, changes: pd.DataFrame, layout: Layout) -> Finding:
    observed, expected, reason = row["observed"], row["expected"], row["reason"]
    how = []
    if reason == "outage":
        how.append("an outage, with next to nothing recorded where much was expected")
    elif reason == "timing":
        how.append("an unusual shape through the day")
    elif reason == "node":
        n = max(len(nodes), len(changes), 1)
        how.append(f"unusual at {words.count(n, 'node')}")
    if not how or (expected > 0 and abs(observed - expected) > _NOTABLE * expected):
        how.append(f"a total {words.departure(observed, expected)} the usual")
    detail = f"Score {row['score']:.1f}. The observed entries sum to "
    detail += f"{words.amount(observed, layout)}, against a usual {words.number(expected)}."
    for change, n in changes["change"].value_counts().items():
        detail += (
            f" {words.count(n, 'node')} {'opened' if change == 'opens' else 'closed'} that day."
        )
    if len(nodes):
        named = [_node(*columns) for columns in nodes[_COLUMNS].itertuples(index=False)]
        detail += " Against what a day as busy would bring, these stand out: "
        detail += f"{words.listed(named, _MOST_NODES)}."
    elif changes.empty:
        detail += " No single node stands out."
    title = words.day(row[layout.names["day"]])
    if pd.notna(holiday := row.get("holiday")):
        title += f" ({holiday})"
    return Finding(f"{title}: {', and '.join(how)}.", detail)


def _node(name: object, observed: float, expected: float, reason: str) -> str:
    if reason in ("timing", "outage"):
        return f"{name} ({'odd timing' if reason == 'timing' else 'an outage'})"
    if 0 <= expected < observed / 20:
        return f"{name} ({words.number(observed)} in place of next to nothing)"
    return f"{name} ({words.departure(observed, expected)})"

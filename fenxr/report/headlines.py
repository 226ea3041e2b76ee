"""The few findings that a report opens with.

Size and outlook come first and last. The others compete for the places between, by their weight:
roughly the share of a day's flow that they concern.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from fenxr.findings.overview import WEEK
from fenxr.findings.profiles import Profiles
from fenxr.labels.axes import is_dated, weekdays
from fenxr.plot import scales
from fenxr.plot.subject import Subject
from fenxr.report import words
from fenxr.report.outlook import Outlook

_MOST = 4
_YEAR = 364
# A change of level is told from four weeks of days, and from this size.
_MONTH, _NOTABLE = 28, 0.05
# What always holds gives way to any event, and a lasting change counts for more than one day's.
_BACKGROUND, _LASTING = 0.01, 3


class Headline(NamedTuple):
    headline: str
    detail: str
    section: str  # the id of the one that says more
    weight: float = 0.0


def headlines(
    subject: Subject,
    profiles: Profiles,
    days: pd.DataFrame,
    openings: pd.DataFrame,
    outlook: Outlook,
) -> list[Headline]:
    last = list(_next_week(subject, outlook))
    rivals = [
        *_outages(subject, days),
        *_odd_days(subject, days),
        *_holidays(subject, days),
        *_changes(subject, openings),
        *_trend(subject),
        *(_busiest if subject.overview.adds_up else _extremes)(subject),
    ]
    rivals.sort(key=lambda rival: -rival.weight)
    return [_size(subject, profiles, days), *rivals[: _MOST - 1 - len(last)], *last]


def _size(subject: Subject, profiles: Profiles, days: pd.DataFrame) -> Headline:
    overview, layout = subject.overview, subject.layout
    values, weights, weekend = overview.days, 1.0 * (overview.shares > 0), layout.kinds >= 5
    detail = "" if overview.adds_up else "That is the model's mean over all pairs and times. "
    if not overview.adds_up and len(seen := days[days["expected"].notna()]):
        # Where nothing was read, the model's values may be of trips that never run.
        values, weights = seen["total"].to_numpy(), seen["share"].to_numpy()
        weekend, detail = weekdays(pd.Index(seen["day"])) >= 5, "That is of what was observed. "
    split = weights[weekend].any() and weights[~weekend].any()
    usual = np.average(values, weights=weights * (~weekend if split else 1))
    if overview.adds_up:
        when = "on a weekday" if split else "a day" if weights.sum() > 1 else "in the day"
        text = f"The network carries about {words.roughly(usual, layout)} {when}"
    else:
        units = layout.coords.attrs.get("units")
        text = f"The mean value{f' ({units})' * bool(units)} is {words.number(usual)}"
        text += " on weekdays" * bool(split)
    if split:
        rest = words.roughly(np.average(values, weights=weights * weekend))
        text += f", and {rest} {'a day ' * overview.adds_up}at weekends"
    curve = pd.DataFrame(profiles.values[0, 0]).mean().fillna(0).to_numpy()
    if np.ptp(curve):
        at = "at" if scales.has_clock(layout) else f"at {layout.names['time']}"
        leads = {"Weekday": "On weekdays the", "Weekend": "At weekends the"}
        when = leads.get(profiles.parts[0], "The")
        detail += f"{when} peak is {at} {words.times(layout)[curve.argmax()]}"
        if overview.adds_up and curve.sum() > 0:
            detail += f", with {words.share(curve.max() / curve.sum())} of the day's flow"
        detail += "."
    return Headline(f"{text}.", detail, "map")


def _next_week(subject: Subject, outlook: Outlook) -> Iterator[Headline]:
    if outlook.week is None or outlook.history is None or outlook.backtest is None:
        return
    layout, ahead = subject.layout, outlook.week["forecast"]
    before = outlook.history["observed"].fillna(outlook.history["fitted"]).iloc[-WEEK:]
    span = f"The next {WEEK} days" if len(ahead) == WEEK else f"Next week's {len(ahead)} usual days"
    if subject.overview.adds_up:
        text = f"{span} should bring about {words.roughly(ahead.sum(), layout)}"
        if before.count() == WEEK and before.sum() > 0:
            text += f", {words.departure(ahead.sum(), before.sum())} the last {WEEK}"
    else:
        text = f"{span} should average {words.amount(ahead.mean(), layout)}"
    yield Headline(f"{text}.", outlook.backtest.headline, "forecast")


def _outages(subject: Subject, days: pd.DataFrame) -> Iterator[Headline]:
    if (hit := days[days["outage"]]).empty or not subject.overview.adds_up:
        return
    # What a declared outage lost is unobserved, and so no part of its day's shortfall.
    lost, known = (hit["expected"] - hit["total"]).fillna(0), subject.model.outages
    if len(known):
        starts = known["start"].dt.floor("D")
        starts = starts - pd.Timestamp("1970-01-05") if starts.dtype.kind == "M" else starts
        declared = known["expected"].groupby(starts.dt.days).sum()
        lost = lost.clip(lower=0) * ~hit.index.isin(declared.index)
        lost += declared.reindex(hit.index, fill_value=0).to_numpy()
    worst, most = words.day(hit["day"].iloc[lost.argmax()]), lost.max()
    text = f"An outage hit {worst}." if len(hit) == 1 else f"Outages touched {len(hit):,} days."
    which = "It" if len(hit) == 1 else f"The worst, on {worst},"
    detail = f"{which} left about {words.roughly(most, subject.layout)} unrecorded."
    weight = most / (subject.overview.days.mean() or 1)
    yield Headline(text, detail * bool(most > 0), "calendar", max(weight, 2 * _BACKGROUND))


def _odd_days(subject: Subject, days: pd.DataFrame) -> Iterator[Headline]:
    odd = days[days["odd"]]
    if subject.overview.adds_up:
        odd = odd[~odd["holiday"].to_numpy(bool)]
    if odd.empty:
        return
    gaps = (odd["total"] - odd["expected"]).abs()
    shares = (gaps / np.maximum(odd["total"].abs(), odd["expected"].abs())).fillna(0)
    order = np.argsort(-(gaps if shares.max() > _NOTABLE else odd["score"]).to_numpy())
    rows = odd.iloc[order[:3]].to_dict("records")
    first, *others = ((words.day(row["day"]), _how(row, subject)) for row in rows)
    detail = "No other day stands out, holidays and outages aside."
    if others:
        named = words.listed(f"{day} ({how})" for day, how in others)
        detail = f"{len(odd) - 1:,} other days were unusual, above all {named}."
        detail = detail if len(odd) > len(rows) else f"Also unusual: {named}."
    weight = max(shares.iloc[order[0]], 2 * _BACKGROUND)
    yield Headline(f"{first[0]} was {first[1]}.", detail, "calendar", weight)


def _how(row: dict, subject: Subject) -> str:
    total, expected = row["total"], row["expected"]
    if abs(total - expected) <= _NOTABLE * abs(expected):
        return "unusual in when or where the flow went"
    if subject.overview.adds_up:
        return f"{words.departure(total, expected)} the usual"
    return f"at {words.number(total)}, against a usual {words.number(expected)}"


def _holidays(subject: Subject, days: pd.DataFrame) -> Iterator[Headline]:
    own = days[days["holiday"].to_numpy(bool) & (days["expected"] > 0) & ~days["outage"]]
    if own.empty or not subject.overview.adds_up:
        return
    total, expected = own["total"].sum(), own["expected"].sum()
    row = own.iloc[(own["total"] / own["expected"] - 1).abs().argmax()]
    how = f"{words.departure(total, expected)} an ordinary day"
    text, detail = f"{row['holiday']} was {how}.", f"It fell on {words.day(row['day'])}."
    if len(own) > 1:
        text = f"The {len(own):,} holidays averaged {how}."
        detail = f"The furthest off was {row['holiday']}, {words.day(row['day'])}: "
        detail += f"{words.departure(row['total'], row['expected'])} the usual."
    yield Headline(text, detail, "calendar", abs(total - expected) / max(total, expected))


def _changes(subject: Subject, openings: pd.DataFrame) -> Iterator[Headline]:
    layout = subject.layout
    if openings.empty:
        return
    told, day = [], layout.names["day"]
    for change, same in openings.groupby("change", sort=False):
        verb = "opened" if change == "opens" else "closed"
        when = f" on {words.day(same[day].iloc[0])}" * (same[day].nunique() == 1)
        told.append(f"{words.count(len(same), 'node')} {verb}{when}")
    # A node counts for what it carried while it was open.
    sizes = pd.DataFrame(np.abs(subject.activity)).quantile(0.9).fillna(0).to_numpy()
    at = np.unique(layout.nodes.get_indexer(openings["node"]))
    at, share = at[np.argsort(-sizes[at], kind="stable")], sizes[at].sum() / (sizes.sum() or 1)
    detail = f"While open, {'they make' if len(at) > 1 else 'it makes'} up about "
    detail += f"{words.share(share)} of the traffic: {words.listed(layout.nodes[at], 3)}."
    detail = detail.replace("about under", "under", 1)
    yield Headline(f"{words.listed(told)}.", detail, "openings", _LASTING * share)


def _trend(subject: Subject) -> Iterator[Headline]:
    overview, layout = subject.overview, subject.layout
    if not overview.adds_up:
        return
    totals = pd.Series(overview.days, layout.numbers)[overview.shares > 0]
    late = totals[totals.index > totals.index.max() - _MONTH]
    lags = {_YEAR: "a year before"} if is_dated(layout.days) else {}
    for lag, name in (lags | {_MONTH: "the four weeks before"}).items():
        # Days are paired, so both sides have the same weekdays.
        early = totals.reindex(late.index - lag).dropna()
        if len(early) < 3 * WEEK or (then := early.mean()) <= 0:
            continue
        now = late[early.index + lag].mean()
        if (change := abs(now - then) / max(now, then)) >= _NOTABLE:
            text = f"The last four weeks were {words.departure(now, then)} {name}."
            detail = f"They averaged {words.roughly(now, layout)} a day, against "
            detail += f"{words.roughly(then)}.{' Seasons may be the cause.' * (lag == _MONTH)}"
            yield Headline(text, detail, "calendar", change * (_LASTING if lag == _YEAR else 1))
        return


def _busiest(subject: Subject) -> Iterator[Headline]:
    edges, layout = np.nan_to_num(subject.overview.edges), subject.layout
    if (total := edges.sum()) <= 0:
        return
    nodes, leaving = layout.nodes, edges.sum(axis=1)
    sizes = leaving + edges.sum(axis=0) - edges.diagonal()
    text = f"{nodes[sizes.argmax()]} is the busiest node: {words.share(sizes.max() / total)} "
    text += "of the flow starts or ends there."
    half = int(np.searchsorted(np.sort(leaving)[::-1].cumsum(), total / 2)) + 1
    detail = f"Half of all flow starts at {half:,} of the {len(nodes):,} nodes."
    yield Headline(text, detail, "map", _BACKGROUND)
    origin, destination = divmod(int(edges.argmax()), len(edges))
    end = "back to itself" if origin == destination else f"to {nodes[destination]}"
    text = f"The largest flow is from {nodes[origin]} {end}: {words.roughly(edges.max(), layout)}"
    detail = f"That is {words.share(edges.max() / total)} of all flow."
    yield Headline(f"{text} a day.", detail, "matrix")


def _extremes(subject: Subject) -> Iterator[Headline]:
    means = pd.DataFrame(subject.activity, columns=subject.layout.nodes).mean().dropna()
    if means.nunique() < 2:
        return
    how = "That is the mean of what was observed to leave or reach it, day by day."
    ends = (means.argmax(), "highest", _BACKGROUND), (means.argmin(), "lowest", 0)
    for at, word, weight in ends:
        text = f"Node {means.index[at]} is the {word}, at {words.number(means.iloc[at])}."
        yield Headline(text, how, "matrix", weight)

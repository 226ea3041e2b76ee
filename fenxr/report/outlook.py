"""The next week, and how such forecasts did on the last days."""

from __future__ import annotations

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

from fenxr.findings.diary import WHOLE
from fenxr.findings.overview import WEEK
from fenxr.labels.axes import day_numbers, weekdays
from fenxr.plot.subject import Subject
from fenxr.report import words
from fenxr.report.story import TIE, Finding

LEVEL = 0.9
_HISTORY = 28
_FEWEST_TESTED = 3
# Readings are forecast as one mean only if this share of them exists.
_FULL = 0.9


class Outlook(NamedTuple):
    summary: str
    backtest: Finding | None = None
    #: The errors of the model and of the simple average, by how far ahead they look.
    errors: tuple[tuple[str, str, str], ...] = ()
    #: The days ahead, by number: their ``day``, ``holiday``, ``forecast``, ``lower`` and ``upper``.
    week: pd.DataFrame | None = None
    #: The last days, by number: ``fitted``, and ``observed`` where they were whole.
    history: pd.DataFrame | None = None

    @property
    def rows(self) -> list[tuple[str, ...]]:
        return [
            (
                words.day(row["day"]) + f" ({row['holiday']})" * bool(row["holiday"]),
                *(words.number(float(f"{row[x]:.3g}")) for x in ("forecast", "lower", "upper")),
            )
            for row in ([] if self.week is None else self.week.to_dict("records"))
        ]


def look_ahead(subject: Subject, days: pd.DataFrame) -> Outlook:
    """Return the section. `days` is what `diary` found."""
    overview, layout = subject.overview, subject.layout
    if (seen := int((overview.shares > 0).sum())) < WEEK:
        return Outlook(
            f"Left out: the model has seen {words.count(seen, 'day')}, and it takes a week to "
            "tell the weekdays apart."
        )
    if not overview.adds_up and (share := overview.shares[overview.shares > 0].mean()) < _FULL:
        return Outlook(
            f"Left out: these values do not add up to a day's total, and only {words.share(share)} "
            "of them were observed, so a mean over all pairs and times would be largely of values "
            "that never occur. The model can forecast single pairs."
        )
    whole = days["total"][(days["share"] >= WHOLE) & days["expected"].notna()]
    fitted = pd.Series(overview.days, layout.numbers).where(overview.shares > 0)
    observed = whole.groupby(level=0).mean().reindex(fitted.index)
    totals = np.where(observed.notna(), observed, overview.days)
    tested = _tested(overview.backtest(totals), observed, subject)
    if overview.covariates:
        return Outlook(
            f"The next week is left out: it depends on {words.listed(overview.covariates)}, whose "
            "coming values the report does not have. Give them to the model's forecast.",
            *tested,
        )
    over = [layout.names[role] for role in ("origin", "destination", "time")]
    with warnings.catch_warnings():
        # Such days are left out below, and the page says so.
        warnings.filterwarnings("ignore", "The model has seen no day of the same weekday")
        band = subject.model.forecast_interval(WEEK, LEVEL, over=over, covariates=None).compute()
    forecast, unit = overview.next_week(), 1 if overview.adds_up else overview.entries
    numbers = day_numbers(forecast.index, layout.days)
    week = {
        "day": forecast.index,
        "holiday": overview.holidays(numbers),
        "forecast": forecast.to_numpy(),
        **{end: band[end].to_numpy() / unit for end in ("lower", "upper")},
    }
    history = pd.DataFrame({"fitted": fitted, "observed": observed})
    history = history.reindex(range(max(numbers[0] - _HISTORY, layout.numbers.min()), numbers[0]))
    what = "total" if overview.adds_up else "mean over all pairs and times"
    summary = f"Each day's {what} for the {WEEK} days after the model's last. About nine days in "
    summary += "ten should fall within the band."
    known = np.isin(weekdays(forecast.index), layout.kinds[overview.shares > 0])
    if not known.all():
        summary += " Days of the week that the model has never seen are left out."
    return Outlook(summary, *tested, pd.DataFrame(week, numbers)[known], history)


def _tested(
    trials: pd.DataFrame, observed: pd.Series, subject: Subject
) -> tuple[Finding, tuple[tuple[str, str, str], ...]]:
    if (count := trials["day"].nunique()) < _FEWEST_TESTED:
        why = (
            f"It takes {_FEWEST_TESTED} days after the first week that are at least half observed."
        )
        return Finding("There is no backtest.", why), ()
    misses = trials[["model", "average"]].sub(trials["total"], axis=0).abs()
    size = trials["total"].mean()

    def spelled(error: float) -> str:
        if subject.overview.adds_up and size > 0:
            return f"{error / size:.1%}"
        return words.amount(error, subject.layout)

    model, average = misses.mean()
    verdict = "better than" if model < average else "worse than"
    verdict = "much the same as" if abs(model - average) <= TIE * average else verdict
    headline = f"In a backtest, forecasts were off by {spelled(model)} on average, {verdict} the "
    headline += f"{spelled(average)} of a simple average."
    detail = (
        f"From {words.count(trials['after'].nunique(), 'starting point')}, the last "
        f"{words.count(count, 'day')} were forecast up to a week ahead, each from the days before "
        "the start. The simple average is of the same day of the week, over four weeks. "
        "The model was not fitted again: its patterns, and how much days resemble each other, "
        "were learned from all days, so its figure is somewhat hopeful. fenxr's backtest command "
        "makes the strict test."
    )
    if observed.reindex(trials["day"]).isna().any():
        detail += " Where the report had no whole day's flows, the fitted day stands for the truth."
    if subject.overview.covariates:
        detail += " The forecasts knew the covariates as they turned out."
    ahead = trials["day"] - trials["after"]
    spans = {"The next day": (1, 1), "2 or 3 days ahead": (2, 3), "4 to 7 days ahead": (4, WEEK)}
    means = {name: misses[ahead.between(*span)].mean() for name, span in spans.items()}
    rows = ((name, *map(spelled, x)) for name, x in means.items() if x.notna().all())
    return Finding(headline, detail), tuple((name, ours, theirs) for name, ours, theirs in rows)

"""Pictures that check the data and the fit: gaps, odd days, convergence and the search."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter, StrMethodFormatter

from fenxr.findings.anomalies import UNUSUAL
from fenxr.labels.layout import Layout
from fenxr.labels.spans import untouched
from fenxr.numerics.passes import Array
from fenxr.plot import canvas, scales
from fenxr.plot.canvas import BLUE, GREY, INK, RED
from fenxr.plot.text import distinct, literal, short

_MOST_NOTES = 5


def missing(coverage: Array, layout: Layout, ax: Axes | None) -> Axes:
    order = scales.day_order(layout.days, layout.days)
    ax = canvas.single(ax, 9, canvas.rows_height(len(layout.nodes)))
    gaps = 1 - coverage[order].T
    image = ax.imshow(gaps, "Blues", vmin=0, vmax=1, aspect="auto", interpolation="antialiased")
    canvas.name_rows(ax, distinct(layout.nodes))
    has_days = bool(scales.day_title(layout))
    canvas.name_columns(ax, scales.day_names(layout.days[order]) if has_days else [], 0.75)
    ax.tick_params(labeltop=len(layout.nodes) > 40)
    canvas.colour_bar(ax, image, "entries missing", format=PercentFormatter(1))
    x, y = short(layout.names["day"]) * has_days, short(layout.names["origin"])
    canvas.label(ax, f"Missing data: {100 * gaps.mean():.3g}% of all entries", x, y)
    return ax


def outages(table: pd.DataFrame, layout: Layout, ax: Axes | None) -> Axes:
    order = scales.day_order(layout.days, layout.days)
    nodes = layout.nodes[layout.nodes.isin(table["node"])]
    own = table["node"].notna()
    parts = []
    for rows, count in ((table[~own], 1), (table[own], len(nodes))):
        down = ~untouched(rows, layout.days, nodes, layout.times)
        parts.append(np.broadcast_to(down.mean(axis=2), (len(order), count)))
    shares = np.hstack(parts)[order].T
    ax = canvas.single(ax, 9, canvas.rows_height(len(shares)))
    # Marks keep their size however many days there are, where a picture's cells would vanish.
    row, day = np.nonzero(shares)
    style: dict[str, Any] = {"cmap": "Oranges", "vmin": 0, "vmax": 1, "linewidths": 0.5}
    marks = ax.scatter(
        day, row, s=60, c=shares[row, day], marker="s", edgecolors=RED, zorder=2, **style
    )
    ax.set_xlim(np.array([-1, 1]) * max(0.5, len(order) / 80) + [0, len(order) - 1])
    ax.grid(axis="y", color="0.92")
    canvas.name_rows(ax, ["whole network", *distinct(nodes)])
    canvas.name_columns(ax, scales.day_names(layout.days[order]), 0.75)
    canvas.colour_bar(ax, marks, "of the day's slots", format=PercentFormatter(1))
    title = f"{len(table) or 'No'} outage{'s' * (len(table) != 1)}"
    canvas.label(
        ax,
        f"{title}, at {len(nodes)} of {len(layout.nodes)} nodes" if len(nodes) else title,
        short(layout.names["day"]),
    )
    return ax


def anomalies(table: pd.DataFrame, layout: Layout, ax: Axes | None) -> Axes:
    day = layout.names["day"] if layout.names["day"] in table else "day"
    if absent := [name for name in (day, "observed", "expected", "score") if name not in table]:
        raise ValueError(f"The table has no {absent[0]!r}. Pass what `model.anomalies` returns.")
    worst = table.sort_values("score", ascending=False).drop_duplicates(day)
    worst = worst.iloc[scales.day_order(pd.Index(worst[day]), layout.days)]
    scores = worst["score"].to_numpy(float)
    ax = canvas.single(ax, 9)
    ax.bar(np.arange(len(scores)), scores, color=[RED if s > UNUSUAL else "0.7" for s in scores])
    ax.axhline(UNUSUAL, color=INK, linewidth=0.8, linestyle="--")
    top = np.max(scores, initial=UNUSUAL, where=np.isfinite(scores))
    ax.set_ylim(top=1.3 * top)
    names = scales.day_names(pd.Index(worst[day]))
    noted: list[int] = []
    for at in np.argsort(-scores)[: min((scores > UNUSUAL).sum(), _MOST_NOTES)]:
        close = np.abs(np.array(noted) - at) < len(scores) / 7
        if not (close & (scores[noted] - scores[at] < 0.2 * top)).any():
            noted.append(at)
            note = f"{' '.join(names[at].split())}\n{_note(worst.iloc[at], day)}"
            style = {"ha": "center", "fontsize": 8, **literal(note)}
            ax.annotate(note, (at, scores[at]), (0, 3), textcoords="offset points", **style)
    canvas.name_columns(ax, names)
    title = f"How unusual each day is: over {UNUSUAL:g} deserves a look"
    canvas.label(ax, title, short(day), "score (standard deviations)")
    return ax


def convergence(history: xr.Dataset, converged: bool, stop_reason: str, ax: Axes | None) -> Axes:
    steps, norms = history["iteration"].to_numpy(), history["gradient_norm"].to_numpy()
    ax = canvas.single(ax)
    lines = ax.plot(steps, history["objective"], "o-", color=BLUE, ms=3, label="objective")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.ticklabel_format(axis="y", useOffset=False)
    state = "Converged" if converged else "Not converged"
    canvas.label(ax, f"{state}: stopped by {stop_reason}", "iteration", "objective")
    if (usable := np.isfinite(norms) & (norms > 0)).any():
        right = ax.twinx()
        lines += right.plot(steps[usable], norms[usable], "s--", c=RED, ms=3, label="gradient norm")
        right.set(yscale="log", ylabel="gradient norm")
        right.spines["top"].set_visible(False)
        ax.legend(handles=lines, frameon=False, fontsize=9, loc="upper right")
    return ax


def selection(table: pd.DataFrame | None, layout: Layout, ax: Axes | None) -> Axes:
    if table is None:
        raise ValueError(
            "This model's ranks were given, so there was no search to show. Leave them out of "
            "`fit` to have them chosen."
        )
    sizes = ["family", "n_patterns", "n_communities", "n_basis", "smoothing"]
    measure = table.attrs.get("measure", "squares")
    table = table.sort_values(sizes, ignore_index=True)
    errors, average = table["error"], table["average_error"].iloc[0]
    ax = canvas.single(ax, 9, canvas.rows_height(len(table)))
    ax.plot(errors, table.index, "o", color=BLUE, ms=4, label="tried")
    chosen = errors[table["chosen"]]
    ax.plot(chosen, chosen.index, "*", color=RED, ms=13, label="chosen")
    ax.axvline(average, color=GREY, linestyle="--", label="simple average")
    if errors.max() > 20 * errors.min() > 0:
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    ax.grid(axis="y", color="0.92")
    canvas.name_rows(ax, [_trial(row) for row in table.itertuples()])
    x = scales.with_units("held-out error", layout.coords.attrs.get("units"))
    x = x if measure == "squares" else f"held-out error (root mean {measure})"
    canvas.label(ax, "What the search tried", x)
    canvas.side_legend(ax)
    return ax


def _note(row: pd.Series, day: Any) -> str:
    """Say what is odd about a row of the anomalies' table."""
    names = list(row.index)
    who = " → ".join(short(row[name], 18) for name in names[: names.index(day)])
    reason = row.get("reason", "total")
    known = {"timing": "odd timing", "node": "odd at a node", "outage": "outage"}
    what = known.get(reason, "odd total")
    if reason == "total" and row["expected"] > 0 and row["observed"] >= 0:
        what = f"total {row['observed'] / row['expected'] - 1:+.0%}"
    holiday = short(row["holiday"], 24) if pd.notna(row.get("holiday")) else ""
    return "\n".join(filter(None, [holiday, who, what]))


def _trial(row: Any) -> str:
    if row.family == "average":
        return "average"
    if row.family == "counts":
        return f"counts: components {row.n_patterns}"
    text = f"communities {row.n_communities}, curves {row.n_basis}, smoothing {row.smoothing:.2g}"
    return f"{row.family}: {text}" + f", patterns {row.n_patterns}" * bool(row.n_patterns)

"""The findings, the pictures and the picker's data, put into the template."""

from __future__ import annotations

from functools import cache
from importlib.metadata import version
from typing import Any

import jinja2
import numpy as np
import pandas as pd
import xarray as xr

from fenxr.findings.diary import diary
from fenxr.findings.profiles import Profiles
from fenxr.labels.layout import Layout
from fenxr.numerics.passes import Array
from fenxr.plot import scales
from fenxr.plot.subject import Subject
from fenxr.report import story, words
from fenxr.report.calendar import calendar
from fenxr.report.flow_map import map_section
from fenxr.report.headlines import headlines
from fenxr.report.oddities import find_oddities
from fenxr.report.outlook import look_ahead
from fenxr.report.pictures import draw_pictures
from fenxr.report.sources import sources

# A chart has no room for more points than this, and all nodes share the budget.
_MOST_POINTS = 288
_FEWEST_POINTS = 24
_BUDGET = 100_000


def render(
    subject: Subject,
    flows: xr.DataArray | None,
    openings: pd.DataFrame,
    profiles: Profiles,
    summary: dict[str, str],
) -> str:
    model, layout = subject.model, subject.layout
    attrs = [layout.coords.attrs]
    if flows is not None:
        attrs.append(Layout.of(flows, None, layout).coords.attrs)
    communities, oddities = model.communities(), find_oddities(subject, flows, openings)
    labels = communities.to_numpy()
    groups = story.groups(labels, profiles, layout)
    caveats = [] if model.converged else [story.unsettled(model.stop_reason)]
    names = [str(node) for node in layout.nodes]
    # Numbers sort as numbers, and the rest as a reader would look them up.
    keys = layout.nodes if layout.nodes.dtype.kind in "iuf" else [name.casefold() for name in names]
    sizes = np.nansum(np.abs(profiles.values), axis=(0, 1, 3))
    overview = subject.overview
    days = diary(overview, layout, flows, oddities.table)
    by_day = calendar(days, layout, overview.adds_up, flows is not None)
    ahead = look_ahead(subject, days)
    drawn = days if by_day.days else None
    return (
        _environment()
        .get_template("page.html")
        .render(
            title=attrs[0].get("title") or f"Findings in {layout.name or 'the flows'}",
            scope=story.scope(layout, subject.coverage),
            credits=list(dict.fromkeys(str(own["credit"]) for own in attrs if own.get("credit"))),
            simulated=any(str(own.get("source", "")).startswith("simulated") for own in attrs),
            trust=[story.held_out(model.selection, layout), *caveats],
            grouping=story.grouping(communities["strength"].to_numpy(), len(groups)),
            groups=groups,
            changes=story.changes(openings, layout),
            oddities=oddities,
            pictures=list(draw_pictures(subject, len(groups), oddities.table, drawn, ahead)),
            headlines=headlines(subject, profiles, days, openings, ahead),
            doubts=story.doubts(model.selection, model.converged),
            matrix=story.matrix(overview, labels, layout),
            calendar=by_day,
            outlook=ahead,
            sources=sources(attrs[::-1]),
            options=sorted(enumerate(names), key=lambda pair: keys[pair[0]]),
            busiest=int(sizes.argmax()),
            has_flows=flows is not None,
            summed=profiles.summed,
            units=attrs[0].get("units"),
            picker={**_for_picker(profiles, layout), "names": names, "groups": labels.tolist()},
            flow_map=map_section(subject),
            facts=summary,
            version=version("fenxr"),
        )
    )


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("fenxr.report", "assets"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment


def _for_picker(profiles: Profiles, layout: Layout) -> dict[str, Any]:
    """Return the curves as JSON, by node. Where slots are many, neighbours are averaged."""
    nodes, slots = profiles.values.shape[2:]
    step = -(-slots // int(np.clip(_BUDGET // nodes, _FEWEST_POINTS, _MOST_POINTS)))
    starts = np.arange(0, slots, step)
    values = np.add.reduceat(profiles.values, starts, axis=3) / np.diff(starts, append=slots)
    return {
        "parts": profiles.parts,
        "x": scales.time_values(layout)[starts].tolist(),
        "times": words.times(layout)[::step],
        "curves": [_rounded(values[:, :, node]) for node in range(nodes)],
    }


def _rounded(values: Array) -> list[Any]:
    """Keep four digits of the curves' range, whatever their offset."""
    known = np.isfinite(values)
    spread = (np.ptp(values[known]) or np.abs(values[known]).max()) if known.any() else 0
    digits = 3 - int(np.floor(np.log10(spread or 1.0)))
    return np.where(known, values.round(digits).astype(object), np.array(None)).tolist()

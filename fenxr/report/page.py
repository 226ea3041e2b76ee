"""The findings, the pictures and the picker's data, put into the template."""

from __future__ import annotations

from importlib.metadata import version
from typing import TYPE_CHECKING

import jinja2
import numpy as np
import xarray as xr

from fenxr.labels.layout import Layout
from fenxr.report import story
from fenxr.report.oddities import find_oddities
from fenxr.report.pictures import draw_pictures
from fenxr.report.profiles import for_picker, node_profiles
from fenxr.store.commit import staged_file
from fenxr.store.target import PathLike, Target

if TYPE_CHECKING:
    from fenxr.model.fen import FEN


def write_report(model: FEN, path: PathLike, flows: xr.DataArray | None, overwrite: bool) -> None:
    Target(path).check_file(overwrite)
    page = _render(model, flows).encode(errors="replace")
    with staged_file(path, overwrite) as file:
        file.write(page)


def _render(model: FEN, flows: xr.DataArray | None) -> str:
    layout = model._layout
    attrs = [layout.coords.attrs]
    if flows is not None:
        attrs.append(Layout.of(flows, None, layout).coords.attrs)
    communities, openings = model.communities(), model.openings()
    labels, profiles = communities.to_numpy(), node_profiles(model, flows, openings)
    groups, oddities = story.groups(model, labels, profiles), find_oddities(model, flows, openings)
    names = [str(node) for node in layout.nodes]
    sizes = np.nansum(np.abs(profiles.values), axis=(0, 1, 3))
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("fenxr.report", "assets"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("page.html").render(
        title=attrs[0].get("title") or f"Findings in {layout.name or 'the flows'}",
        scope=story.scope(model),
        credits=list(dict.fromkeys(str(own["credit"]) for own in attrs if own.get("credit"))),
        simulated=any(str(own.get("source", "")).startswith("simulated") for own in attrs),
        trust=story.trust(model),
        grouping=story.grouping(communities["strength"].to_numpy(), len(groups)),
        groups=groups,
        changes=story.changes(openings, layout),
        oddities=oddities,
        pictures=list(draw_pictures(model, len(groups), oddities.table)),
        # Numbers sort as numbers, and the rest as a reader would look them up.
        options=sorted(
            enumerate(names),
            key=lambda pair: (
                layout.nodes[pair[0]] if layout.nodes.dtype.kind in "iuf" else pair[1].casefold()
            ),
        ),
        busiest=int(sizes.argmax()),
        has_flows=flows is not None,
        summed=profiles.summed,
        units=attrs[0].get("units"),
        picker={
            **for_picker(profiles, layout),
            "names": names,
            "groups": labels.tolist(),
        },
        facts=model._summary(),
        version=version("fenxr"),
    )

"""A model that has seen more days, made from those days alone."""

from __future__ import annotations

import warnings
from dataclasses import replace

import numpy as np
import xarray as xr

from fenxr.execution.scheduling import many_passes
from fenxr.execution.sparse import view
from fenxr.execution.tiles import Tiles
from fenxr.families.fitted import Fitted
from fenxr.labels import later
from fenxr.labels.axes import day_numbers, some
from fenxr.labels.conditions import Conditions, Covariates
from fenxr.labels.inputs import absent_edges, as_given
from fenxr.labels.layout import Layout
from fenxr.model.outages import Outages, warn_of_later_outages, with_later_outages
from fenxr.numerics.census import take_census
from fenxr.numerics.gaps import hide_absent
from fenxr.numerics.growing import extended
from fenxr.numerics.passes import Array, per_row, zip_each
from fenxr.numerics.tensor import Tucker, on_nodes
from fenxr.progress.stages import stage
from fenxr.timeline.guidance import scored
from fenxr.timeline.learning import is_stale, past_of, with_rhythm

# Counts trust every trip, so a node this many times busier than any before spoils their rates.
_WILD = 10


def in_time(fit: Fitted, layout: Layout) -> Fitted:
    """Return a fit that has a rhythm. One that was stored as version 1 has none."""
    if fit.rhythm is not None:
        return fit
    return with_rhythm(fit, Conditions().calendar(layout, layout.numbers, None, None))


def updated(
    fit: Fitted, old: Layout, flows: xr.DataArray, covariates: Covariates, outages: Outages
) -> tuple[Fitted, Layout]:
    fit, layout = in_time(fit, old), later.with_nodes_of(old, flows)
    given = Layout.of(flows, None, layout)
    new = later.numbered_after(layout, given)
    if len(
        seen := new.days[
            np.isin(numbers := day_numbers(new.days, old.days), old.numbers[fit.seen_days])
        ]
    ):
        raise ValueError(
            f"The model has already seen the days {some(seen)}. Leave them out, or fit again."
        )
    calendar = Conditions.parse(fit.conditions).calendar(new, numbers, covariates, "an update")
    if layout is not old:
        fit = _on_nodes(fit, old.nodes.get_indexer(layout.nodes), absent_edges(None, given))
    model, ages = fit.model, np.count_nonzero(np.nan_to_num(fit.activity), axis=0)
    with stage("updating"), many_passes():
        given = with_later_outages(fit, flows, given, calendar, outages)
        layout = replace(layout, outages=given.outages)
        data = _without(view(as_given(flows, given), model.sparse), model.absent)
        census = take_census(data, may_be_empty=True)[0]
        if outages is None:
            warn_of_later_outages(fit, data, census, given, calendar)
        # Nodes of which nothing is known would only mislead the day's scores.
        known = _without(data, ~np.outer(ages > 0, ages > 0) & ages.any())
        scores, _, core = scored(known, model, past_of(fit), calendar).estimate
        if census.n_observed:
            model, scores = model.drifted(data, scores, ages)
    coverage = census.coverage(model.absent)
    busiest = np.nan_to_num(fit.activity).max()
    if model.sparse and (wild := census.node_means * coverage > _WILD * busiest).any():
        warnings.warn(
            f"On {some(new.days[wild.any(axis=1)])}, the nodes "
            f"{some(layout.nodes[wild.any(axis=0)])} have over {_WILD} times the trips that any "
            "node had before, and the forecasts will follow them. If a count is wrong, set it to "
            "NaN and update the earlier model again.",
            stacklevel=3,
        )
    # Cores tell how busy a day is, so they must go on describing the nodes that they did.
    opened = (ages == 0) & (np.nan_to_num(census.node_means) != 0).any(axis=0) & ages.any()
    nodes = fit.tucker.nodes * ~opened[:, None]
    # A day that the model had as unobserved gives way to the new one.
    kept = ~np.isin(old.numbers, numbers)

    def followed(ours: Array, theirs: Array) -> Array:
        return extended(ours if kept.all() else ours[kept], theirs)

    fit = fit._replace(
        model=model,
        scores=zip_each(followed, fit.scores, scores),
        tucker=fit.tucker._replace(core=followed(fit.tucker.core, core), nodes=nodes),
        coverage=followed(fit.coverage, coverage),
        activity=followed(fit.activity, census.node_means),
        calendar=(calendar := zip_each(followed, fit.calendar, calendar)),
    )
    with many_passes():
        fit = with_rhythm(fit, calendar) if is_stale(fit) else fit
    return fit, later.joined(layout, kept, new)


def _without(data: Tiles, edges: Array) -> Tiles:
    return data.derive(hide_absent, per_row(edges)) if edges.any() else data


def _on_nodes(fit: Fitted, where: Array, absent: Array) -> Fitted:
    """Return a fit whose nodes were at these places, or are new at -1."""
    new = ~np.outer(where >= 0, where >= 0)
    # If no node had loops, a new one has none.
    loops = np.eye(len(where), dtype=bool) & fit.model.absent.diagonal().all()
    absent = np.where(new, absent | loops, on_nodes(fit.model.absent, where, (0, 1)))
    named = zip(fit.scores, fit.model.score_names.values(), strict=True)
    scores = (on_nodes(x, where, (1,)) if dims == ("node",) else x for x, dims in named)
    core, nodes, curves = fit.tucker
    return fit._replace(
        model=fit.model.on_nodes(where, absent),
        scores=fit.scores._make(scores),
        tucker=Tucker(core, on_nodes(nodes, where, (0,)), curves),
        coverage=on_nodes(fit.coverage, where, (1,)),
        activity=on_nodes(fit.activity, where, (1,), np.nan),
    )

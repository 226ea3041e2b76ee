"""Labelled flows in, a labelled model out."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Mapping
from typing import Literal, cast

import numpy as np
import pandas as pd
import xarray as xr

from fenxr.execution.scheduling import many_passes
from fenxr.families.fitted import Search
from fenxr.labels import tables
from fenxr.labels.conditions import Conditions, Covariates, Holidays
from fenxr.labels.inputs import Absent, absent_edges, as_given
from fenxr.labels.layout import Layout
from fenxr.model.arguments import Rank, Smoothing, tolerance, wanted_ranks
from fenxr.model.fen import FEN
from fenxr.model.loop import Callback, Monitor
from fenxr.model.outages import Outages, warn_of_outages, with_outages
from fenxr.model.stages import Stages
from fenxr.model.warm_start import Init
from fenxr.numerics.checks import whole_number
from fenxr.progress.stages import paused, shown, stage
from fenxr.store.checkpoint import Checkpoint, checkpointing, digest
from fenxr.store.models import check_storable
from fenxr.store.target import PathLike


class ConvergenceWarning(UserWarning):
    """A fit reached `max_iter` before its objective settled."""


def fit(
    flows: xr.DataArray,
    n_communities: Rank = "auto",
    n_basis: Rank = "auto",
    *,
    smoothing: Smoothing = "auto",
    n_patterns: Rank = "auto",
    plain: bool = False,
    likelihood: Literal["auto", "gaussian", "poisson"] = "auto",
    absent: Absent = None,
    dims: Mapping[str, Hashable] | None = None,
    holidays: Holidays = None,
    covariates: Covariates = None,
    outages: Outages = None,
    init: FEN | None = None,
    max_iter: int = 500,
    tol: float | None = None,
    seed: int = 0,
    progress: bool | None = None,
    callback: Callback | None = None,
    checkpoint: PathLike | None = None,
) -> FEN:
    """Fit a functional-edged network model. Also available as ``flows.fen.fit()``.

    Parameters
    ----------
    flows : xarray.DataArray
        Values over origin, destination, time and, optionally, day, in any order. NaN is
        unobserved. A lazy array is streamed, on whichever Dask scheduler or client is active.
    n_communities, n_basis : int or "auto"
        The paper's s and K. What is "auto" is chosen by held-out error.
    smoothing : float, sequence of float or "auto"
        The paper's alpha, for all basis curves or for each. It is in squared units of the flows.
    n_patterns : int or "auto"
        The number of free edge patterns beside the communities. It may be 0.
    plain : bool
        Solve exactly the paper's objective, and add nothing.
    likelihood : {"auto", "gaussian", "poisson"}
        Poisson is for counts, and costs only what their non-zero cells do. "auto" decides from the
        data and from held-out error. `plain` and `n_patterns` mean Gaussian.
    absent : "diagonal", list of (origin, destination) or boolean DataArray, optional
        Edges that do not exist. They stay out of the fit and are never filled. By default, the
        flows' coordinate ``absent``, if they have one.
    dims : dict, optional
        Your names for the dimensions, as in ``{"origin": "src", "day": "date"}``.
    holidays : str, list of dates, or mapping from dates to names, optional
        A country's code, with a subdivision if you like: "US" or "US-IL".
    covariates : pandas.DataFrame or xarray.Dataset, optional
        Numbers by day, or by day and time, such as the weather. See `FEN.effects`.
    outages : pandas.DataFrame, path of a CSV file, or "auto", optional
        Spans that are unobserved whatever the flows hold, here and in the model's methods: a
        table like that of `fenxr.find_outages`, which "auto" calls. Without it nothing is masked,
        and large outages give a warning.
    init : FEN, optional
        A model to start from, also one fitted on other days. Its choices stand in for "auto".
    max_iter : int
        The most iterations, after the search.
    tol : float, optional
        Stop when the objective's relative change is this small. By default 1e-6, 5e-3 with edge
        patterns, or 2e-4 for counts; the paper's model may then leave out a last step that
        is foreseen to change less.
    seed : int
        The seed of all randomness.
    progress : bool, optional
        Whether to show the stage and the time left on stderr. By default they are shown in a
        terminal or a notebook, once the fit has taken a second or two.
    callback : callable, optional
        Called after each iteration with a dict of ``iteration``, ``objective``, ``gradient_norm``
        and ``passes``. If it returns True, the fit stops there.
    checkpoint : path or URL, optional
        A file that keeps the state after each iteration. The same call resumes from it.

    Returns
    -------
    FEN

    Examples
    --------
    >>> import fenxr
    >>> flows = fenxr.simulate(missing=0.2).flows
    >>> model = fenxr.fit(flows, n_communities=3, n_basis=8, smoothing=0.1, plain=True)
    >>> model.converged, model.membership.shape
    (True, (10, 3))
    """
    layout = Layout.of(flows, dims)
    check_storable(layout)
    wanted = wanted_ranks(layout, n_communities, n_basis, smoothing, n_patterns, plain, likelihood)
    max_iter, seed = whole_number("max_iter", max_iter, 1), whole_number("seed", seed, 0)
    tol = None if tol is None else tolerance(tol)
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function, not {type(callback).__name__}.")
    if init is not None and not isinstance(init, FEN):
        raise TypeError(
            f"init must be a fitted model, not {type(init).__name__}. Open a saved one with "
            "`fenxr.load`."
        )
    told = Conditions.of(holidays, covariates, layout)
    calendar = told.calendar(layout, layout.numbers, covariates, None)
    start = None if init is None else Init.of(init._fitted, init._layout, layout, wanted)
    edges = absent_edges(absent, layout)
    with shown(progress):
        layout = with_outages(flows, layout, outages, calendar.is_holiday)
    data = as_given(flows, layout)
    labels = "\n".join(str(x) for axis in (layout.days, layout.nodes, layout.times) for x in axis)
    settings = {
        **{name: np.asarray(value).tolist() for name, value in wanted._asdict().items()},
        "tol": tol,
        "seed": seed,
        "init": init and digest(init._fitted.tucker),
        "data shapes": layout.shape,
        "data labels": digest(np.frombuffer(labels.encode(), np.uint8)),
        "data types": str(data.dtype),
        "absent": digest(edges),
    }
    with (
        checkpointing(checkpoint, settings) as store,
        shown(progress),
        stage("checking the flows") as line,
        many_passes(),
    ):
        monitor = Monitor(data.meter, line, store, callback, max_iter, tol)
        stages = Stages(data, layout, edges, wanted, seed, monitor)
        if outages is None:
            with paused():
                warn_of_outages(stages.census, layout, calendar.is_holiday)
        fitted = stages.place_in_time(stages.fit(start)._replace(conditions=told.text), calendar)
        monitor.done()
    if fitted.stop_reason == "max_iter":
        warnings.warn(
            f"The fit did not converge in max_iter={max_iter} iterations. Raise max_iter or tol, "
            "or go on from this model with init=.",
            ConvergenceWarning,
            stacklevel=2,
        )
    return FEN(fitted, layout)


def select(
    flows: xr.DataArray,
    n_communities: Rank = "auto",
    n_basis: Rank = "auto",
    *,
    smoothing: Smoothing = "auto",
    n_patterns: Rank = "auto",
    plain: bool = False,
    likelihood: Literal["auto", "gaussian", "poisson"] = "auto",
    absent: Absent = None,
    dims: Mapping[str, Hashable] | None = None,
    seed: int = 0,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Run the search that `fit` makes, without the fit. The arguments are those of `fit`.

    Returns
    -------
    pandas.DataFrame
        A row for each trial: ``n_communities``, ``n_basis``, ``smoothing``, ``n_patterns``, the
        root mean squared ``error`` on held-out entries, that of a simple average on the same
        entries as ``average_error``, and whether it was ``chosen``.

    Examples
    --------
    >>> import fenxr
    >>> table = fenxr.select(fenxr.simulate(missing=0.2).flows, plain=True)
    >>> table.loc[table.chosen, "n_communities"].item()
    3
    """
    layout = Layout.of(flows, dims)
    wanted = wanted_ranks(layout, n_communities, n_basis, smoothing, n_patterns, plain, likelihood)
    seed = whole_number("seed", seed, 0)
    edges, data = absent_edges(absent, layout), as_given(flows, layout)
    with shown(progress), stage("checking the flows") as line, many_passes():
        monitor = Monitor(data.meter, line, Checkpoint(None, {}))
        return tables.search(
            cast(Search, Stages(data, layout, edges, wanted, seed, monitor).search().search)
        )

"""The public names, which are a promise. import-linter holds the direction of imports."""

import inspect
import subprocess
import sys

import xarray as xr

import fenxr
from fenxr.cli import main
from fenxr.plot import Plots


def public(thing):
    return {name for name in dir(thing) if not name.startswith("_")}


def test_the_packages_names():
    assert set(fenxr.__all__) == {
        *("FEN", "ConvergenceWarning", "backtest", "datasets", "fit", "from_records"),
        *("find_outages", "holdout", "load", "open_flows", "select", "simulate"),
    }
    assert set(fenxr.datasets.__all__) == {"bengaluru", "bengaluru_file", "bikeshare", "metro"}
    assert public(xr.DataArray(0).fen) == {"fit", "shosvd"}
    assert set(main.commands) == {
        *("demo", "fit", "impute", "info", "ingest", "report"),
        *("forecast", "update", "backtest", "outages"),
    }


def test_the_models_names():
    assert public(fenxr.FEN) == {
        *("membership", "curves", "core", "history", "converged", "stop_reason", "selection"),
        *("n_communities", "n_basis", "n_patterns", "smoothing", "plain", "likelihood"),
        *("reconstruct", "impute", "interval", "transform", "inverse_transform", "save"),
        *("communities", "stability", "rotated", "explained", "group_flows", "centrality"),
        *("anomalies", "openings", "to_tables", "to_networkx", "plot", "report"),
        *("forecast", "forecast_interval", "update", "effects", "outages"),
    }
    assert public(Plots) == {
        *("edge", "edges", "membership", "curves", "community_flows", "map", "missing"),
        *("anomalies", "convergence", "selection", "forecast", "outages"),
    }


def test_the_arguments_of_fit():
    assert list(inspect.signature(fenxr.fit).parameters) == [
        *("flows", "n_communities", "n_basis", "smoothing", "n_patterns", "plain", "likelihood"),
        *("absent", "dims", "holidays", "covariates", "outages"),
        *("init", "max_iter", "tol", "seed", "progress", "callback", "checkpoint"),
    ]


def test_importing_the_package_leaves_out_what_only_findings_need():
    code = "import sys, fenxr; print({'matplotlib', 'sklearn', 'networkx'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"

"""The public names, which are a promise. import-linter holds the direction of imports."""

import inspect
import pickle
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
    assert public(xr.DataArray(0).fen) == {"export", "fit", "shosvd"}
    assert public(xr.Dataset().fen) == {"export"}
    assert set(main.commands) == {
        *("demo", "fit", "impute", "info", "ingest", "report"),
        *("forecast", "update", "backtest", "outages", "export"),
    }


def test_the_models_names():
    assert public(fenxr.FEN) == {
        *("membership", "curves", "core", "history", "converged", "stop_reason", "selection"),
        *("n_communities", "n_basis", "n_patterns", "smoothing", "plain", "likelihood"),
        *("reconstruct", "impute", "interval", "transform", "inverse_transform", "save"),
        *("communities", "stability", "rotated", "explained", "group_flows", "centrality"),
        *("anomalies", "openings", "to_tables", "to_networkx", "plot", "report"),
        *("forecast", "forecast_interval", "update", "effects", "outages", "to_geojson"),
    }
    assert public(Plots) == {
        *("edge", "edges", "membership", "curves", "community_flows", "map", "missing"),
        *("anomalies", "convergence", "selection", "forecast", "outages", "matrix", "calendar"),
    }


def test_the_arguments_of_fit():
    assert list(inspect.signature(fenxr.fit).parameters) == [
        *("flows", "n_communities", "n_basis", "smoothing", "n_patterns", "plain", "likelihood"),
        *("absent", "dims", "holidays", "covariates", "outages"),
        *("init", "max_iter", "tol", "seed", "progress", "callback", "checkpoint"),
    ]


def test_importing_and_help_load_only_xarray_click_and_dasks_settings():
    program = """
import sys, dask.config, xarray

def libraries():
    return {name.partition(".")[0] for name in sys.modules} - sys.stdlib_module_names

before = libraries()
import fenxr
assert libraries() - before == {"fenxr"}, libraries() - before
assert xarray.DataArray.fen and set(fenxr.__all__) <= set(dir(fenxr))
assert not hasattr(fenxr, "fits")
from fenxr.cli import main
main(["--help"], standalone_mode=False)
assert libraries() - before == {"fenxr", "click"}, libraries() - before
assert fenxr.datasets.metro
"""
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert all(f"\n  {name} " in result.stdout for name in main.commands)


def test_every_public_name_is_found_and_pickles_as_itself():
    for name in set(fenxr.__all__) - {"datasets"}:
        thing = getattr(fenxr, name)
        assert thing.__name__ == name
        assert pickle.loads(pickle.dumps(thing)) is thing
    assert all(command.name == name for name, command in main.commands.items())

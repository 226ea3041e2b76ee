"""The public names, which are a promise, and the direction of imports."""

import ast
import inspect
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr

import fenxr
from fenxr.cli import main
from fenxr.plot import Plots

PACKAGE = Path(fenxr.__file__).parent
LAYERS = [
    "__main__ cli accessor",
    "plot",
    "fitting operations",
    "job",
    "monitor warm",
    "model",
    "findings applying",
    "options tables",
    "analysis",
    "io",
    "execution",
    "numerics",
    "datasets",
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names.split()}
MODULES = [path for path in sorted(PACKAGE.rglob("*.py")) if path != PACKAGE / "__init__.py"]


def public(thing):
    return {name for name in dir(thing) if not name.startswith("_")}


def imported(path):
    """Return what a module imports when it is itself imported."""
    for node in ast.parse(path.read_text(encoding="utf-8")).body:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_the_packages_names():
    assert set(fenxr.__all__) == {
        *("FEN", "ConvergenceWarning", "datasets", "fit", "from_records"),
        *("holdout", "load", "select", "simulate"),
    }
    assert set(fenxr.datasets.__all__) == {"bengaluru", "bengaluru_file", "metro"}
    assert public(xr.DataArray(0).fen) == {"fit", "shosvd"}
    assert set(main.commands) == {"demo", "fit", "impute", "info", "ingest", "report"}


def test_the_models_names():
    assert public(fenxr.FEN) == {
        *("membership", "curves", "core", "history", "converged", "stop_reason", "selection"),
        *("n_communities", "n_basis", "n_patterns", "smoothing", "plain"),
        *("reconstruct", "impute", "interval", "transform", "inverse_transform", "save"),
        *("communities", "stability", "rotated", "explained", "group_flows", "centrality"),
        *("anomalies", "openings", "to_tables", "to_networkx", "plot", "report"),
    }
    assert public(Plots) == {
        *("edge", "edges", "membership", "curves", "community_flows", "map", "missing"),
        *("anomalies", "convergence", "selection"),
    }


def test_the_arguments_of_fit():
    assert list(inspect.signature(fenxr.fit).parameters) == [
        *("flows", "n_communities", "n_basis", "smoothing", "n_patterns", "plain", "absent"),
        *("dims", "init", "max_iter", "tol", "seed", "progress", "callback", "checkpoint"),
    ]


@pytest.mark.parametrize("layer", DEPTH)
def test_imports_point_one_way(layer):
    for path in MODULES:
        if path.relative_to(PACKAGE).with_suffix("").parts[0] == layer:
            targets = {name.split(".")[1] for name in imported(path) if name.startswith("fenxr.")}
            assert all(DEPTH[target] >= DEPTH[layer] for target in targets & set(DEPTH)), path


def test_every_module_has_a_layer():
    assert {path.relative_to(PACKAGE).with_suffix("").parts[0] for path in MODULES} == set(DEPTH)


def test_the_numerics_stand_on_numpy_and_scipy_alone():
    roots = {n.split(".")[0] for path in PACKAGE.glob("numerics/*.py") for n in imported(path)}
    assert roots - set(sys.stdlib_module_names) == {"fenxr", "numpy", "scipy"}


def test_importing_the_package_leaves_out_what_only_findings_need():
    code = "import sys, fenxr; print({'matplotlib', 'sklearn', 'networkx'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"

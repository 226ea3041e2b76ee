"""Functional-edged network models for xarray, Dask and Zarr.

The names in `__all__` and the `flows.fen` accessor are public. All else may change.
"""

from importlib.metadata import version as _version

from fenxr import accessor as _accessor  # noqa: F401 (registers `flows.fen`)
from fenxr import datasets
from fenxr.datasets._paper import simulate
from fenxr.model.backtest import backtest
from fenxr.model.fen import FEN, load
from fenxr.model.fitting import ConvergenceWarning, fit, select
from fenxr.model.holdout import holdout
from fenxr.model.outages import find_outages
from fenxr.records import from_records
from fenxr.store.opening import open_flows

__version__ = _version("fenxr")
__all__ = [
    "FEN",
    "ConvergenceWarning",
    "backtest",
    "datasets",
    "find_outages",
    "fit",
    "from_records",
    "holdout",
    "load",
    "open_flows",
    "select",
    "simulate",
]

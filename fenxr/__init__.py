"""Functional-edged network models for xarray, Dask and Zarr.

The names in `__all__` and the `flows.fen` accessor are public. All else may change.
"""

import importlib as _importlib
import importlib.metadata as _metadata
import importlib.util as _util
import threading as _threading
import typing as _typing

from fenxr import accessor as _accessor  # noqa: F401 (registers `flows.fen`)
from fenxr.execution import defaults as _defaults

_defaults.register_cluster_defaults()

__version__ = _metadata.version("fenxr")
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

# Dask, Zarr and SciPy take seconds to import, so a name's module waits for its first use.
if _typing.TYPE_CHECKING:
    from fenxr import datasets
    from fenxr.datasets._paper import simulate
    from fenxr.model.backtest import backtest
    from fenxr.model.fen import FEN, load
    from fenxr.model.fitting import ConvergenceWarning, fit, select
    from fenxr.model.holdout import holdout
    from fenxr.model.outages import find_outages
    from fenxr.records import from_records
    from fenxr.store.opening import open_flows
else:
    _HOMES = {
        "FEN": "model.fen",
        "ConvergenceWarning": "model.fitting",
        "backtest": "model.backtest",
        "find_outages": "model.outages",
        "fit": "model.fitting",
        "from_records": "records",
        "holdout": "model.holdout",
        "load": "model.fen",
        "open_flows": "store.opening",
        "select": "model.fitting",
        "simulate": "datasets._paper",
    }
    # Dask's modules import each other, so two threads that enter them apart see half of one.
    _importing = _threading.RLock()

    def __getattr__(name: str) -> object:
        with _importing:
            if name in _HOMES:
                home = _importlib.import_module(f"fenxr.{_HOMES[name]}")
                return globals().setdefault(name, getattr(home, name))
            if name.isidentifier() and name[0] != "_" and _util.find_spec(f"fenxr.{name}"):
                return _importlib.import_module(f"fenxr.{name}")
        raise AttributeError(f"module 'fenxr' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})

"""Pictures of a fitted model, reached as ``model.plot``."""

from fenxr.plot.plots import Plots

__all__ = ["Plots"]

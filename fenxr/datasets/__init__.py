"""Flows to start from: a simulated city's metro and bike share, and Bengaluru's real metro."""

from fenxr.datasets._bengaluru import bengaluru, bengaluru_file
from fenxr.datasets._bikeshare import bikeshare
from fenxr.datasets._metro import metro

__all__ = ["bengaluru", "bengaluru_file", "bikeshare", "metro"]

"""Flows to start from: a simulated city, and Bengaluru's real metro."""

from fenxr.datasets._bengaluru import bengaluru, bengaluru_file
from fenxr.datasets._metro import metro

__all__ = ["bengaluru", "bengaluru_file", "metro"]

"""From tables of trips or readings to flows.

The files are read once. `formats` opens them, `columns` says which column is which, and `reading`
turns each batch into integers, which wait in a `spill` by day. `grid` then settles the days, nodes
and slots, and `building` fills one tile at a time.
"""

from fenxr.records.api import from_records

__all__ = ["from_records"]

"""Accuracy and speed beside other methods. Run one as `python -m benchmarks.NAME --help`."""

import fenxr

# fenxr imports on first use, which must not count in a first call's time or memory.
for _name in fenxr.__all__:
    getattr(fenxr, _name)

"""Accuracy and speed beside other methods. Run one as `python -m benchmarks.NAME --help`."""

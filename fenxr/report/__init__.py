"""A model's findings as one HTML file that works offline, reached as ``model.report``."""

from fenxr.report.page import write_report

__all__ = ["write_report"]

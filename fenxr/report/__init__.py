"""A model's findings as one HTML file that works offline, reached as ``model.report``."""

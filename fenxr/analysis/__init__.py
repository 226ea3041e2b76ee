"""Choices made before a fit, and findings drawn from one. Private."""

"""Held-out choice, within and between families. Private."""

"""Labelled arrays in and out: aligning them, reading records, and storing models. Private."""

"""A module for each format that results are exported in, and what they share."""

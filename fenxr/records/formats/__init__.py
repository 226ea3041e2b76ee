"""File formats and compressions, as tables. `sources` recognises a file."""

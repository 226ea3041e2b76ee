"""Spans in which a feed recorded nothing, though trips were made. No labels, no Dask."""

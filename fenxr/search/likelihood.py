"""Which likelihoods the data leave open. Held-out entries decide between those."""

from __future__ import annotations

import math

from fenxr.execution import tiling
from fenxr.numerics.census import Census

# Under this share of filled cells, squared error spends its time and its accuracy on zeros.
_NEARLY_EMPTY = 0.05
# Both are tried on data so small that it costs nothing.
_TINY = 2**16
# Where the usual trip's cell holds more than this, Poisson noise is close to Gaussian, and the
# errors that remain are those of the rates.
_BUSY = 8
# A day's cells are never split, and so many fill the memory that a thread is allowed.
_MOST_CELLS = 2**22


def likelihoods(
    census: Census, asked: str, shape: tuple[int, ...], is_sparse: bool
) -> tuple[set[str], str]:
    """Return the likelihoods to try, and why, in words that follow the name of the one chosen."""
    fault = "negative" if census.minimum < 0 else "fractional" if census.fractional else None
    if asked == "poisson" and fault:
        raise ValueError(
            f"likelihood='poisson' is for counts, and the flows hold {fault} values. Use "
            "likelihood='gaussian', or leave it out to have it chosen."
        )
    if asked != "auto":
        return {asked}, "as asked"
    if fault:
        return {"gaussian"}, f"since the flows hold {fault} values"
    filled, usual = census.nonzero / census.n_observed, census.energy / (census.total or 1)
    if not census.total:
        return {"gaussian"}, "since every value is zero"
    if not is_sparse and _daily_cells(census) > _MOST_CELLS:
        return {"gaussian"}, "since a day has too many counts and gaps to hold at once"
    if _is_nearly_empty(census, shape):
        return {
            "poisson"
        }, f"since the flows are counts, and only {100 * filled:.2g}% of cells hold any"
    if usual > _BUSY:
        return {"gaussian"}, f"since counts are large: the usual trip's cell holds {usual:,.0f}"
    return {"gaussian", "poisson"}, "which had the lower held-out error of the two"


def suits_thinning(census: Census, shape: tuple[int, ...]) -> bool:
    """Return whether a search for counts holds out trips, since dense days cost too much."""
    return _is_nearly_empty(census, shape) or math.prod(shape[1:]) > tiling.TILE_ENTRIES


def _daily_cells(census: Census) -> float:
    """Return the mean day's counts and gaps, leaving out whole nodes and slots that it lacks."""
    ends = (census.origins > 0).sum(axis=1) * (census.destinations > 0).sum(axis=1)
    gaps = ends @ (census.slots > 0).sum(axis=1) - census.n_observed
    return float(census.nonzero + gaps) / len(census.seen_days)


def _is_nearly_empty(census: Census, shape: tuple[int, ...]) -> bool:
    return census.nonzero < _NEARLY_EMPTY * census.n_observed and math.prod(shape) > _TINY

"""Checks on what a user asks of a fit, made before any data are read."""

from __future__ import annotations

import math
import numbers
import warnings
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from dask.utils import format_bytes

from fenxr.families.choices import Wanted
from fenxr.labels.layout import Layout
from fenxr.numerics.checks import whole_number
from fenxr.numerics.passes import Array

Rank = int | Literal["auto"]
Smoothing = float | Sequence[float] | Array | Literal["auto"]

# Edge patterns keep about a dozen float32 arrays the size of a day on the driver.
_PATTERN_BYTES = 48
_LARGEST_PATTERNED_DAY = 2**27


def share(level: Any) -> float:
    if not isinstance(level, numbers.Real) or not 0 < float(level) < 1:
        raise ValueError(f"level must be between 0 and 1, such as 0.9, not {level!r}.")
    return float(level)


def tolerance(tol: Any) -> float:
    if not isinstance(tol, numbers.Real) or not 0 <= float(tol) < math.inf:
        raise ValueError(f"tol is a relative change, so it must be 0 or more, not {tol!r}.")
    return float(tol)


def wanted_ranks(
    layout: Layout,
    n_communities: Rank,
    n_basis: Rank,
    smoothing: Smoothing,
    n_patterns: Rank,
    plain: bool,
    likelihood: str = "auto",
) -> Wanted:
    days, nodes, _, slots = layout.shape
    origin, time = layout.names["origin"], layout.names["time"]
    s = _rank("n_communities", n_communities, 1, nodes, f"nodes in {origin!r}")
    k = _rank("n_basis", n_basis, 1, slots, f"time slots in {time!r}")
    most = min(nodes**2, days * slots)
    r = _rank(
        "n_patterns", n_patterns, 0, most, "edges" if most == nodes**2 else "slots of all days"
    )
    if not isinstance(plain, bool | np.bool_):
        raise TypeError(f"plain must be True or False, not {plain!r}.")
    if plain and r:
        raise ValueError("The paper's model has no edge patterns. Leave out n_patterns, or plain.")
    alphas = _alphas(smoothing)
    if alphas is not None and alphas.ndim:
        if len(alphas) != (k or len(alphas)) or not 0 < len(alphas) <= slots:
            limit = f"n_basis={k}" if k else f"{time!r} has {slots} slots"
            raise ValueError(
                f"smoothing has {len(alphas)} values, but {limit}. Give one number, or one for "
                "each basis curve."
            )
        k = len(alphas)
    if likelihood not in ("auto", "gaussian", "poisson"):
        raise ValueError(f"likelihood must be 'auto', 'gaussian' or 'poisson', not {likelihood!r}.")
    if plain or r is not None:
        if likelihood == "poisson":
            raise ValueError(
                "plain and n_patterns belong to the Gaussian models. Leave them out, or likelihood."
            )
        return Wanted(s, k, alphas, 0 if plain else r, bool(plain))
    return Wanted(s, k, alphas, None, False, None if likelihood == "auto" else likelihood)


def within_memory(wanted: Wanted, shape: tuple[int, ...]) -> Wanted:
    """Return the choices of a Gaussian fit, without edge patterns where days are too large."""
    nodes, slots = shape[2:]
    if wanted.n_patterns is None and nodes**2 * slots > _LARGEST_PATTERNED_DAY:
        warnings.warn(
            f"With {nodes:,} nodes and {slots} slots, edge patterns would need about "
            f"{format_bytes(_PATTERN_BYTES * nodes**2 * slots)} in this process, so the fit does "
            "without them. Pass n_patterns=0 to say so, or a number of them, such as 10, if there "
            "is room.",
            stacklevel=4,
        )
        return wanted._replace(n_patterns=0)
    return wanted


def _rank(name: str, value: Any, least: int, most: int, what: str) -> int | None:
    if isinstance(value, str) and value == "auto":
        return None
    rank = whole_number(name, value, least, " or 'auto'")
    if rank > most:
        raise ValueError(
            f"{name}={rank} is more than the {most} {what}. Use {most} or fewer, or leave it out "
            "to have it chosen."
        )
    return rank


def _alphas(smoothing: Any) -> Array | None:
    if isinstance(smoothing, str) and smoothing == "auto":
        return None
    try:
        alphas = np.asarray(smoothing)
    except ValueError:
        alphas = np.asarray(smoothing, object)
    if alphas.dtype.kind not in "iuf" or alphas.ndim > 1:
        raise ValueError(
            f"smoothing must be a number, one number for each basis curve, or 'auto', not "
            f"{smoothing!r}."
        )
    if not (np.isfinite(alphas) & (alphas >= 0)).all():
        raise ValueError(
            f"smoothing (alpha) must be finite and not negative, but is {smoothing!r}. Use 0 for "
            "no smoothing."
        )
    return alphas.astype(float)

"""Numbers, times and lists as a sentence spells them."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from fenxr.labels.axes import is_dated
from fenxr.labels.layout import Layout
from fenxr.plot import scales


def number(value: float) -> str:
    """Return three significant digits, or all the whole ones."""
    return f"{value:,.0f}" if 100 <= abs(value) < 1e12 else f"{value:.3g}"


def amount(value: float, layout: Layout) -> str:
    return f"{number(value)} {layout.coords.attrs.get('units', '')}".strip()


def roughly(value: float, layout: Layout | None = None) -> str:
    """Return three significant digits and no more, with the units of a `layout`."""
    rounded = float(f"{value:.3g}")
    text = f"{rounded / 1e6:,g} million" if 1e6 <= abs(rounded) < 1e12 else number(rounded)
    return text if layout is None else f"{text} {layout.coords.attrs.get('units', '')}".strip()


def share(value: float) -> str:
    return "under 1%" if 0 < value < 0.005 else f"{value:.0%}"


def count(n: int, noun: str) -> str:
    return f"{n:,} {noun}{'s' * (n != 1)}"


def listed(names: Iterable[object], most: int | None = None) -> str:
    """Return "a, b and c", or with `most` "a, b and 5 more"."""
    texts = [str(name) for name in names]
    if most is not None and len(texts) > most + 1:
        texts = [*texts[:most], f"{len(texts) - most:,} more"]
    # Names such as "Station, North" would read as two.
    comma = "; " if any("," in text for text in texts) else ", "
    return " and ".join(filter(None, [comma.join(texts[:-1]), *texts[-1:]]))


def departure(observed: float, expected: float) -> str:
    """Say how a total compares with the usual one."""
    if expected <= 0 or observed < 0:
        return f"{number(abs(observed - expected))} {'above' if observed > expected else 'below'}"
    if abs(observed / expected - 1) < 0.005:
        return "level with"
    if observed > 2 * expected:
        return f"{number(observed / expected)} times"
    return f"{share(abs(observed / expected - 1))} {'above' if observed > expected else 'below'}"


def day(label: Any) -> str:
    if not is_dated(days := pd.Index([label])):
        return f"Day {label}"
    date = scales.dates(days)[0]
    return f"{date:%A} {date.day} {date:%B %Y}"


def times(layout: Layout) -> list[str]:
    """Return a name for each time slot."""
    values = scales.time_values(layout)
    if not scales.has_clock(layout):
        digits = max(4, 2 + math.ceil(math.log10(1 + np.abs(values).max())))
        return [f"{value:.{digits}g}" for value in values]
    seconds = np.round(values * 3600).astype(int)
    form = "%H:%M:%S" if (seconds % 60).any() else "%H:%M"
    clocks = pd.to_datetime(seconds % 86400, unit="s").strftime(form)
    if np.ptp(values) < 24:
        return list(clocks)
    return [f"day {at // 86400} {text}" for at, text in zip(seconds, clocks, strict=True)]

"""Where a map puts the nodes: at their coordinates, or near those that have the same partners."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from fenxr.findings.network import Network
from fenxr.labels.layout import PLACES, Layout
from fenxr.numerics.passes import Array

_EARTH_KM = 6371.0
# A node this many times as far out as nine in ten would shrink all the rest to a dot.
_FAR = 4.0
# Successive turns by this angle never point the same way.
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))
_FEWEST_TO_EMBED = 6
_WIDE = 1.6


class Positions(NamedTuple):
    points: Array  # x + iy, in the coordinates' own units
    axes: tuple[str, ...]  # the coordinates' names, or none in a layout by similarity
    units: str
    on_globe: bool  # whether the points are degrees
    missing: Array  # nodes without coordinates, which stand among their partners
    far: Array  # nodes that were drawn in to the map's edge

    def flat(self) -> Array:
        """Return the points on a plane. Degrees become km, in an azimuthal equidistant view."""
        if not self.on_globe:
            return self.points
        lon, lat = np.radians(self.points.real), np.radians(self.points.imag)
        lon, middle = lon - (lon.min() + lon.max()) / 2, (lat.min() + lat.max()) / 2
        north = np.cos(middle) * np.sin(lat) - np.sin(middle) * np.cos(lat) * np.cos(lon)
        up = np.sin(middle) * np.sin(lat) + np.cos(middle) * np.cos(lat) * np.cos(lon)
        across = np.cos(lat) * np.sin(lon) + 1j * north
        return _EARTH_KM * np.arctan2(np.abs(across), up) * np.exp(1j * np.angle(across))


def find_positions(
    layout: Layout, network: Network, x: str | None = None, y: str | None = None
) -> Positions:
    """Use the named coordinates, or else the usual ones if half of the nodes have them."""
    coords = {str(name): values for name, (_, values) in layout.node_coords().items()}
    del coords["node"]
    if x is not None or y is not None:
        return _named(layout, network, coords, x, y)
    lower = {name.lower(): name for name in coords}
    for east, north in PLACES:
        if east in lower and north in lower:
            axes = lower[east], lower[north]
            points, on_globe = _read(coords, axes)
            if np.isfinite(points).mean() >= 0.5 and len(set(points[np.isfinite(points)])) > 1:
                return _completed(points, axes, on_globe, layout, network)
    none = np.zeros(len(layout.nodes), bool)
    return Positions(_by_similarity(network.traits), (), "", False, none, none)


def coordinate_units(layout: Layout, name: str) -> str:
    spellings = (name, *(f"{layout.names[end]}_{name}" for end in ("origin", "destination")))
    units = (layout.coords[own].attrs.get("units") for own in spellings if own in layout.coords)
    return str(next(filter(None, units), ""))


def _named(
    layout: Layout, network: Network, coords: dict[str, Array], x: str | None, y: str | None
) -> Positions:
    if not (isinstance(x, str) and isinstance(y, str) and x in coords and y in coords):
        raise ValueError(
            f"A map needs two coordinates of the nodes, and the model has {[*coords] or 'none'}. "
            "Name both with x= and y=, or neither, or add them to the flows before fitting, as in "
            "`flows.assign_coords(lon=('origin', lons), lat=('origin', lats))`."
        )
    for name in (x, y):
        if np.isnan(_numbers(coords[name])).all():
            raise ValueError(f"{name!r} must hold numbers to place nodes on a map.")
    points, on_globe = _read(coords, (x, y))
    if not np.isfinite(points).any():
        raise ValueError(f"No node has both {x!r} and {y!r}. Fill in those coordinates.")
    return _completed(points, (x, y), on_globe, layout, network)


def _numbers(values: Array) -> Array:
    numbers = pd.to_numeric(pd.Series(values), "coerce").to_numpy(float, na_value=np.nan)
    return np.where(np.isfinite(numbers), numbers, np.nan)


def _read(coords: dict[str, Array], axes: tuple[str, str]) -> tuple[Array, bool]:
    """Return the points, with NaN for those that cannot be, and whether they are degrees."""
    east, north = (_numbers(coords[name]) for name in axes)
    given, possible = np.isfinite(east + north), (np.abs(north) <= 90) & (np.abs(east) <= 360)
    if not axes[1].lower().startswith("lat") or 2 * possible.sum() <= given.sum():
        return east + 1j * north, False
    # Exports write 0, 0 for a position that they lack.
    east = np.where(possible & ((east != 0) | (north != 0)), east, np.nan)
    if len(order := np.sort(east[np.isfinite(east)] % 360)):
        # The globe is cut in the widest gap, so a network across the date line stays whole.
        west = order[np.diff(order, prepend=order[-1] - 360).argmax()]
        west = (west + 180) % 360 - 180
        east = east - 360 * np.floor((east - west) / 360 + 1e-9)
    return east + 1j * north, True


def _completed(
    points: Array, axes: tuple[str, str], on_globe: bool, layout: Layout, network: Network
) -> Positions:
    known = np.isfinite(points)
    centre = complex(np.median(points[known].real), np.median(points[known].imag))
    away = np.where(known, points - centre, 0)
    reach = np.hypot(away.real * (np.cos(np.radians(centre.imag)) if on_globe else 1), away.imag)
    usual = np.quantile(reach[known], 0.9, method="lower")
    far = (reach > _FAR * usual) & (usual > 0)
    rim, points = reach[~far].max() or 1.0, points.copy()
    points[far] = centre + away[far] * 1.1 * rim / reach[far]
    if len(missing := np.flatnonzero(~known)):
        own, partner = np.concatenate([network.ends, network.ends[::-1]], axis=1)
        pull = np.tile(np.abs(network.whole_day(network.edges)).sum(axis=1), 2)
        pull *= (known & ~far)[partner]
        sums, weights = np.zeros(len(points), complex), np.bincount(own, pull, len(points))
        np.add.at(sums, own, pull * away[partner])
        # A step aside keeps a node off its only partner, and off others that have none.
        aside = 0.05 * rim * np.exp(1j * _GOLDEN_ANGLE * np.arange(len(missing)))
        points[missing] = centre + (sums / np.where(weights > 0, weights, 1))[missing] + aside
    units = "km" if on_globe else coordinate_units(layout, axes[0])
    return Positions(points, axes, units, on_globe, ~known, far)


def _by_similarity(traits: Array) -> Array:
    count = len(traits)
    if count < _FEWEST_TO_EMBED or np.ptp(traits, axis=0).max() < 1e-4:
        return -np.exp(-2j * np.pi * np.arange(count) / count)
    # scikit-learn takes a second to import, which a map with coordinates is spared.
    from sklearn.manifold import TSNE

    # Many neighbours keep the network's overall shape, where few would break it into islands.
    embedding = TSNE(perplexity=min(count / 3, 40), max_iter=400, angle=0.8, random_state=0)
    found = embedding.fit_transform(traits).astype(np.float64)
    points = found @ np.array([1, 1j])
    points -= points.mean()
    # The longest way across lies level, as a page is wider than it is tall.
    points *= np.exp(-0.5j * np.angle((points**2).sum()))
    points = _WIDE * points.real / (points.real.std() or 1) + 1j * points.imag / (
        points.imag.std() or 1
    )
    return _spread(points / (np.abs(points).max() or 1.0))


def _spread(points: Array) -> Array:
    """Push apart the nodes of a unit disc, to leave room for their curves and names."""
    room = 1.5 / np.sqrt(len(points))
    points = points + 0.01 * room * np.exp(1j * _GOLDEN_ANGLE * np.arange(len(points)))
    for _ in range(60):
        pairs = KDTree(np.c_[points.real, points.imag]).query_pairs(room, output_type="ndarray")
        gaps = points[pairs[:, 0]] - points[pairs[:, 1]]
        push = 0.3 * (room - np.abs(gaps)) * np.exp(1j * np.angle(gaps))
        np.add.at(points, pairs[:, 0], push)
        np.add.at(points, pairs[:, 1], -push)
    return points

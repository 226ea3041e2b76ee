"""What the report's flow map is given. Its template is assets/map.html."""

from __future__ import annotations

import base64
from typing import Any

import numpy as np

from fenxr.findings.network import Network
from fenxr.labels.layout import Layout
from fenxr.labels.places import node_places
from fenxr.numerics.passes import Array
from fenxr.plot import canvas, scales
from fenxr.plot.flow_map import BEND, SHADES, caveats, largest_flows, room
from fenxr.plot.positions import find_positions
from fenxr.plot.subject import Subject
from fenxr.report import words

_GAP = 2**16 - 1
_STILL_NODES = 400
_PLURAL = {"Weekday": "Weekdays", "Weekend": "Weekends"}


def map_section(subject: Subject) -> dict[str, Any]:
    """Return the variables of map.html."""
    layout, network = subject.layout, subject.network()
    positions, groups = find_positions(layout, network), subject.model.communities().to_numpy()
    # On a screen y runs down. The longer side becomes 1, about the middle.
    points = positions.flat().conj()
    points = points - complex(*((x.min() + x.max()) / 2 for x in (points.real, points.imag)))
    span = max(np.ptp(points.real), np.ptp(points.imag)) or 1.0
    points /= span
    colours = [canvas.look(group)["color"] for group in range(groups.max() + 1)]
    data = {
        "names": node_places(layout)["name"].tolist(),
        "groups": groups.tolist(),
        "colours": colours,
        "x": points.real.round(5).tolist(),
        "y": points.imag.round(5).tolist(),
        "missing": np.flatnonzero(positions.missing).tolist(),
        "far": np.flatnonzero(positions.far).tolist(),
        "span": float(span),
        "distance": positions.units,
        "placed": bool(positions.axes),
        "north": positions.on_globe,
        "parts": [_PLURAL.get(part, part) for part in network.parts],
        "frames": _frame_names(network, layout),
        "starts": words.times(layout)[:: network.bounds[1]],
        "slots": np.diff(network.bounds).tolist(),
        "summed": network.summed,
        "units": str(layout.coords.attrs.get("units") or ""),
        "room": room(len(points)),
        "bend": BEND,
        "shades": SHADES,
        "ends": _text(network.ends.T, "<u2"),
        "nodes": _packed(network.nodes),
        "edges": _packed(network.edges),
    }
    return {
        "data": data,
        "caveats": caveats(positions),
        "members": np.bincount(groups).tolist(),
        "still": _still(network, points, [colours[group] for group in groups]),
    }


def _frame_names(network: Network, layout: Layout) -> list[str]:
    """Name a sum by the time that it covers, and a mean by its first and last slots."""
    times, hours = words.times(layout), scales.time_values(layout)
    runs = list(zip(network.bounds[:-1], network.bounds[1:], strict=True))
    steps = np.diff(hours)
    if network.summed and scales.has_clock(layout) and len(steps) and np.ptp(hours) < 24:
        # After the last slot, or before a night that the data leave out, no slot marks the end.
        minutes = np.round(60 * (hours + steps.min())).astype(int)
        if steps.min() >= 1 / 60 and np.allclose(
            steps / steps.min(), np.round(steps / steps.min())
        ):
            stops = [f"{m // 60 % 24:02}:{m % 60:02}" for m in minutes]
            return [f"{times[a]} to {stops[b - 1]}" for a, b in runs]
    lead = "" if scales.has_clock(layout) else f"{layout.names['time']} "
    return [lead + " to ".join(dict.fromkeys([times[a], times[b - 1]])) for a, b in runs]


def _packed(values: Array) -> dict[str, str]:
    """Return each row as two-byte steps between its own least and greatest value."""
    rows = values.reshape(len(values), int(np.prod(values.shape[1:])))
    known = np.isfinite(rows)
    low, high = (np.nan_to_num(f.reduce(rows, axis=1))[:, None] for f in (np.fmin, np.fmax))
    step = (high - low) / (_GAP - 1)
    codes = np.where(known, ((rows - low) / np.where(step > 0, step, 1)).round(), _GAP)
    return {"scales": _text(np.hstack([low, step]), "<f4"), "codes": _text(codes, "<u2")}


def _text(values: Array, dtype: str) -> str:
    return base64.b64encode(values.astype(dtype).tobytes()).decode()


def _still(network: Network, points: Array, colours: list[str]) -> dict[str, Any]:
    """Return the shapes that stand in where scripts do not run, in a box 1,000 wide."""
    points, traffic = 900 * points, network.traffic
    ends, values = largest_flows(network)
    start, stop = points[ends]
    control = (start + stop) / 2 - 1j * BEND * (stop - start)
    shares = np.abs(values) / np.abs(values).max(initial=0)
    path = "M{0.real:.0f} {0.imag:.0f}Q{1.real:.0f} {1.imag:.0f} {2.real:.0f} {2.imag:.0f}".format
    radii = 2 + np.clip(120 / np.sqrt(len(points)), 4, 16) * np.sqrt(traffic / (traffic.max() or 1))
    return {
        "height": round(np.ptp(points.imag) + 200),
        "flows": [
            (path(*three), round(0.5 + 8 * share, 1), round(0.15 + 0.7 * share, 2), value < 0)
            for *three, share, value in zip(start, control, stop, shares, values, strict=True)
        ],
        "nodes": [
            (round(points[at].real), round(points[at].imag), round(radii[at], 1), colours[at])
            for at in np.argsort(-traffic)[:_STILL_NODES]
        ],
    }

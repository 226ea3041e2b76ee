"""What to call each node, and where it is on the globe."""

from __future__ import annotations

import numpy as np
import pandas as pd

from fenxr.labels.layout import PLACES, Layout


def node_places(layout: Layout) -> pd.DataFrame:
    """Return the `name`, `lat` and `lon` of each of the layout's nodes, in their order.

    A node without a name has its label as text, and one without a position has NaN.
    """
    given = {str(name).lower(): values for name, (_, values) in layout.node_coords().items()}
    names = [
        name if isinstance(name, str) and name else str(label)
        for label, name in zip(layout.nodes, given.get("name", layout.nodes), strict=True)
    ]
    lon = lat = np.full(len(names), np.nan)
    for pair in PLACES:
        if pair[1].startswith("lat") and set(pair) <= set(given):
            lon, lat = (pd.to_numeric(pd.Series(given[k]), "coerce").to_numpy(float) for k in pair)
            break
    # Joining arrays with fill_value=0 puts the nodes that the first lacks at 0, 0.
    known = (np.abs(lat) <= 90) & (np.abs(lon) <= 360) & ((lat != 0) | (lon != 0))
    lat, lon = np.where(known, [lat, lon], np.nan)
    return pd.DataFrame({"name": names, "lat": lat, "lon": lon}, layout.nodes.rename("node"))

"""The symmetric higher-order SVD of labelled flows."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Literal

import numpy as np
import xarray as xr

from fenxr.execution.scheduling import many_passes
from fenxr.labels import tables
from fenxr.labels.inputs import as_tiles
from fenxr.labels.layout import Layout
from fenxr.model.arguments import wanted_ranks
from fenxr.numerics.checks import whole_number
from fenxr.numerics.shosvd import canonical, mean_unfolding_gram, projected_cores, survey
from fenxr.numerics.tensor import Tucker, leading_vectors


def shosvd(
    flows: xr.DataArray,
    n_communities: int,
    n_basis: int,
    rule: Literal["gram", "paper"],
    dims: Mapping[str, Hashable] | None,
) -> xr.Dataset:
    layout = Layout.of(flows, dims)
    s, k = whole_number("n_communities", n_communities, 1), whole_number("n_basis", n_basis, 1)
    wanted_ranks(layout, s, k, 0.0, 0, plain=True)
    if rule not in ("gram", "paper"):
        raise ValueError(f"rule must be 'gram' or 'paper', not {rule!r}.")
    data = as_tiles(flows, layout)
    if rule == "paper" and not data.whole_days:
        raise ValueError(
            "rule='paper' adds each edge to its reverse, so it needs a whole day in one block, "
            "and these days are too large. Use rule='gram'."
        )
    with many_passes():
        census, grams = survey(data, s)
        frame = grams.frame(s, k)
        if rule == "paper":
            frame = frame._replace(nodes=leading_vectors(mean_unfolding_gram(data), s))
        point = canonical(Tucker(np.asarray(projected_cores(data, frame, census)), *frame))
    nodes, curves = (np.asarray(factor, data.dtype) for factor in point.frame)
    arrays = (
        tables.membership(nodes, layout),
        tables.curves(curves, layout),
        tables.by_day(point.core, layout),
    )
    return xr.Dataset({array.name: array for array in arrays})

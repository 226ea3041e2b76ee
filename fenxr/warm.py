"""Where a fit starts: from a search's choice, or from an earlier model, matched by label."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fenxr.analysis.selection import Choice, units_of
from fenxr.analysis.trials import Wanted
from fenxr.io.fitted import Fitted, Search
from fenxr.io.labels import positions, some
from fenxr.io.layout import Layout
from fenxr.numerics.census import Census
from fenxr.numerics.frames import Ranks
from fenxr.numerics.parameters import QUIET, Parameters, Units
from fenxr.numerics.passes import Array, each
from fenxr.numerics.prediction import Calibration
from fenxr.numerics.tensor import Frame


class Start(NamedTuple):
    ranks: Ranks
    frame: Frame | None
    parameters: Parameters | None  # of a model with edge patterns
    calibration: Calibration
    search: Search | None
    #: How much of the finished fit to keep. A model that was restrained starts out so.
    share: float = 1.0

    @classmethod
    def of_choice(cls, choice: Choice, n_nodes: int) -> Start:
        ranks, parameters, share, calibration, search = choice
        if len(parameters.edges.absent) < n_nodes:  # it was made on a part of the network
            return cls(ranks, None, None, calibration, search, share)
        assert parameters.shared.communities is not None
        frame = parameters.shared.communities.frame
        return cls(ranks, frame, parameters, calibration, search, share)

    @classmethod
    def of_model(cls, model: Fitted, old: Layout, new: Layout, wanted: Wanted) -> Start | None:
        """Return the start that `model` gives, whose choices stand where the user made none.

        It gives none for edge patterns that it does not have.
        """
        if len(old.times) != len(new.times) or (positions(new.times, old.times, True) < 0).any():
            raise ValueError(
                f"init was fitted on the times {some(old.times)}, but the flows have "
                f"{some(new.times)}. Use the same slots, or fit without init."
            )
        where = old.nodes.get_indexer(new.nodes)
        if (where < 0).all():
            raise ValueError(
                f"init has none of the flows' nodes: it knows {some(old.nodes)}, and they are "
                f"{some(new.nodes)}. Use the same labels, or fit without init."
            )
        s, k, alphas, r = model.ranks
        ranks = wanted.ranks(min(s, len(where)), k, float(alphas.mean()), r)
        if wanted.smoothing is None and ranks.n_basis == k:
            ranks = ranks._replace(smoothing=alphas)
        was_plain = model.parameters.shared.plain
        if ranks.n_patterns not in (0, r) or (was_plain and wanted.n_patterns is None):
            return None

        def on_new_nodes(frame: Frame) -> Frame:
            return frame._replace(nodes=frame.nodes[where] * (where >= 0)[:, None])

        def on_new_edges(values: Array) -> Array:
            values = values[np.ix_(where, where)]
            values[where < 0] = values[:, where < 0] = 0
            return values

        same = (s, k, r) == (ranks.n_communities, ranks.n_basis, ranks.n_patterns)
        same = same and was_plain == wanted.plain
        shared, edges = model.parameters
        assert shared.communities is not None
        communities = shared.communities._replace(frame=on_new_nodes(shared.communities.frame))
        parameters = Parameters(shared._replace(communities=communities), each(on_new_edges, edges))
        return cls(
            ranks,
            on_new_nodes(model.tucker.frame),
            parameters if ranks.n_patterns else None,
            model.calibration if bool(r) == bool(ranks.n_patterns) else Calibration.gaussian(),
            model.search if same else None,
        )

    def adapted(self, census: Census, absent: Array) -> Start | None:
        """Return what of the start suits these data: all of it, its choices alone, or nothing."""
        if self.parameters is None:
            return self
        (shared, edges), units = self.parameters, units_of(census)
        had = shared.units
        alike = (
            had.has_levels == units.has_levels and abs(had.centre - units.centre) < 10 * had.unit
        )
        if not alike or not 0.1 < units.unit / had.unit < 10:
            return None
        assert edges.size is not None
        if ((edges.size == 0) & ~absent).any() or _has_grown(edges.size, had, census):
            # Its patterns do not describe these edges, and its priors would hold them back.
            return self._replace(parameters=None)
        shared = shared._replace(units=had._replace(non_negative=units.non_negative))
        return self._replace(parameters=Parameters(shared, edges._replace(absent=absent)))


def _has_grown(size: Array, units: Units, census: Census) -> bool:
    """Whether, in the last week of the data, some node is far busier than its edges' `size`."""
    week = census.seen_days[-7:]
    counts = (census.origins[week] + census.destinations[week]).sum(axis=0)
    now = census.volumes[week].sum(axis=0) / np.maximum(counts, 1) / units.unit
    then = (size.mean(axis=0) + size.mean(axis=1)) / 2
    return units.has_levels and bool((now > 3 * then + QUIET).any())

"""An earlier model as the start of a fit, matched by label."""

from __future__ import annotations

from typing import Any, NamedTuple

from fenxr.families.choices import Wanted
from fenxr.families.fitted import Choice, Fitted
from fenxr.families.protocol import Earlier
from fenxr.labels.axes import positions, some
from fenxr.labels.layout import Layout
from fenxr.numerics.calibration import Calibration


class Init(NamedTuple):
    fitted: Fitted
    earlier: Earlier
    plain: bool  # whether the new fit is

    @classmethod
    def of(cls, fitted: Fitted, old: Layout, new: Layout, wanted: Wanted) -> Init:
        """Match a model to new flows. Its choices stand where the user made none."""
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
        s, k, alphas, r = fitted.ranks
        ranks = wanted.ranks(min(s, len(where)), k, float(alphas.mean()), r)
        if wanted.smoothing is None and ranks.n_basis == k:
            ranks = ranks._replace(smoothing=alphas)
        frame = fitted.tucker.frame
        frame = frame._replace(nodes=frame.nodes[where] * (where >= 0)[:, None])
        return cls(fitted, Earlier(fitted.model, frame, where, ranks), wanted.plain)

    def choice(self, family: str, start: Any) -> Choice:
        """Return a start with what held-out entries showed of the earlier model, if that holds."""
        old, new = self.fitted, start.ranks
        if family != old.family:
            return Choice(family, start, Calibration.gaussian(), None)
        same = new[:2] == old.ranks[:2] and old.model.is_plain == self.plain
        return Choice(family, start, old.calibration, old.search if same else None)

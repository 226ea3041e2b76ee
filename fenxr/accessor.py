"""`flows.fen`, a thin front that holds no state."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any, Literal

import xarray as xr

# The methods import the rest, so that registering them costs `import fenxr` nothing.
if TYPE_CHECKING:
    from fenxr.model.fen import FEN


@xr.register_dataarray_accessor("fen")
class FenAccessor:
    """fenxr's methods on a DataArray of flows."""

    def __init__(self, flows: xr.DataArray) -> None:
        self._flows = flows

    def fit(self, *args: Any, **options: Any) -> FEN:
        """Fit a model to these flows. See `fenxr.fit` for the arguments."""
        from fenxr.model import fitting

        return fitting.fit(self._flows, *args, **options)

    def shosvd(
        self,
        n_communities: int,
        n_basis: int,
        *,
        rule: Literal["gram", "paper"] = "gram",
        dims: Mapping[str, Hashable] | None = None,
    ) -> xr.Dataset:
        """Return the symmetric higher-order SVD: ``membership``, ``curves`` and ``core``.

        It takes two passes. Gaps count as zeros, and the sums are scaled up to make up for them.

        Parameters
        ----------
        n_communities, n_basis : int
            The ranks of the node modes and of time.
        rule : {"gram", "paper"}
            "gram" sums the origins' and the destinations' Gram matrices. "paper" takes the SVD of
            the mean of the two unfoldings, as printed, in which one-way flow cancels.
        dims : dict, optional
            Your names for the dimensions, as for `fenxr.fit`.

        Examples
        --------
        >>> import fenxr
        >>> fenxr.simulate().flows.fen.shosvd(3, 8).core.shape
        (3, 3, 8)
        """
        from fenxr.model import shosvd

        return shosvd.shosvd(self._flows, n_communities, n_basis, rule, dims)

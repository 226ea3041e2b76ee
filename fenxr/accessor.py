"""`flows.fen`, a thin front that holds no state."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any, Literal

import xarray as xr

# The methods import the rest, so that registering them costs `import fenxr` nothing.
if TYPE_CHECKING:
    from fenxr.model.fen import FEN
    from fenxr.store.target import PathLike


@xr.register_dataset_accessor("fen")
class Exporter:
    """fenxr's method on a Dataset, such as the bounds of an interval."""

    def __init__(self, flows: xr.DataArray | xr.Dataset) -> None:
        self._flows = flows

    def export(
        self,
        path: PathLike,
        *,
        threshold: float = 0.0,
        dims: Mapping[str, Hashable] | None = None,
        overwrite: bool = False,
    ) -> dict[str, float]:
        """Write flows, or a Dataset of them, for another program. They are streamed.

        Parameters
        ----------
        path : path or URL
            Its ending names the format: ``.csv``, ``.csv.gz`` or ``.parquet`` for a row an entry,
            ``.omx`` for a matrix a slot, ``.flowmap`` for a folder with the two tables of
            flowmap.blue and kepler.gl, or ``.zarr``. A file appears whole or not at all.
        threshold : float
            Entries whose absolute value is smaller get no row, or are 0 in a matrix.
        dims : dict, optional
            Your names for the dimensions, as for `fenxr.fit`. Long tables need none.
        overwrite : bool
            Whether to replace a file that exists.

        Returns
        -------
        dict
            The number of ``values`` written, and the ``dropped_share`` of the total flow.

        Examples
        --------
        >>> import tempfile, fenxr
        >>> flows = xr.DataArray([[0.5, 6.0], [1.5, 0.0]], dims=("origin", "destination"))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     flows.fen.export(f"{folder}/flows.csv", threshold=1)
        {'values': 2, 'dropped_share': 0.0625}
        """
        from fenxr.store.export import write

        values, share, _ = write(self._flows, path, dims, threshold, overwrite)
        return {"values": values, "dropped_share": share}


@xr.register_dataarray_accessor("fen")
class FenAccessor(Exporter):
    """fenxr's methods on a DataArray of flows."""

    _flows: xr.DataArray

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

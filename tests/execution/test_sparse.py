import dask.array as da
import numpy as np
import pytest
import sparse
import xarray as xr

import fenxr
from fenxr.execution.sparse import view
from fenxr.execution.tiles import Tiles
from tests.planted import assert_close, assert_same_fit, fit, planted


@pytest.mark.parametrize("fill", [0.0, np.nan, 2.5])
@pytest.mark.parametrize("lazy", [False, True], ids=["in memory", "dask"])
def test_sparse_flows_give_what_dense_ones_do(small_tiles, fill, lazy):
    small_tiles(1200)
    whole = planted().where(lambda x: ~(x < 1), fill)
    # Nodes that are out of order, or only at one end, leave gaps whatever the fill value.
    whole = whole.isel(destination=[3, 1, 0, 2, 5, 4]).transpose("origin", "time", ...)
    flows = whole.copy(data=sparse.COO.from_numpy(whole.values, fill_value=fill))
    flows = flows.chunk(day=3, time=5) if lazy else flows
    assert_same_fit(model := fit(flows, tol=1), fit(whole, tol=1))
    filled = model.impute(flows)
    assert filled.chunks
    assert_close(filled, model.impute(whole))
    xr.testing.assert_identical(fenxr.holdout(flows), fenxr.holdout(whole))


def test_the_cells_of_large_dense_days_are_not_gathered_into_longer_tiles():
    dense = Tiles.of(da.ones((256, 140, 140, 96), chunks=(2, -1, -1, -1)))
    assert view(dense, sparse=True).spans == dense.spans

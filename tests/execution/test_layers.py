from functools import partial

import dask.array as da
import numpy as np
import pytest
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, Task, TaskRef

from fenxr.datasets import bikeshare
from fenxr.execution.layers import OnDemand
from fenxr.labels.inputs import as_tiles
from fenxr.labels.layout import Layout


def test_only_the_tasks_that_are_asked_for_are_made():
    made = []

    def task(at):
        made.append(at)
        return Task(("part", at), np.full, 2, TaskRef("shared"))

    recipes = {("part", at): partial(task, at) for at in range(50)}
    layer = OnDemand({"shared": DataNode("shared", 7), **recipes})
    graph = HighLevelGraph.from_collections("part", layer, [])
    array = da.Array(graph, "part", ((2,) * 50,), dtype=int)
    assert array[6:8].compute().tolist() == [7, 7]
    assert set(made) == {3}


@pytest.mark.parametrize("n_stations", [12, 215])
def test_sparse_flows_give_the_same_dense_tiles_whole_or_in_strips(n_stations):
    flows = bikeshare(n_stations, 2, 3000, freq="15min")
    tiles, dense = as_tiles(flows, Layout.of(flows, None)), flows.data.todense()
    assert tiles.whole_days == (n_stations == 12)
    assert tiles.total(lambda block, span: np.sum(block != dense[span])) == 0
    np.testing.assert_array_equal(tiles.array[1, -3:].compute(), dense[1, -3:])

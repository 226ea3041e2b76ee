import networkx
import numpy as np
import pytest
import xarray as xr
from sklearn.metrics import adjusted_rand_score

import fenxr
from fenxr.numerics.tensor import Frame, rotate
from tests import networks


@pytest.fixture(scope="module")
def plain():
    return fenxr.fit(networks.seen(), 4, 5, smoothing=0, plain=True, tol=1e-4)


def test_planted_groups_are_found_whatever_the_nodes_sizes():
    labels = networks.model().communities()
    assert adjusted_rand_score(networks.network()[1], labels) >= 0.95
    assert labels.dims == ("node",)
    assert 0.5 < labels.strength.min() <= labels.strength.max() <= 1


@pytest.mark.parametrize(("sizes", "seed"), [((16, 4), 1), ((10, 6, 5, 4, 3, 3), 2)])
def test_the_number_of_groups_is_chosen(sizes, seed):
    flows, groups = networks.network(sizes, seed, days=10)
    labels = fenxr.holdout(flows, 0.3).fen.fit(n_patterns=8).communities()
    assert adjusted_rand_score(groups, labels) >= 0.95


def test_labels_do_not_depend_on_the_factors_rotation(plain):
    rng = np.random.default_rng(0)
    turn = Frame(*(np.linalg.qr(rng.normal(size=(n, n)))[0] for n in (4, 5)))
    turned = fenxr.FEN(
        plain._fitted._replace(tucker=rotate(plain._fitted.tucker, turn)), plain._layout
    )
    xr.testing.assert_allclose(turned.communities(), plain.communities())
    assert adjusted_rand_score(networks.network()[1], plain.communities()) >= 0.95


@pytest.mark.parametrize("n", [1, 2, 7, 30])
def test_a_given_number_of_groups_is_kept(n):
    assert set(networks.model().communities(n).values) == set(range(n))


@pytest.mark.parametrize(("n", "message"), [(0, "too small"), (31, "more than"), (2.5, "whole")])
def test_an_impossible_number_of_groups_is_refused(n, message):
    with pytest.raises(ValueError, match=message):
        networks.model().communities(n)


def test_nodes_that_are_all_alike_form_one_group():
    flat = xr.DataArray(np.ones((5, 5, 4)), dims=("origin", "destination", "time"))
    assert not flat.fen.fit(2, 2, smoothing=0, plain=True).communities().any()


def test_a_node_that_changes_its_role_is_less_stable_than_the_rest():
    flows, groups = networks.network((8, 6), days=12)
    order = np.arange(14)
    # Of two nodes of one size, neither role outweighs the other.
    size = np.log(flows.sum(["day", "destination", "time"]).to_numpy())
    apart = np.where(groups[:, None] < groups, abs(size[:, None] - size), np.inf)
    one, other = np.unravel_index(apart.argmin(), apart.shape)
    order[[one, other]] = other, one
    values = flows.to_numpy().copy()
    values[1::2] = values[1::2][:, order][:, :, order]
    found = flows.copy(data=values).fen.fit(n_patterns=10).stability(2, resamples=10)
    assert found[[one, other]].min() < 0.9
    assert np.delete(found.to_numpy(), [one, other]).min() == 1


def test_the_rotation_leaves_the_fit_unchanged_and_is_simpler(plain):
    found = plain.rotated()
    ends = [
        found.membership.rename(node=end, community=f"{end}_community")
        for end in ("origin", "destination")
    ]
    rebuilt = xr.dot(found.interaction, *ends, dim=["origin_community", "destination_community"])
    np.testing.assert_allclose(
        rebuilt.transpose(*networks.seen().dims), plain.reconstruct(), atol=1e-9
    )
    assert adjusted_rand_score(networks.network()[1], found.weight.argmax("community")) >= 0.95
    np.testing.assert_allclose(found.attitude * found.weight**0.5, found.membership)


def test_shares_are_the_sums_of_squares_that_each_factor_carries(plain):
    flows, shares = plain.reconstruct(), plain.explained()
    by_curve = (xr.dot(flows, plain.curves, dim="time") ** 2).sum(["day", "origin", "destination"])
    np.testing.assert_allclose(shares.by_basis, by_curve / (flows**2).sum())
    assert (np.diff(shares.by_community) <= 0).all()
    assert float(plain.explained(rotated=True).by_community.sum()) == pytest.approx(1)


def test_group_flows_add_up_the_fitted_flows():
    model = networks.model()
    labels = model.communities().to_numpy()
    expected = model.reconstruct()[:, labels == 2][:, :, labels == 0].sum(["origin", "destination"])
    found = model.group_flows().sel(origin_group=2, destination_group=0)
    np.testing.assert_allclose(found.transpose("day", "time"), expected)


def test_centrality_agrees_with_networkx(plain):
    mean = plain.reconstruct().mean("day")
    size = np.abs(mean.isel(time=4).to_numpy())
    theirs = networkx.eigenvector_centrality_numpy(
        networkx.from_numpy_array(size + size.T), "weight"
    )
    theirs, found = np.array(list(theirs.values())), plain.centrality()
    np.testing.assert_allclose(found.centrality.isel(time=4), theirs / theirs.max(), atol=1e-8)
    np.testing.assert_allclose(found.outflow, mean.sum("destination"))


def test_the_graph_and_tables_hold_the_mean_day():
    model = networks.model()
    graph, tables = model.to_networkx(), model.to_tables()
    totals = model.reconstruct().sum("time").mean("day")
    assert graph["n03"]["n07"]["weight"] == pytest.approx(
        totals.sel(origin="n03", destination="n07").item()
    )
    assert graph.nodes["n03"]["community"] == model.communities().sel(node="n03")
    assert tables["nodes"].outflow.sum() == pytest.approx(tables["edges"].weight.sum())
    assert tables["groups"].flows.sum() == pytest.approx(21 * float(totals.sum()))

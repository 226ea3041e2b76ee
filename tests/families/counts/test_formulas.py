"""The sums that never visit a zero, against those that visit every cell."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fenxr.families.counts.days import Days
from fenxr.families.counts.exposure import Seen
from fenxr.families.counts.timetable import learn_scatter
from fenxr.numerics.cells import Cells
from fenxr.numerics.passes import Span
from tests import counts

NODES = 24
WHOLE = Span(slice(0, 3), slice(0, NODES))


@pytest.fixture(scope="module")
def fitted():
    return counts.model()._fitted


def dense(model, days, timetable=True):
    shares = np.einsum("ik,jk->ijk", *model.shares[:2])
    shares /= shares.sum(axis=2, keepdims=True)
    shares[model.shares.ends] = model.shares.own
    factors = np.ones((NODES, NODES, days.volumes.shape[1]))
    factors[model.shares.ends] = model.timetable if timetable else 1
    parts = days.openness, days.openness, model.rates, factors, shares, days.volumes
    return np.einsum("di,dj,ij,ijt,ijk,dtk->dijtk", *parts, optimize=True)


def test_rates_and_their_sums_follow_the_formula(fitted):
    model, days = fitted.model, fitted.scores_on(slice(3))
    expected, rows = dense(model, days).sum(axis=4), slice(5, 9)
    assert_allclose(model.on_rows(rows).expand(days, rows, np.float32), expected[:, rows], 1e-4)
    left, right = (np.random.default_rng(k).random((k, NODES), "f4") for k in (2, 3))
    for ends in ((left, right), (None, right), (left, None)):
        a, b = (np.eye(NODES) if end is None else end for end in ends)
        summed = np.einsum("ai,bj,dijt->dabt", a, b, expected, optimize=True)
        assert_allclose(model.sums(days, WHOLE.rows, *ends), summed, 1e-4)


def test_a_sweep_shares_each_count_in_proportion_to_the_components(fitted):
    model, days, values = fitted.model, fitted.scores_on(slice(3)), counts.drawn(counts.rates())
    cells, parts = Cells.of_dense(values.values[:3], WHOLE), dense(model, days)
    parts *= (values.values[:3] / parts.sum(axis=4))[..., None]
    split = model.shares.split_cells(cells, cells.values, days.volumes)[1]
    assert_allclose(split.times, parts.sum(axis=(1, 2)), 1e-4, 1e-6)
    for found, axes in zip(model.shares.by_node(split), ((0, 2, 3), (0, 1, 3)), strict=True):
        assert_allclose(found, parts.sum(axis=axes), 1e-4, 1e-6)


@pytest.mark.parametrize(("lost", "rtol"), [("slots", 1e-4), ("a node", 0.1)])
def test_exposures_are_sums_over_the_observed_cells(fitted, lost, rtol):
    days = Days(fitted.scores.volumes[:3], np.ones((3, NODES), "f4"))
    block, network = np.zeros((3, NODES, NODES, 12)), fitted.model.network
    block[1, ..., 4:] = np.nan
    if lost == "a node":
        block[0, 2, :, :6] = block[0, :, 2, :6] = np.nan
    cells, parts = Cells.of_dense(block, WHOLE), dense(fitted.model, days, timetable=False)
    parts[np.isnan(block)], seen = 0, Seen(cells.sending, cells.receiving)
    out, into = network.weights(days, seen)
    found = network.of_volumes(days, seen, out) * days.volumes
    assert_allclose(found.sum(axis=2), parts.sum(axis=(1, 2, 4)), rtol)
    at_nodes = parts.sum(axis=(2, 3, 4)) + parts.sum(axis=(1, 3, 4))
    assert_allclose(network.of_nodes(days, seen, out, into), at_nodes, rtol)


@pytest.mark.parametrize(("clumping", "spread"), [(0.0, 0.0), (0.8, 0.0), (0.0, 0.3)])
def test_the_scatter_of_counts_is_found_without_their_zeros(clumping, spread):
    rng = np.random.default_rng(0)
    means = rng.lognormal(0, 1.5, 20_000)
    scale = clumping + spread * means + 1e-9
    drawn = rng.poisson(rng.gamma(means / scale, scale))
    assert_allclose(
        learn_scatter(drawn[drawn > 0], means[drawn > 0]), (clumping, spread), 0.1, 0.05
    )

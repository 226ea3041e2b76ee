import numpy as np
import pytest
from numpy.testing import assert_allclose

import fenxr
from fenxr.numerics.tensor import Tucker
from tests import dense
from tests.planted import DIMS, assert_close, fit, planted


def one_way():
    flows = planted(noise=0, missing=0)
    return flows - flows.values.swapaxes(1, 2)


def hide(flows, fraction=0.4):
    return flows.where(np.random.default_rng(1).random(flows.shape) >= fraction)


def test_noiseless_flows_are_completed_exactly():
    model = fit(planted(noise=0, missing=0.4), smoothing=0, tol=1e-13)
    assert_close(model.reconstruct(), planted(noise=0, missing=0), 1e-7)


def test_purely_antisymmetric_flow_is_recovered():
    assert_close(fit(hide(one_way()), smoothing=0, tol=1e-13).reconstruct(), one_way(), 1e-7)


def test_a_hub_that_only_receives_does_not_lead_the_start_astray():
    flows = planted().drop_sel(origin="a")
    assert abs(fit(flows, max_iter=100).reconstruct() - flows).mean() < 0.05


@pytest.mark.parametrize("gap", [[5], [3, 4, 5, 6, 7, 8]], ids=["one slot", "long gap"])
@pytest.mark.parametrize("smoothing", [0, 0.1, 100])
def test_never_observed_slots_lie_on_a_line_between_their_neighbours(gap, smoothing):
    flows, truth = planted(), planted(noise=0, missing=0)
    model = fit(flows.where(~flows.time.isin(gap)), smoothing=smoothing)
    fitted = model.reconstruct()
    assert_close(fitted.sel(time=gap), fitted.drop_sel(time=gap).interp(time=gap))
    assert (fitted - truth).drop_sel(time=gap).std() < 0.1 * truth.std()
    assert_allclose(model.curves.values.T @ model.curves.values, np.eye(3), atol=1e-12)


def test_never_observed_slots_at_the_ends_hold_the_nearest_value():
    flows = planted()
    fitted = fit(flows.where(flows.time > 1)).reconstruct()
    assert_allclose(fitted.sel(time=0), fitted.sel(time=2), atol=1e-10)


@pytest.mark.parametrize("smoothing", [0, 0.1, 1e4, [500, 0, 5]], ids=str)
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_objective_never_rises(smoothing, dtype):
    model = fit(planted(noise=1, missing=0.6).astype(dtype), smoothing=smoothing, tol=1e-10)
    assert (np.diff(model.history.objective) <= 0).all()


@pytest.mark.parametrize("alphas", [[5, 5, 5], [1, 50, 10]], ids=str)
def test_history_ends_at_the_objective_of_the_published_factors(alphas):
    flows = planted()
    model = fit(flows, smoothing=alphas)
    core, curves = model.core.transpose("day", ...).values, model.curves.values
    errors = dense.tensor(Tucker(core, model.membership.values, curves)) - flows.values
    penalty = (np.diff(curves, axis=0) ** 2).sum(axis=0) @ alphas
    assert model.history.objective[-1] == pytest.approx((np.nansum(errors**2) + penalty) / 2)


def test_more_smoothing_gives_smoother_curves():
    curves = [fit(planted(noise=1), smoothing=alpha).curves for alpha in (0, 30, 1000)]
    assert (np.diff([(c.diff("time") ** 2).sum() for c in curves]) < 0).all()


@pytest.mark.parametrize(("city", "days"), [("taxi", 14), ("bengaluru", 3)])
def test_a_tight_tolerance_reaches_a_stationary_point_on_real_flows(request, city, days):
    seen = hide(request.getfixturevalue(city)[-days:].astype(float))
    model = fit(seen, 8, 5, tol=1e-13)
    assert model.converged
    assert model.history.gradient_norm[-1] < 1e-5 * np.sqrt((seen**2).sum())


def test_totals_of_new_real_days_are_unbiased(taxi):
    model, new = fit(taxi.isel(day=slice(14)), 10, 6), taxi.isel(day=slice(14, 28))
    totals = model.impute(hide(new)).sum(DIMS[1:]) / new.sum(DIMS[1:])
    assert_allclose(totals, 1, atol=0.015)
    shrinkage = model.reconstruct(hide(new)).sum() / model.reconstruct(new).sum()
    assert shrinkage == pytest.approx(1, abs=0.005)


def test_a_new_day_gets_its_masked_least_squares_core():
    flows = planted(days=5, missing=0.4)
    model, day = fit(flows[:4]), flows[4]
    nodes, seen = model.membership.values, day.notnull().values.ravel()
    design = np.kron(np.kron(nodes, nodes), model.curves.values)[seen]
    expected = np.linalg.lstsq(design, day.values.ravel()[seen])[0]
    assert_allclose(model.transform(day).core.values.ravel(), expected, atol=1e-6)


@pytest.mark.parametrize(
    ("noise", "missing", "printed"),
    [
        *zip([0.1] * 4, (0.4, 0.3, 0.2, 0.1), (0.099, 0.095, 0.094, 0.092), strict=True),
        *zip([0.2] * 4, (0.4, 0.3, 0.2, 0.1), (0.397, 0.381, 0.375, 0.369), strict=True),
    ],
)
def test_the_papers_small_study_is_met(noise, missing, printed):
    errors = []
    for seed in range(8):
        data = fenxr.simulate(noise=noise, missing=missing, seed=seed)
        errors.append(((fit(data.flows, 3, 8).reconstruct() - data.noisy) ** 2).mean())
    assert np.mean(errors) == pytest.approx(printed / 10, rel=0.04)


@pytest.mark.parametrize(("noise", "printed", "digits"), [(0.1, 0.0010, 4), (0.2, 0.004, 3)])
def test_the_papers_large_study_is_met_to_its_printed_digits(noise, printed, digits):
    data = fenxr.simulate(50, 100, 15, 25, noise=noise, missing=0.4)
    error = float(((fit(data.flows, 15, 25).reconstruct() - data.noisy) ** 2).mean())
    assert round(error / 10, digits) == printed


class TestShosvd:
    def rebuilt(self, found):
        core = found.core.transpose("day", ...).values
        return dense.tensor(Tucker(core, found.membership.values, found.curves.values))

    def test_it_equals_the_dense_one(self):
        flows = planted(noise=1, missing=0)
        expected = dense.tensor(dense.shosvd(flows.values, 2, 3))
        assert_allclose(self.rebuilt(flows.fen.shosvd(2, 3)), expected, atol=1e-10)

    def test_it_keeps_the_one_way_flow_that_the_printed_rule_loses(self):
        flows = one_way()
        assert_allclose(self.rebuilt(flows.fen.shosvd(2, 3)), flows, atol=1e-10)
        assert not np.allclose(self.rebuilt(flows.fen.shosvd(2, 3, rule="paper")), flows, atol=0.1)

    def test_both_rules_agree_on_symmetric_flow(self):
        flows = planted(missing=0)
        flows = flows + flows.values.swapaxes(1, 2)
        assert_close(flows.fen.shosvd(2, 3, rule="paper"), flows.fen.shosvd(2, 3))

    def test_gaps_do_not_shrink_it(self):
        found = self.rebuilt(planted(missing=0.4).fen.shosvd(2, 3))
        assert found.sum() == pytest.approx(float(planted(missing=0).sum()), rel=0.08)

    def test_chunks_and_names_do_not_change_it(self):
        other = planted().rename(origin="src").T.chunk(time=5, day=3)
        assert_close(other.fen.shosvd(2, 3, dims={"origin": "src"}), planted().fen.shosvd(2, 3))

    @pytest.mark.parametrize(
        ("ranks", "rule", "message"),
        [((8, 3), "gram", "7 nodes"), ((2, "auto"), "gram", "n_basis"), ((2, 3), "svd", "rule")],
    )
    def test_a_bad_argument_is_named(self, ranks, rule, message):
        with pytest.raises(ValueError, match=message):
            planted().fen.shosvd(*ranks, rule=rule)


def test_only_the_default_tolerance_leaves_out_a_step_and_that_step_gains_less():
    flows = planted(days=40, noise=0.5, missing=0.05)
    ours, asked = (fit(flows, smoothing=0, tol=tol).history["objective"] for tol in (None, 1e-6))
    assert len(ours) == len(asked) - 1
    assert ours[-1] < asked[-1] * (1 + 1e-6)


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_flows_whose_squares_float32_cannot_hold_get_the_same_fit(scale):
    found, expected = (fit(x * planted(), smoothing=0).reconstruct() / x for x in (scale, 1))
    assert_close(found, expected, 1e-5)

import inspect

import numpy as np
import pytest

import fenxr
from fenxr.model import fitting, shosvd
from tests.planted import assert_same_fit, fit, planted


def test_the_accessor_forwards_every_argument_of_fit(monkeypatch):
    flows, signature = planted(), inspect.signature(fenxr.fit)
    options = {name: object() for name in list(signature.parameters)[1:]}
    monkeypatch.setattr(fitting, "fit", lambda *args, **named: signature.bind(*args, **named))
    received = flows.fen.fit(**options).arguments
    assert received.pop("flows") is flows
    assert received == options
    assert flows.fen.fit(2, 3).args[1:] == (2, 3)


def test_the_accessor_forwards_every_argument_of_shosvd(monkeypatch):
    flows, signature = planted(), inspect.signature(shosvd.shosvd)
    options = {name: object() for name in list(signature.parameters)[1:]}
    monkeypatch.setattr(shosvd, "shosvd", lambda *args, **named: signature.bind(*args, **named))
    received = flows.fen.shosvd(**options).arguments
    assert received.pop("flows") is flows
    assert received == options


def test_a_model_tells_what_it_was_asked_for():
    model = fit(planted(), smoothing=np.array([3, 1, 2]))
    assert (model.n_communities, model.n_basis, model.n_patterns) == (2, 3, 0)
    assert (model.smoothing, model.plain, model.selection) == ((3, 1, 2), True, None)
    assert (model.converged, model.stop_reason) == (True, "tol")


def test_one_alpha_for_each_curve_sets_their_number():
    assert fit(planted(), n_basis="auto", smoothing=[1, 1, 2]).n_basis == 3


def test_running_out_of_iterations_warns_and_is_recorded():
    with pytest.warns(fenxr.ConvergenceWarning, match="max_iter=2"):
        model = fit(planted(), max_iter=2)
    assert (model.converged, model.stop_reason) == (False, "max_iter")
    assert model.history.sizes == {"iteration": 2}


def test_a_smaller_tolerance_iterates_longer():
    loose, tight = (fit(planted(), tol=tol).history for tol in (1e-2, 1e-10))
    assert loose.iteration.size < tight.iteration.size
    assert loose.objective[-1] > tight.objective[-1]


def test_a_tolerance_of_zero_stops_at_the_limit_of_precision():
    assert fit(planted(), tol=0).converged


def test_the_callback_sees_each_row_of_the_history():
    rows = []
    history = fit(planted(), callback=rows.append).history
    assert rows == history.to_dataframe().reset_index().to_dict("records")
    assert (history.passes.diff("iteration") >= 1).all()


@pytest.mark.parametrize("truth", [bool, np.bool_])
def test_the_callback_can_stop_the_fit(truth):
    model = fit(planted(), callback=lambda row: truth(row["iteration"] == 2))
    assert (model.stop_reason, model.history.iteration.size) == ("callback", 2)


def test_in_a_pipe_progress_is_shown_only_when_asked_for(capsys):
    fit(planted())
    assert capsys.readouterr() == ("", "")
    fit(planted(), progress=True)
    assert "passes" in capsys.readouterr().err


def test_the_same_call_gives_the_same_bits():
    assert_same_fit(fit(planted(), seed=3), fit(planted(), seed=3), atol=0)


def test_a_model_of_other_days_is_a_better_start():
    flows = planted(days=8, missing=0.6)
    cold, warm = fit(flows[4:]).history, fit(flows[4:], init=fit(flows[:4])).history
    assert warm.objective[0] < cold.objective[0]
    assert warm.objective[-1] == pytest.approx(float(cold.objective[-1]), rel=1e-4)


def test_init_may_have_other_ranks_and_fewer_nodes():
    smaller = fit(planted()[:, 4::-1, :5], 1, 2)
    found = fit(planted(), init=smaller).history.objective[-1]
    assert found == pytest.approx(float(fit(planted()).history.objective[-1]), rel=1e-4)


def test_absent_edges_stay_out_of_the_fit_and_are_never_filled():
    flows = planted()
    loops = flows.origin == flows.destination
    model = fit(flows.where(~loops, 1e6), absent="diagonal")
    assert_same_fit(model, fit(flows.where(~loops)))
    assert (model.impute(flows.where(~loops)).isnull() == loops).all()


def test_the_repr_summarises_the_fit():
    model = fit(planted())
    for text in (repr(model), model._repr_html_()):
        for part in ("trips", "7 nodes, 12 time slots, 4 days", "2 communities", "converged (tol)"):
            assert part in text


def test_the_notebook_repr_escapes_names():
    tag = "<i>x</i>"
    nodes = [f"{tag}{number}" for number in range(7)]
    flows = planted().assign_coords(origin=nodes, destination=nodes).rename(tag)
    flows = flows.assign_coords({f"origin_{tag}": ("origin", nodes)}).rename(time=f"{tag}t")
    flows[f"{tag}t"].attrs[tag] = tag
    page = fit(flows, dims={"time": f"{tag}t"})._repr_html_()
    assert tag not in page
    assert "&lt;i&gt;x" in page

import numpy as np
import pandas as pd
import pytest

import fenxr
from fenxr.families.choices import Trial
from tests import city


@pytest.fixture(scope="module")
def seen():
    return city.seen().isel(origin=slice(8), destination=slice(8))


@pytest.fixture(scope="module")
def model(seen):
    return seen.fen.fit()


@pytest.mark.slow
def test_select_gives_the_table_that_the_fit_keeps(model, seen):
    pd.testing.assert_frame_equal(fenxr.select(seen), model.selection)


def test_the_model_has_the_values_of_the_one_chosen_trial(model):
    chosen = model.selection[model.selection.chosen]
    for name in ("n_communities", "n_basis", "smoothing", "n_patterns"):
        assert chosen[name].item() == pytest.approx(getattr(model, name))
    assert chosen.error.item() < 1.05 * model.selection.error.min()


def test_a_fit_with_no_arguments_beats_the_weekday_average(model, seen):
    truth = city.truth().reindex_like(seen)
    average = city.rmse(city.weekday_average(seen, seen.day), truth, seen.isnull())
    assert city.rmse(model.impute(seen), truth, seen.isnull()) < 0.95 * average


@pytest.mark.parametrize(
    ("name", "value"), [("n_communities", 3), ("n_basis", 4), ("smoothing", 2.0), ("n_patterns", 2)]
)
def test_what_the_user_fixes_is_fixed_in_every_trial(seen, name, value):
    table = fenxr.select(seen.isel(day=slice(2), time=slice(3, 9)), **{name: value})
    assert len(table) > 1
    assert (table[name] == value).all()


def test_a_gain_on_one_entry_alone_does_not_win():
    def trial(squares):
        return Trial(None, None, None, np.sqrt(squares.mean()), squares)

    even = np.ones(100)
    assert not trial(even).beats(trial(np.append(even[1:], 1e4)))
    assert trial(even).beats(trial(1.1 * even))

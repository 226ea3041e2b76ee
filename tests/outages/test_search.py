import numpy as np
import pandas as pd
import pytest
import sparse

import fenxr

ALL = slice(None)


def spans(flows, **options):
    table = fenxr.find_outages(flows, **options)
    assert list(table) == ["node", "start", "end", "expected"]
    return [(node, str(start)[5:13], str(end)[5:13]) for node, start, end, _ in table.to_numpy()]


def scaled(factor, days, node=None, slots=ALL):
    def change(rates):
        ends = [(ALL, ALL)] if node is None else [(node, ALL), (ALL, node)]
        for end in ends:
            rates[(days, *end, slots)] *= factor

    return change


@pytest.mark.parametrize("ends", [[(2, ALL)], [(ALL, 2)], [(2, ALL), (ALL, 2)]])
def test_dead_gates_are_found_with_the_trips_expected(network, ends):
    flows = network()
    for end in ends:
        flows[(9, *end, slice(8, 12))] = 0
    assert spans(flows) == [("s2", "03-12 08", "03-12 12")]
    assert fenxr.find_outages(flows).expected.item() == pytest.approx(96 * len(ends), rel=0.25)


def test_a_lost_file_is_one_row_across_midnight(network):
    flows = network()
    flows[9, :, :, 18:] = flows[10, :, :, :9] = 0
    assert spans(flows) == [(None, "03-12 18", "03-13 09")]
    assert fenxr.find_outages(flows).expected.item() == pytest.approx(7 * 36 * 4, rel=0.1)


def test_two_outages_a_week_apart_are_no_weekly_closure(network):
    flows = network(14, 4, 30)
    for day, hours in ((2, slice(9, 13)), (9, slice(8, 12))):
        flows[day, 2, :, hours] = flows[day, :, 2, hours] = 0
    found = fenxr.find_outages(flows)
    assert (found.start.dt.hour.tolist(), found.end.dt.hour.tolist()) == ([9, 8], [13, 12])


def test_a_trickle_is_an_outage(network):
    flows = network(rate=20, change=scaled(0.02, 9, 1, slice(8, 14)))
    assert spans(flows) == [("s1", "03-12 08", "03-12 14")]


@pytest.mark.parametrize(("node", "rate"), [(None, 4), (3, 4), (3, 0.03)])
def test_a_month_in_six_weeks_does_not_hide(network, node, rate):
    table = fenxr.find_outages(network(42, rate=rate, change=scaled(0, slice(7, 37), node)))
    assert table.node.tolist() == [node and "s3"]
    assert abs(table.start.item() - pd.Timestamp("2025-03-10 06:00")) <= pd.Timedelta("20h")
    assert abs(table.end.item() - pd.Timestamp("2025-04-08 22:00")) <= pd.Timedelta("20h")


def test_an_outage_that_has_not_ended_is_listed(network):
    flows = network(change=scaled(0, slice(26, None), 0))
    assert spans(flows) == [("s0", "03-29 06", "03-30 22")]


def sunday_hours_on_a_holiday(rates):
    rates[6::7, ..., :10] = rates[16, ..., :10] = 0
    rates[6::7, ..., 15:] *= 3
    rates[16, ..., 15:] *= 3


def one_late_crowd(rates):
    rates[12, 0, :, 23] = 500


ORDINARY = {
    "a quiet node": scaled(0.002, ALL, 4),
    "a quiet holiday": scaled(0.12, 16),
    "a holiday with Sunday's hours": sunday_hours_on_a_holiday,
    "a node closed on Tuesdays": scaled(0, slice(1, None, 7), 2),
    "a network closed on Sundays": scaled(0, slice(6, None, 7)),
    "a node that opens": scaled(0, slice(0, 11), 5),
    "a node that opens after trial runs": scaled(0.01, slice(0, 11), 5),
    "a network that opens": scaled(0, slice(0, 9)),
    "longer hours": scaled(0, slice(0, 9), None, slice(20, 22)),
    "one late crowd": one_late_crowd,
}


@pytest.mark.parametrize("case", ORDINARY)
def test_ordinary_zeros_are_no_outages(network, case):
    assert spans(network(change=ORDINARY[case])) == []


def test_a_holiday_without_service_is_no_outage_once_it_is_named(network):
    flows = network(change=scaled(0, 16))
    assert spans(flows) == [(None, "03-19 06", "03-19 22")]
    assert spans(flows, holidays=["2025-03-19"]) == []


@pytest.mark.parametrize("sizes", [(28, 6, 1, 24), (28, 6, 1, 1), (28, 1, 1, 24)])
def test_scatter_is_learned(network, sizes):
    def scatter(rates):
        rates *= np.random.default_rng(1).gamma(1.5, 1 / 1.5, sizes)

    assert spans(network(rate=10, change=scatter)) == []


def test_gaps_that_are_marked_are_no_outages(network):
    flows = network().astype(float)
    flows[3, 1] = flows[5, :, :, 9:15] = np.nan
    flows[9, 2, :, 8:12] = 0
    assert spans(fenxr.holdout(flows, 0.3)) == [("s2", "03-12 08", "03-12 12")]


def test_every_form_of_the_flows_gives_one_table(network):
    flows = network()
    flows[9, 2, :, 8:12] = flows[20, :, :, 7] = flows[4, :, 1] = 0
    observed = np.ones((28, 6), bool)
    observed[4, 1] = False
    flows = flows.assign_coords(observed=(("day", "destination"), observed))
    expected = fenxr.find_outages(flows)
    assert expected.node.tolist() == ["s2", None]
    cells = flows.copy(data=sparse.COO.from_numpy(flows.to_numpy()))
    for form in (flows.chunk(day=5), cells, flows[::-1, :, ::-1].T):
        pd.testing.assert_frame_equal(fenxr.find_outages(form), expected, rtol=1e-4)


def test_numbered_days_and_hours_give_durations(network):
    flows = network().assign_coords(day=range(28), time=range(24))
    flows[9, :, :, 8:12] = 0
    assert fenxr.find_outages(flows).start.item() == pd.Timedelta(days=9, hours=8)


def test_one_day_has_nothing_to_be_judged_by(network):
    assert spans(network()[0]) == []


def test_negative_flows_are_refused(network):
    with pytest.raises(ValueError, match="negative values"):
        fenxr.find_outages(network() - 1)

"""The priors' strengths, learned from the trips or the entries that are held out."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from fenxr.families.choices import Trial
from fenxr.families.counts.days import Strengths
from fenxr.families.counts.exposure import unit_rates
from fenxr.families.counts.fitting import Start, all_exposures, finished
from fenxr.families.counts.learning import Learner, Learning, Sweep
from fenxr.families.counts.timetable import count_slots
from fenxr.families.protocol import Bench
from fenxr.numerics.cells import Cells
from fenxr.numerics.passes import Array
from fenxr.progress.stages import current

_COMPONENTS = 16
_COMMUNITIES, _CURVES = 8, 8
#: The sweeps before each round of tuning, and after the last.
_SWEEPS = (10, 8, 6)
_LAST = ("habit", "timetable")
# A change must gain this many nats a trip, and one in all, or it is taken for chance.
_GAIN = 2e-5
# Priors that no data can move leave each edge's mean, times the network's curve for the weekday.
_FIRM = Strengths(**dict.fromkeys(Strengths._fields, 1e9))._replace(width=0.1, fine=0.1, reach=1.0)


def search_counts(bench: Bench) -> Trial:
    """Return the better of the full model and an average."""
    problem, (train, held) = bench.problem, bench.as_cells()
    learner = Learner(problem, train)
    ends = held.where[1:3].astype(np.int32)
    trips = learner.trips.toarray()[*ends] + 0.5 if bench.kept == 1 else 1.0

    def expected(state: Learning, found: Sweep) -> Array:
        """Return the held cells' rates. Thinned trips are judged given their edges' totals."""
        exposure = learner.exposure(state.days, found.split.times.sum(axis=(0, 1)), found, *ends)
        return trips * unit_rates(held, state.shares, state.days, held.values)[0] / exposure

    def likelihood(rates: Array, counts: Array) -> float:
        return float(counts @ np.log(rates + 1e-30, dtype=float) - (bench.kept == 1) * rates.sum())

    days, nodes, _, slots = train.shape
    rank = min(_COMPONENTS, nodes**2, days * slots)
    state, a = learner.start(rank), Strengths()
    # The judging at the end takes about as long as a round.
    (shown := current()).begin(shown.name, len(_SWEEPS) + 1, "about")
    for round_, sweeps in enumerate(_SWEEPS, 1):
        for _ in range(sweeps):
            state = learner.step(state, a)
        found = learner.sweep(state)
        if round_ < len(_SWEEPS):

            def fit(tried: Strengths, state: Learning = state, found: Sweep = found) -> float:
                return likelihood(expected(learner.update(state, found, tried), found), held.values)

            a = _tuned(a, [name for name in a._fields if name not in _LAST], fit, held)
        shown.advance()

    def judge(state: Learning, found: Sweep, a: Strengths, totals: Array | None) -> Trial:
        counted = count_slots(train, state.shares, state.days)
        busy = state.shares.find(held.keys(1, 2))
        at, rates = (busy[busy >= 0], held.where[3, busy >= 0]), expected(state, found)[busy >= 0]

        def fit(tried: Strengths) -> float:
            factors = counted.timetable(problem.times, tried)[at]
            return likelihood(rates * factors, held.values[busy >= 0])

        a = _tuned(a._replace(habit=8.0, timetable=8.0), _LAST[::-1] * 2, fit, held)
        model, scores = finished(learner, state, found, counted, a, totals)
        sizes = min(nodes, _COMMUNITIES), min(slots, _CURVES)
        ranks = problem.wanted.ranks(*sizes, 0.0, state.curves.shape[2])
        start = Start(ranks, a, *state.shares[:2], state.curves)
        return bench.judge(start, replace(model, rates=model.rates / bench.kept), scores)

    best = judge(state, found, a, None)
    totals = best.model.rates * bench.kept * all_exposures(learner, state, found)
    state = learner.step(learner.step(learner.start(1), _FIRM), _FIRM)
    average = judge(state, learner.sweep(state), _FIRM, totals)
    return average if average.error < best.error and rank > 1 else best


def _tuned(
    a: Strengths, names: Iterable[str], fit: Callable[[Strengths], float], held: Cells
) -> Strengths:
    """Scale one strength at a time, up or down, while the held-out trips become more likely."""
    best, enough = fit(a), max(_GAIN * float(held.values.sum()), 1.0)
    for name in names:
        factor, before = 2.0 if name in ("width", "reach") else 3.0, best
        for step in (factor, 1 / factor):
            for _ in range(4):
                tried = a._replace(**{name: getattr(a, name) * step})
                if not (value := fit(tried)) > best + enough:
                    break
                a, best = tried, value
            if best > before:
                break
    return a

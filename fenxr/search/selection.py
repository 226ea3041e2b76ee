"""Choosing a family, its ranks and its smoothing by held-out error."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import cast

import numpy as np

from fenxr.execution.abreast import Job, jobs
from fenxr.execution.cluster import cluster_threads
from fenxr.execution.tiles import Tiles
from fenxr.families.choices import Trial
from fenxr.families.fitted import Choice, Search
from fenxr.families.protocol import Family
from fenxr.progress.stages import stage
from fenxr.search.bench import Trials
from fenxr.search.lane import Lane
from fenxr.store.checkpoint import Checkpoint

Leader = tuple[Lane, Trial] | None
# Further ahead than this, a search seldom goes as foreseen.
_WIDEST = 4


def choose(
    trials: Trials, families: list[Family], checkpoint: Checkpoint, tick: Callable[[], None]
) -> Choice:
    """On a cluster the families search side by side, and are compared in their order."""
    data = cast(Tiles, trials.problem.data)
    threads = cluster_threads() if data.lazy else 0
    # A pass has a task for each tile, and leaves them idle about half of the time.
    width = min(max(2 * threads // len(data.spans), 1), _WIDEST)
    lanes: list[Lane] = []
    with jobs() as leaders:
        for family in families:
            before = leaders[-1] if leaders else None
            rival = partial(_trial_of, before) if before else None
            lanes.append(lane := Lane(trials, family, rival, width, checkpoint, tick))
            leaders.append(job := Job(partial(_leader, lane, before)))
            if threads > 1:
                job.start()
            else:
                job.result()
        winner, best = leaders[-1].result()
    tried = [(lane, row, error) for lane in lanes for row, error in lane.errors.items()]
    owners, rows, errors = zip(*tried, strict=True)
    chosen = list(zip(owners, rows, strict=True)).index((winner, best.ranks.row))
    names = " ".join(lane.family.name for lane in owners)
    record = np.array(rows), np.array(errors), chosen, trials.average_error, names, trials.measure
    calibration = trials.calibrate(best.model)
    noise = best.model.noise_at(calibration.values)
    return Choice(winner.family.name, best.start, calibration, Search(*record), noise)


def _leader(lane: Lane, before: Job[Leader] | None) -> Leader:
    """Return the best of a family and those before it."""
    with stage(lane.family.name):
        trial = lane.search()
    leader = before.result() if before else None
    if trial and (leader is None or lane.family.wins(lane, trial, leader[1])):
        return lane, trial
    return leader


def _trial_of(job: Job[Leader]) -> Trial | None:
    return leader[1] if (leader := job.result()) else None

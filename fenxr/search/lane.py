"""One family's search: what it tried, what a cluster tries ahead, and what a checkpoint keeps."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from itertools import islice
from typing import Any

import numpy as np

from fenxr.execution.abreast import Job, jobs
from fenxr.families.choices import Ranks, Trial
from fenxr.families.fitted import Stage
from fenxr.families.protocol import Family, Model, Scores
from fenxr.search.bench import Trials
from fenxr.store.checkpoint import Checkpoint


class Lane:
    """The `Bench` of a family, which tries up to `width` candidates at a time.

    Only those that the search asks for are recorded, so the width never changes the result.
    """

    def __init__(
        self,
        trials: Trials,
        family: Family,
        rival: Callable[[], Trial | None] | None,
        width: int,
        checkpoint: Checkpoint,
        tick: Callable[[], None],
    ) -> None:
        self.family, self.is_first, self.rival = family, rival is None, rival or (lambda: None)
        self.problem, self.test, self.kept = trials.problem, trials.test, trials.kept
        self.as_cells, self.is_small = trials.as_cells, trials.is_small
        self.average_error = trials.average_error
        self.errors: dict[tuple, float] = {}
        self._trials, self._width, self._checkpoint, self._tick = trials, width, checkpoint, tick
        self._ahead: dict[Hashable, Job[Trial]] = {}
        self._begun: list[Job] = []

    def search(self) -> Trial | None:
        with jobs() as self._begun:
            return self.stage("", lambda: (self.family.search(self), None))[0]

    def has_tried(self, ranks: Ranks) -> bool:
        return ranks.row in self.errors

    def judge(self, start: Any, model: Model, scores: Scores = None) -> Trial:
        return self._recorded(self._trials.judge(start, model, scores))

    def attempt(self, candidates: Mapping[Hashable, Callable[[], tuple]]) -> Trial:
        first, *_ = soon = list(islice(candidates, self._width))
        for key in self._ahead.keys() - soon:
            self._ahead.pop(key).drop()
        for key in [key for key in soon if key not in self._ahead]:
            self._ahead[key] = job = self._job(candidates[key])
            if key != first:
                self._begun[:] = [*(other for other in self._begun if other.is_running), job]
                job.start()
        return self._recorded(self._ahead.pop(first).result())

    def stage(self, name: str, work: Callable[[], tuple[Any, Any]]) -> tuple[Any, Any]:
        """The stage without a name is the whole search, and takes the place of the others."""
        family, key = self.family.name, f"search {self.family.name} {name}"
        if (stage := self._checkpoint.get(f"{key}/trial", Stage, family)) is not None:
            rows = ((int(s), int(k), alpha, int(n)) for s, k, alpha, n in stage.rows.tolist())
            self.errors = dict(zip(rows, stage.errors.tolist(), strict=True))
            return Trial(*stage[:5]), self._checkpoint.get(f"{key}/state", "state", family)
        trial, state = work()
        if trial is not None:
            record = np.array(list(self.errors)), np.array(list(self.errors.values()))
            parts = {f"{key}/trial": Stage._make((*trial, *record)), f"{key}/state": state}
            kept = {part: value for part, value in parts.items() if value is not None}
            self._checkpoint.put(family, None if name else key, **kept)
        return trial, state

    def _job(self, candidate: Callable[[], tuple]) -> Job[Trial]:
        return Job(lambda: self._trials.judge(*candidate()))

    def _recorded(self, trial: Trial) -> Trial:
        self.errors[trial.ranks.row] = trial.error
        self._tick()
        return trial

"""The outer loop of a fit: its history, progress, callback and checkpoint."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fenxr.execution.tiled import Meter
from fenxr.families.fitted import History
from fenxr.families.protocol import Solver
from fenxr.numerics.iteration import Progress, iterations_left, stop_reason
from fenxr.progress.stages import Stage, paused
from fenxr.store.checkpoint import Checkpoint

Callback = Callable[[dict[str, float]], object]


@dataclass
class Monitor:
    meter: Meter
    shown: Stage
    checkpoint: Checkpoint
    callback: Callback | None = None
    max_iter: int = 500
    tol: float | None = None

    def stage(self, name: str) -> None:
        self.shown.begin(name)

    def tick(self, step: str = "trial", earlier: int = 0) -> None:
        self.shown.advance()
        self.shown.note = f"{step} {earlier + self.shown.done:.0f}, {self.meter.passes:.0f} passes"

    def done(self) -> None:
        """Set the line that stays behind if progress was asked for."""
        self.shown.name, self.shown.note = "done", f"{self.meter.passes:.0f} passes"

    def run(self, family: str, solver: Solver) -> tuple[Any, History, str]:
        """Iterate from the checkpoint, or else from the solver's start."""
        self.stage("starting the fit")
        tol = solver.tolerance if self.tol is None else self.tol
        state = self.checkpoint.get("state", "state", family)
        history = self.checkpoint.get("history", History, family)
        if state is None or history is None:
            state, history, reason = solver.start(), History(*np.zeros((3, 0))), None
        else:
            self.meter.passes = float(history.passes[-1])
            reason = self._reason(state.progress, len(history.passes), tol)
        earlier, changes = len(history.passes), []
        self.stage("fitting")  # The start says nothing of how long an iteration takes.
        while reason is None:
            state = solver.step(state)
            row = state.progress.objective, state.progress.gradient_norm, self.meter.passes
            history = History._make(map(np.append, history, row))
            self.checkpoint.put(family, state=state, history=history)
            self.tick("iteration", earlier)
            changes.append(state.progress.change)
            self._project(changes, tol, self.max_iter - len(history.passes))
            record = {
                "iteration": len(history.passes),
                **dict(zip(History._fields, row, strict=True)),
            }
            answer = self._call_back(record)
            asked_to_stop = answer is True or answer is np.True_
            reason = self._reason(state.progress, len(history.passes), tol)
            reason = reason or ("callback" if asked_to_stop else None)
        self.stage("finishing the fit")
        return state, history, reason

    def _reason(self, progress: Progress, iteration: int, tol: float) -> str | None:
        """The user's `tol` is met by a step that was taken, and ours by one that is foreseen."""
        if self.tol is None and progress.foreseen is not None:
            progress = progress._replace(change=min(progress.change, progress.foreseen))
        return stop_reason(progress, iteration, self.max_iter, tol)

    def _project(self, changes: list[float], tol: float, most: int) -> None:
        if self.shown.display:
            left = iterations_left(changes, tol)
            self.shown.hedge = "about" if left < most else "at most"
            self.shown.total = len(changes) + min(left, most)

    def _call_back(self, record: dict[str, float]) -> object:
        if self.callback is None:
            return None
        with paused():  # It may print.
            return self.callback(record)

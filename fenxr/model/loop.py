"""The outer loop of a fit: its history, progress bar, callback and checkpoint."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass
from threading import RLock
from typing import Any

import numpy as np
from tqdm import tqdm

from fenxr.execution.tiles import Meter
from fenxr.families.fitted import History
from fenxr.families.protocol import Solver
from fenxr.numerics.iteration import stop_reason
from fenxr.store.checkpoint import Checkpoint

Callback = Callable[[dict[str, float]], object]


@dataclass
class Monitor:
    meter: Meter
    bar: tqdm
    checkpoint: Checkpoint
    callback: Callback | None = None
    max_iter: int = 500
    tol: float | None = None

    def stage(self, name: str) -> None:
        self.bar.set_description(name)

    def tick(self) -> None:
        self.bar.set_postfix(passes=f"{self.meter.passes:.0f}", refresh=False)
        self.bar.update()

    def run(self, family: str, solver: Solver) -> tuple[Any, History, str]:
        """Iterate from the checkpoint, or else from the solver's start."""
        self.stage("fitting")
        tol = solver.tolerance if self.tol is None else self.tol
        state = self.checkpoint.get("state", "state", family)
        history = self.checkpoint.get("history", History, family)
        if state is None or history is None:
            state, history, reason = solver.start(), History(*np.zeros((3, 0))), None
        else:
            self.meter.passes = float(history.passes[-1])
            reason = stop_reason(state.progress, len(history.passes), self.max_iter, tol)
        while reason is None:
            state = solver.step(state)
            row = state.progress.objective, state.progress.gradient_norm, self.meter.passes
            history = History._make(map(np.append, history, row))
            self.checkpoint.put(family, state=state, history=history)
            self.tick()
            record = {
                "iteration": len(history.passes),
                **dict(zip(History._fields, row, strict=True)),
            }
            answer = self.callback and self.callback(record)
            asked_to_stop = answer is True or answer is np.True_
            reason = stop_reason(state.progress, len(history.passes), self.max_iter, tol)
            reason = reason or ("callback" if asked_to_stop else None)
        return state, history, reason


class _Bar(tqdm):
    """tqdm's own leaves a thread running, and its lock fixes how `multiprocessing` starts."""

    monitor_interval = 0
    _lock = RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: _Bar.set_lock(RLock()))


def progress_bar(shown: bool) -> tqdm:
    form = "{desc}{n} steps [{elapsed}{postfix}]"
    return _Bar(desc="reading: ", disable=not shown, bar_format=form)

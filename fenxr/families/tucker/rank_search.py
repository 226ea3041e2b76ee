"""The search over the paper's model: its two ranks and its smoothing, each fit starting warm."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from fenxr.families.choices import MARGIN, Ranks, Trial
from fenxr.families.protocol import Bench
from fenxr.families.tucker.fitting import PaperFit, Start
from fenxr.numerics.iteration import iterate
from fenxr.numerics.passes import Array
from fenxr.numerics.shosvd import survey
from fenxr.numerics.smoothing import roughness_matrix
from fenxr.numerics.tensor import Frame

_MOST_COMMUNITIES = 64

#: From ranks and smoothing to others; whether to accept the trial; and whether to go on if so.
Move = tuple[Callable[..., tuple[int, int, float]], Callable[[Trial, Trial], bool], bool]


class RankSearch:
    """A walk downhill in held-out error. `best` is the best trial so far."""

    best: Trial

    def __init__(self, bench: Bench, max_iter: int) -> None:
        data, wanted = bench.problem.data, bench.problem.wanted
        self._bench, self._wanted, self._max_iter = bench, wanted._replace(n_patterns=0), max_iter
        self._census, self._grams = survey(data, wanted.n_communities or _MOST_COMMUNITIES)
        self._most = min(data.shape[1], _MOST_COMMUNITIES), len(self._census.seen_slots)
        # Errors that differ only by rounding must not decide.
        size = np.sqrt(self._census.energy / self._census.n_observed)
        self._rounding = 100 * np.finfo(data.dtype).eps * size
        guess = _widest_gap(self._grams.nodes), _widest_gap(self._grams.times)
        first = self._ranks(*guess, 0.0)
        self._stage("guess", lambda: self._refit(first, None))

    def grow(self) -> None:
        """Double the ranks while that pays."""
        self._stage("grow", lambda: self._pursue([(_doubled, self._gains, True)]))

    def refine(self, max_iter: int) -> None:
        """Tune one thing at a time, in ever finer steps, until nothing changes."""
        if max_iter > self._max_iter:
            self._max_iter = max_iter
            self._stage("refit", lambda: self._refit(self.best.ranks, self.best.start.frame))
        for round_ in range(4):
            before = self.best
            for fraction in (0.5, 0.15, 0.0):
                self._stage(f"{round_} walk {fraction:.0%}", partial(self._walk, fraction))
            self._stage(f"{round_} smooth", self._smooth)
            if self.best.ranks.row[:2] == before.ranks.row[:2] and round_:
                break

    def _stage(self, name: str, work: Callable[[], None]) -> None:
        def staged() -> tuple[Trial, None]:
            work()
            return self.best, None

        self.best = self._bench.stage(name, staged)[0]

    def _refit(self, ranks: Ranks, known: Frame | None) -> None:
        self.best = self._bench.judge(*self._fit(ranks, known, self._max_iter))

    def _walk(self, fraction: float) -> None:
        def move(axis: int, sign: int, s: int, k: int, alpha: float) -> tuple[int, int, float]:
            step = sign * max(round((s, k)[axis] * fraction / (1 + fraction * (sign < 0))), 1)
            return (s, k + step, alpha) if axis else (s + step, k, alpha)

        ways = (1, self._gains), (-1, self._holds)
        self._pursue(
            [(partial(move, axis, by), test, True) for axis in (1, 0) for by, test in ways]
        )

    def _smooth(self) -> None:
        """Start where the penalty is the prior that the curves suggest; leave only on evidence."""
        curves, times = self.best.start.frame.curves, self._bench.problem.times
        roughness = np.vdot(curves, roughness_matrix(times) @ curves) / curves.size
        if not self.best.error > 0 or not roughness > 0:
            return
        natural = float(f"{self.best.error**2 / roughness:.1g}")
        moves: list[Move] = [
            (lambda s, k, alpha: (s, k, natural), lambda new, old: not old.beats(new), False),
            (lambda s, k, alpha: (s, k, 0.0), Trial.beats, False),
        ]
        # The error may be flat over a wide range before it falls.
        moves += [(partial(_smoother, ratio), Trial.beats, True) for ratio in (16, 256, 4, 1 / 4)]
        self._pursue(moves)

    def _pursue(self, moves: list[Move]) -> None:
        """Try each move in turn. Most fail, so the later ones can be fitted meanwhile."""
        while moves:
            best, (_, accept, repeats) = self.best, moves[0]
            options = [self._ranks(*move(*best.ranks.row[:3])) for move, *_ in moves]
            fresh = [x for x in options if not (self._bench.has_tried(x) or self._is_too_free(x))]
            if fresh and fresh[0] is options[0]:
                args = best.start.frame, self._max_iter
                since = best.ranks.row, self._max_iter
                fits = {(x.row, since): partial(self._fit, x, *args) for x in fresh}
                trial = self._bench.attempt(fits)
                self.best = trial if accept(trial, best) else best
            moves = moves if repeats and self.best is not best else moves[1:]

    def _gains(self, new: Trial, old: Trial) -> bool:
        return new.error < old.error * (1 - MARGIN) - self._rounding

    def _holds(self, new: Trial, old: Trial) -> bool:
        return new.error < old.error * (1 + MARGIN) + self._rounding

    def _is_too_free(self, ranks: Ranks) -> bool:
        """Whether a step up would give a day's core over half as many entries as the day shows."""
        size, now = (r.n_communities**2 * r.n_basis for r in (ranks, self.best.ranks))
        return size > max(now, self._census.n_observed / len(self._census.seen_days) / 2)

    def _ranks(self, s: int, k: int, alpha: float) -> Ranks:
        s, k = (min(max(rank, 1), most) for rank, most in zip((s, k), self._most, strict=True))
        # The cores have no more than this many curves to tell apart.
        k = min(k, (self._wanted.n_communities or s) ** 2 * len(self._census.seen_days))
        return self._wanted.ranks(s, k, alpha, 0)

    def _fit(self, ranks: Ranks, known: Frame | None, max_iter: int) -> tuple:
        fit = PaperFit(self._bench.problem, self._census, Start(ranks, known), self._grams)
        model, scores, point = fit.finish(iterate(fit.step, fit.start(3), max_iter, 3e-4))
        return Start(ranks, point.frame), model, scores


def _doubled(s: int, k: int, alpha: float) -> tuple[int, int, float]:
    return 2 * s, 2 * k, alpha


def _smoother(ratio: float, s: int, k: int, alpha: float) -> tuple[int, int, float]:
    return s, k, alpha * ratio


def _widest_gap(gram: Array) -> int:
    """Return the number of eigenvalues above the largest drop, ignoring drops within the noise."""
    values = np.linalg.eigvalsh(gram)[::-1]
    floor = max(-2 * values[-1], 1e-6 * values[0])
    if len(values) < 2 or not floor > 0:
        return 1
    lifted = values.clip(min=0) + floor
    return int(np.argmax(lifted[:-1] / lifted[1:])) + 1

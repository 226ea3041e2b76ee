"""Choosing a family, its ranks and its smoothing by held-out error."""

from __future__ import annotations

import numpy as np

from fenxr.families.choices import Trial
from fenxr.families.fitted import Choice, Search
from fenxr.families.protocol import Family
from fenxr.search.bench import Trials


def choose(bench: Trials, families: list[Family]) -> Choice:
    winners: list[tuple[Family, Trial]] = []
    for family in families:
        bench.family = family.name
        rival = winners[-1][1] if winners else None
        trial = family.search(bench, rival)
        if trial and (rival is None or family.wins(bench, trial, rival)):
            winners = [(family, trial)]
    ((family, best),) = winners
    keys, errors = list(bench.errors), np.array(list(bench.errors.values()))
    chosen = keys.index((family.name, best.ranks.row))
    names, rows = zip(*keys, strict=True)
    tried = Search(
        np.array(rows), errors, chosen, bench.average_error, " ".join(names), bench.measure
    )
    calibration = bench.calibrate(best.model)
    noise = best.model.noise_at(calibration.values)
    return Choice(family.name, best.start, calibration, tried, noise)

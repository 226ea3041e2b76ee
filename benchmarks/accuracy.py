"""Held-out error of fenxr and its peers on real flows: `python -m benchmarks.accuracy`."""

from collections.abc import Iterator, Sequence

import click
import numpy as np
import xarray as xr

import fenxr
from benchmarks import data, peers
from benchmarks.cases import GAPS, Case, hidden_error, load, weekend
from benchmarks.reporting import print_machine, print_table

Rows = Iterator[Sequence[object]]

FORECAST_DAYS = 4
# Smaller counts are mostly 0, 1 or 2, where no interval can hold a set share.
LEAST_PREDICTED = 5


def peer_rows(cases: list[Case]) -> Rows:
    for case in cases:
        yield (
            case.name,
            case.gap,
            case.peer(peers.interpolation),
            case.peer(peers.average, weekend(case.truth)),
            case.peer(peers.tucker, case.settings.tucker_ranks),
            case.nuclear_norm,
            case.default,
        )


def part_rows(cases: list[Case]) -> Rows:
    for case in cases:
        if case.gap in ("random", "blackout"):
            ranks = case.settings.ranks
            yield (
                case.name,
                case.gap,
                ranks,
                case.variant(*ranks, plain=True),
                case.variant(*ranks, n_patterns=0),
                case.variant(1, 1),
                case.variant(n_patterns=10),
                case.default,
            )


def interval_rows(cases: list[Case]) -> Rows:
    for case in cases:
        model, _ = case.default_fit
        scored = case.seen.isnull() & (model.impute(case.seen) >= LEAST_PREDICTED)
        yield case.name, case.gap, *_coverage(model.interval(case.seen), case.truth, scored)
    for days, label in ((None, "1 day"), (10, "10 days")):
        drawn = fenxr.simulate(n_days=days, missing=0.4)
        bounds = fenxr.fit(drawn.flows).interval(drawn.flows)
        yield f"Gaussian, {label}", "random", *_coverage(bounds, drawn.noisy, drawn.flows.isnull())


def _coverage(bounds: xr.Dataset, truth: xr.DataArray, scored: xr.DataArray) -> list[str]:
    inside = (bounds.lower <= truth) & (truth <= bounds.upper)
    share, width = (float(x.where(scored).mean()) for x in (inside, bounds.upper - bounds.lower))
    return [f"{int(scored.sum()):,}", f"{share:.1%}", f"{width:.2f}"]


def forecast_rows(cases: list[Case]) -> Rows:
    for name, truth in {case.name: case.truth for case in cases}.items():
        past, last = truth[:-FORECAST_DAYS], truth[-FORECAST_DAYS:]
        mornings = last.where(last["time"] < np.timedelta64(12, "h"))
        known = xr.concat([past, mornings], "day")
        forecasts = (
            peers.average(known.to_numpy(), weekend(known))[-FORECAST_DAYS:],
            fenxr.fit(past).impute(mornings).to_numpy(),
        )
        yield name, *(f"{hidden_error(filled, last, mornings):.3f}" for filled in forecasts)


def time_rows(cases: list[Case]) -> Rows:
    for case in cases:
        if case.gap == "random":
            ours, theirs = case.default_fit[1], case.nuclear_norm.seconds
            yield case.name, f"{ours:.1f} s", f"{theirs:.1f} s", f"{ours / theirs:.2f}"


TABLES = {
    "peers": (
        "RMSE on hidden entries (seconds to fit and fill)",
        ("data", "gaps", "interpolation", "average", "TensorLy Tucker", "LRTC-TNN", "fenxr"),
        peer_rows,
    ),
    "parts": (
        "RMSE on hidden entries by part of the model; the first two are at the ranks shown",
        ("data", "gaps", "ranks", "plain", "no patterns", "ranks (1, 1)", "10 patterns", "default"),
        part_rows,
    ),
    "intervals": (
        f"90% intervals on hidden entries (of counts: predicted at {LEAST_PREDICTED} or more)",
        ("data", "gaps", "entries", "coverage", "mean width"),
        interval_rows,
    ),
    "forecast": (
        f"RMSE from noon on the last {FORECAST_DAYS} days, which are held out from training",
        ("data", "weekday/weekend average", "fenxr"),
        forecast_rows,
    ),
    "time": (
        "Time with 40% hidden at random",
        ("data", "default fit with its search", "60 iterations of LRTC-TNN", "ratio"),
        time_rows,
    ),
}


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(list(TABLES)))
@click.option("--data", "only", type=click.Choice(list(data.LOADERS)), help="Use only this set.")
@click.option("--quick", is_flag=True, help="Use a small simulated city instead of real data.")
def main(parts: tuple[str, ...], only: str | None, quick: bool) -> None:
    """Print the named tables, or all of them. Tables of one run share their fits."""
    names = ["simulated"] if quick else [only] if only else list(data.LOADERS)
    try:
        truths = {name: load(name) for name in names}
    except OSError as error:
        raise click.ClickException(str(error)) from error
    cases = [Case(name, gap, truth) for name, truth in truths.items() for gap in GAPS]
    for part in parts or TABLES:
        title, header, rows = TABLES[part]
        print_table(title, header, rows(cases))
    print_machine()
    for name, truth in truths.items():
        print(f"\n{name}: {truth.attrs['credit']}")


if __name__ == "__main__":
    main()

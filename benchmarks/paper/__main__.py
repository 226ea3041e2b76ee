"""Run the paper's study, or parts of it: `python -m benchmarks.paper --help`."""

import time

import click
from threadpoolctl import threadpool_limits

from benchmarks import data
from benchmarks.paper import case_study, simulation, theorems
from benchmarks.reporting import print_machine

PARTS = ("small", "large", "completion", "new-days", "theorems")


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(PARTS))
@click.option("--data", "only", type=click.Choice(list(data.LOADERS)), help="Use only this set.")
@click.option(
    "--replications",
    type=click.IntRange(1),
    help="Runs of every method in the simulations.  [default: 20, and fewer for slow baselines]",
)
@click.option(
    "--days",
    type=click.IntRange(1),
    help=f"Days to complete one at a time.  [default: {case_study.SINGLE_DAYS}]",
)
@click.option("--quick", is_flag=True, help="Run the small simulation with one replication.")
def main(
    parts: tuple[str, ...],
    only: str | None,
    replications: int | None,
    days: int | None,
    quick: bool,
) -> None:
    """Print the named parts of the study, or all of them. Fails if a theorem's check does."""
    if quick:
        parts, replications = parts or ("small",), replications or 1
    parts = parts or PARTS
    real = {"completion", "new-days"}.intersection(parts)
    names = [] if not real else [only] if only else list(data.LOADERS)
    try:
        truths = {name: case_study.prepare(data.LOADERS[name]()) for name in names}
    except OSError as error:
        raise click.ClickException(str(error)) from error

    start, holds = time.process_time(), True
    with threadpool_limits(1):
        for study in (simulation.SMALL, simulation.LARGE):
            if study.name in parts:
                simulation.report(study, replications)
        for name, truth in truths.items():
            if "completion" in parts:
                case_study.report_completion(name, truth, days)
            if "new-days" in parts:
                case_study.report_new_days(name, truth)
        if "theorems" in parts:
            holds = theorems.report()
    print_machine()
    print(f"\n{time.process_time() - start:.0f} s of CPU time")
    for name, truth in truths.items():
        print(f"\n{name}: {truth.attrs['credit']}")
    if not holds:
        raise click.ClickException("A theorem's check failed: see the rows that end in 'no'.")


if __name__ == "__main__":
    main()

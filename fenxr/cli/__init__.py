"""The `fenxr` command."""

from collections.abc import Iterator, Mapping
from importlib import import_module

import click

#: Each is the function of that name, in the module of that name.
_COMMANDS = {
    "report": "Write the findings in records, or in a model, as one HTML file.",
    "demo": "Run the whole job on a simulated city.",
    "info": "Describe a model, flows or records.",
    "ingest": "Turn records into a Zarr store of flows.",
    "outages": "List the spans with almost no trips where many were expected.",
    "fit": "Fit a model, and save it.",
    "impute": "Fill the gaps in data, and mark what was filled.",
    "forecast": "Forecast the days after a model's last, or their sums.",
    "export": "Write a model's fitted flows, or its network as GeoJSON.",
    "update": "Show a model the days that it has not seen.",
    "backtest": "Print the errors of rolling forecasts, beside those of simple averages.",
}


class _Commands(Mapping[str, click.Command]):
    """Imports a command only when it is to run, since that takes seconds."""

    def __getitem__(self, name: str) -> click.Command:
        if name not in _COMMANDS:
            raise KeyError(name)
        return getattr(import_module(f"fenxr.cli.{name}"), name)

    def __iter__(self) -> Iterator[str]:
        return iter(_COMMANDS)

    def __len__(self) -> int:
        return len(_COMMANDS)


class _Group(click.Group):
    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(_COMMANDS.items()))


@click.group(
    cls=_Group,
    commands=_Commands(),
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(package_name="fenxr")
def main() -> None:
    """Fit functional-edged network models to origin-destination flows.

    To go from a file of trips to a report, run: fenxr report trips.csv
    """

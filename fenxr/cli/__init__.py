"""The `fenxr` command."""

import click

from fenxr.cli.backtest import backtest
from fenxr.cli.demo import demo
from fenxr.cli.fit import fit
from fenxr.cli.forecast import forecast
from fenxr.cli.impute import impute
from fenxr.cli.info import info
from fenxr.cli.ingest import ingest
from fenxr.cli.outages import outages
from fenxr.cli.report import report
from fenxr.cli.update import update


@click.group(
    commands=[ingest, outages, fit, impute, forecast, update, backtest, report, info, demo],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(package_name="fenxr")
def main() -> None:
    """Fit functional-edged network models to origin-destination flows."""

"""The `fenxr` command."""

from __future__ import annotations

import click

from fenxr.cli.demo import demo


@click.group()
@click.version_option(package_name="fenxr")
def main() -> None:
    """Fit functional-edged network models to origin-destination flows."""


main.add_command(demo)

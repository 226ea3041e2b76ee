"""The flags, in groups that commands share. A flag has the name of the argument that it sets."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from fenxr.labels.layout import ROLES
from fenxr.store.target import Target

Function = Callable[..., Any]
Decorator = Callable[[Function], Function]
#: The flags of one group that the user gave, as keyword arguments for the library.
Given = dict[str, Any]


def group(name: str, *options: Decorator) -> Decorator:
    """Return a decorator that adds `options`, and passes those given as one dict called `name`."""
    probe = click.command()(_adding(options, lambda: None))
    keys = [str(param.name) for param in probe.params]

    def decorate(function: Function) -> Function:
        @functools.wraps(function)
        def gathered(**params: Any) -> Any:
            values = {key: params.pop(key) for key in keys}
            return function(**params, **{name: {k: v for k, v in values.items() if v is not None}})

        return _adding(options, gathered)

    return decorate


def _adding(options: tuple[Decorator, ...], function: Function) -> Function:
    for add in reversed(options):
        function = add(function)
    return function


def _option(flag: str, metavar: str, help: str, parse: Function = str) -> Decorator:
    return click.option(flag, metavar=metavar, type=parse, help=help)


def _column(text: str) -> str | int:
    return int(text) if text.isdecimal() else text


def _end(text: str) -> Any:
    # Without zones, a comma is part of a column's name.
    if text.count(",") == 1 and click.get_current_context().params.get("zones"):
        return tuple(_column(part.strip()) for part in text.split(","))
    return _column(text)


def _stations(text: str) -> str | bool:
    return False if text == "none" else text


def _value(text: str) -> str | int:
    return False if text == "none" else _column(text)


def _time(text: str) -> Any:
    columns = [_column(part.strip()) for part in text.split(",")]
    return tuple(columns) if len(columns) > 1 else columns[0]


def _hours(text: str) -> tuple[str, str]:
    if not (match := re.fullmatch(r"\s*([\d:]+)\s*[-,]\s*([\d:]+)\s*", text)):
        raise ValueError(f"{text!r} is not a window such as 6-22 or 06:30-22:00.")
    return match[1], match[2]


def _nodes(text: str) -> int | list[str]:
    if text.isdecimal():
        return int(text)
    if not text.startswith("@"):
        return [name.strip() for name in text.split(",") if name.strip()]
    try:
        lines = Path(text[1:]).expanduser().read_text("utf-8-sig").splitlines()
    except (OSError, UnicodeError) as error:
        raise ValueError(f"{text[1:]!r} could not be read as UTF-8 text ({error}).") from error
    return [line.strip() for line in lines if line.strip()]


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def _taps(text: str) -> dict[str, str]:
    pairs = [part.partition("=") for part in _names(text)]
    if not all(key and value for key, _, value in pairs):
        raise ValueError(f"{text!r} is not like card=CardID,direction=Status,entry=1,exit=0.")
    return {key: value for key, _, value in pairs}


def _rank(text: str) -> int | str:
    if text != "auto" and not text.isdecimal():
        raise ValueError(f"{text!r} is neither a whole number nor 'auto'.")
    return text if text == "auto" else int(text)


def _smoothing(text: str) -> str | float | list[float]:
    if text == "auto":
        return text
    try:
        alphas = [float(part) for part in text.split(",")]
    except ValueError:
        raise ValueError(f"{text!r} is not a number, a list such as 1,2,3, or 'auto'.") from None
    return alphas if len(alphas) > 1 else alphas[0]


def _level(text: str) -> float:
    if not 0 < float(text) < 1:
        raise ValueError(f"{text} is not between 0 and 1, as 0.9 is.")
    return float(text)


def _address(text: str) -> str:
    if not re.fullmatch(r"(\w+://)?[^/\s]+:\d+", text):
        raise ValueError(f"{text!r} is not an address such as tcp://head:8786.")
    return text


def _found(path: str) -> str:
    if not (target := Target(path)).fs.exists(target.path):
        raise ValueError(f"there is no file {path!r}.")
    return path


def _dims(_: click.Context, __: click.Parameter, pairs: tuple[str, ...]) -> dict[str, str] | None:
    dims: dict[str, str] = {}
    for pair in pairs:
        role, _equals, name = pair.partition("=")
        if role not in ROLES or not name:
            raise click.BadParameter(
                f"{pair!r} is not ROLE=NAME, as origin=src is. The roles are {', '.join(ROLES)}."
            )
        if dims.setdefault(role, name) != name:
            raise click.BadParameter(f"the {role} is given twice.")
    return dims or None


overwrite = click.option("--overwrite", is_flag=True, help="Replace an output that exists.")
as_json = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
level = _option("--level", "SHARE", "Add intervals that hold this share, such as 0.9.", _level)
outages = _option(
    "--outages", "auto|FILE", "Spans to treat as unobserved: found, or in a CSV file."
)
covariates = _option(
    "--covariates", "FILE", "Numbers by day, or day and time: CSV, Parquet, netCDF or Zarr.", _found
)

records = group(
    "records",
    _option("--origin", "COLUMN", "The origin's column: a name, or a position from 0.", _end),
    _option("--destination", "COLUMN", "The destination's column.", _end),
    _option("--time", "COLUMN[,COLUMN]", "The time's column, or its parts as Date,Hour.", _time),
    _option("--value", "COLUMN|none", "The counts or readings; none for one trip a row.", _value),
    _option("--freq", "LENGTH", "The length of a time slot, such as 30min."),
    click.option(
        "--kind",
        type=click.Choice(["counts", "samples"]),
        help="Whether an absent row is zero (counts, the default) or unobserved (samples).",
    ),
    _option("--day-start", "HH:MM", "When the service day starts."),
    _option("--hours", "FROM-TO", "Keep this window of each day, such as 6-22.", _hours),
    _option("--start", "DATE", "The first day to keep."),
    _option("--end", "DATE", "The last day to keep."),
    _option("--tz", "ZONE", "The time zone of the days, such as Europe/London."),
    click.option("--dayfirst/--monthfirst", default=None, help="How to read 03/04/2025."),
    click.option("--yearfirst/--yearlast", default=None, help="How to read 25/04/03."),
    _option("--clock", "UNIT", "What bare times count, such as hhmm, minutes or 30min-from-1."),
    _option("--nodes", "N|A,B|@FILE", "Keep the busiest N, these, or a file's lines.", _nodes),
    _option("--min-daily-mean", "NUMBER", "Drop the edges with less than this a day.", float),
    _option("--matrices", "NAME[,NAME]", "The sheets or OMX matrices, as in bus_*.", _names),
    _option("--taps", "KEY=TEXT,...", "A tap log's card, station, direction, entry, exit.", _taps),
    _option("--max-trip", "LENGTH", "The longest time from tap in to tap out; 4h by default."),
    click.option(
        "--zones",
        metavar="FILE|h3:N",
        is_eager=True,
        help="Put trips with coordinates in these polygons or cells. --origin may then be LAT,LON.",
    ),
    _option("--zone-label", "PROPERTY", "The property that labels the zones."),
    _option("--stations", "FILE|none", "Names and positions: a table, GTFS or GBFS.", _stations),
    _option("--encoding", "NAME", "The encoding of text files, such as cp1252."),
    click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark."),
    click.option(
        "--sparse/--dense",
        default=None,
        help="Keep only the filled cells, or all. By default large, nearly empty flows are sparse.",
    ),
)

arrays = group(
    "arrays",
    _option("--variable", "NAME", "The flows' name in a Zarr store or netCDF file."),
    click.option(
        "--dim",
        "dims",
        metavar="ROLE=NAME",
        multiple=True,
        callback=_dims,
        help="Your name for a dimension, as in origin=src. May be repeated.",
    ),
)

fitting = group(
    "fitting",
    _option("--n-communities", "N|auto", "The number of communities.", _rank),
    _option("--n-basis", "N|auto", "The number of basis curves.", _rank),
    _option("--n-patterns", "N|auto", "The number of free edge patterns.", _rank),
    _option("--smoothing", "A[,A...]|auto", "The penalty on all curves, or each.", _smoothing),
    click.option(
        "--likelihood",
        type=click.Choice(["auto", "gaussian", "poisson"]),
        help="Squared error, or that of counts. By default it is chosen from the data.",
    ),
    click.option("--plain", is_flag=True, help="Fit exactly the paper's model."),
    click.option(
        "--absent",
        type=click.Choice(["diagonal"]),
        help="Edges that do not exist: those from a node to itself.",
    ),
    _option("--holidays", "CODE|FILE", "A country, as US or US-IL, or a file of dates and names."),
    covariates,
    outages,
    _option("--init", "MODEL", "A fitted model to start from."),
    click.option("--max-iter", type=click.IntRange(1), metavar="N", help="The most iterations."),
    click.option("--tol", type=click.FloatRange(0), help="Stop at this relative change."),
    click.option("--seed", type=click.IntRange(0), metavar="N", help="The seed of all randomness."),
    _option("--checkpoint", "FILE", "Keep the state here. The same command resumes from it."),
)

running = group(
    "running",
    _option(
        "--scheduler", "ADDRESS", "Run on this Dask cluster, such as tcp://head:8786.", _address
    ),
    click.option(
        "--workers",
        type=click.IntRange(1),
        metavar="N",
        help="Run on N local processes, or with --scheduler wait for N workers.",
    ),
    click.option(
        "--temp-dir",
        type=click.Path(exists=True, file_okay=False, writable=True, resolve_path=True),
        help="The folder for the temporary store of records. Workers must see it.",
    ),
)

"""The commands that would read records which were refused."""

from __future__ import annotations

import re
import shlex
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count, islice
from typing import Any

import click

from fenxr.cli.options import Given
from fenxr.cli.sources import Data
from fenxr.records import from_records
from fenxr.records.undecided import Undecided
from fenxr.store.urls import shown

# Each try may read the files to their end.
_MOST_TRIES, _MOST_SHOWN = 12, 3
_CHEAP: Given = {"sparse": True}


@contextmanager
def suggested(data: Data) -> Iterator[None]:
    """Add to a refusal the commands that were tried and work, or else the one to complete."""
    try:
        yield
    except ValueError as error:
        if data.kind != "records":
            raise
        found = list(islice(_working(data, data.records, error, count()), _MOST_SHOWN))
        if found:
            title = "This works" if len(found) == 1 else "Each of these works. Choose the true one"
        elif wanted := _wanted(error, data.records):
            title, found = "Complete this", [data.records | wanted]
        else:
            raise
        error.add_note("\n  ".join([f"\n{title}:", *(_command(data, given) for given in found)]))
        raise


def _working(data: Data, given: Given, error: ValueError, tries: Iterator[int]) -> Iterator[Given]:
    for choice in error.choices if isinstance(error, Undecided) else ():
        if (tried := given | choice) == given or next(tries) >= _MOST_TRIES:
            continue
        try:
            with warnings.catch_warnings(action="ignore"):
                from_records(list(data.paths), **_CHEAP | tried)
        except ValueError as later:
            yield from _working(data, tried, later, tries)
        else:
            yield tried


def _wanted(error: ValueError, given: Given) -> Given:
    """Return a placeholder for the first option that a message names."""
    options = _options()
    names = [name for name in re.findall(r"`(\w+)`", str(error)) if name in options]
    return {name: options[name].metavar for name in names[:1] if options[name].metavar}


def _options() -> dict[str, click.Option]:
    params = click.get_current_context().command.params
    return {str(param.name): param for param in params if isinstance(param, click.Option)}


def _command(data: Data, given: Given) -> str:
    # A URL may hold a password.
    words = ["fenxr", "info", *(path if shown(path) == path else "URL" for path in data.paths)]
    for name, value in given.items():
        option = _options()[name]
        if option.is_flag:
            words += (option.opts if value else option.secondary_opts)[:1]
        else:
            words += [option.opts[0], _text(value)]
    return shlex.join(words)


def _text(value: Any) -> str:
    if isinstance(value, dict):
        return ",".join(f"{key}={part}" for key, part in value.items())
    if isinstance(value, list | tuple):
        return ",".join(map(str, value))
    return "none" if value is False else str(value)

"""What every command shares: its output, and how it ends on a mistake or an interrupt."""

from __future__ import annotations

import json
import os
import re
import signal
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import click

from fenxr.labels.attrs import plain_attrs
from fenxr.progress.stages import paused, shown

_INTERRUPTED = 130
_MISTAKES = (ValueError, TypeError, OSError, ImportError, MemoryError)

#: The library's advice that only Python can follow, and what a command's user does instead.
_ADVICE = {
    r" \(--overwrite on the command line\)": "",
    r"(?:--dim|dims=)\{'(\w+)': \.\.\.\}": r"--dim \1=NAME",
    r"(?:--dim|dims=)\{'(\w+)': '([^']*)'\}": r"--dim \1=\2",
    r"([Ll])eave them out with `drop_sel`": r"\1eave them out of the data",
    r" If it holds flows, open it with `xarray.open_zarr`\.": "",
    r"`fenxr.find_outages`": "`fenxr outages`",
    r"Repeat that fit's call": "Repeat that fit's command",
    r"the same call": "the same command",
}
_QUOTED = r"""(?<!\w)(?:'[^'\n]*'|"[^"\n]*")(?!\w)"""
_ARGUMENT = re.compile(
    rf"{_QUOTED}|(?<![\w/.-])(?P<tick>`?)(?P<name>[a-z_]+)(?![\w/-]|\.\w)"
    rf"(?:(?P<equals>=)(?P<value>{_QUOTED}|\([^()]*\)|\[[^\[\]]*\]|\.\.\.|[\w.+-]*\w)?)?(?P=tick)"
)
#: Arguments that the library's messages name bare, and that are never plain English in them.
_BARE = {"smoothing", "tol", "init", "plain", "freq", "tz", "dayfirst", "yearfirst"}


class Command(click.Command):
    """A command that ends a user's mistake, or Ctrl-C, with a message and no traceback."""

    def __init__(self, *args: Any, **settings: Any) -> None:
        super().__init__(*args, **settings)
        about = "Show the stage and the time left. By default, only in a terminal."
        self.params.append(click.Option(["--progress/--no-progress"], default=None, help=about))

    def invoke(self, ctx: click.Context) -> Any:
        def show(message: Warning | str, *_: Any, **__: Any) -> None:
            say(f"Warning: {in_flags(str(message), self)}")

        try:
            with (
                warnings.catch_warnings(),
                _terminating_cleanly(),
                shown(ctx.params.pop("progress")),
            ):
                warnings.showwarning = show
                warnings.simplefilter("default", UserWarning)
                return super().invoke(ctx)
        except KeyboardInterrupt:
            resumable = ctx.params.get("checkpoint")
            say("\nInterrupted." + (" The same command resumes the fit." if resumable else ""))
            ctx.exit(_INTERRUPTED)
        except (BrokenPipeError, click.ClickException, click.Abort, click.exceptions.Exit):
            raise  # click ends plainly on these
        except Exception as error:
            if os.environ.get("FENXR_DEBUG"):
                raise
            raise click.ClickException(
                in_flags(_message(error), self) + _commands(error)
            ) from error


def say(text: str) -> None:
    """Write progress or a summary, which never goes to stdout."""
    with paused():
        click.echo(text, err=True)


def print_json(facts: dict[str, Any]) -> None:
    click.echo(json.dumps(plain_attrs(facts), indent=2, allow_nan=False))


def in_flags(message: str, command: click.Command) -> str:
    """Return a message of the library with a command's flags in place of Python's arguments."""
    options = {str(p.name): p for p in command.params if isinstance(p, click.Option)}
    message = _ARGUMENT.sub(lambda match: _flag(match, options), message)
    for pattern, advice in _ADVICE.items():
        message = re.sub(pattern, advice, message)
    return message


def _flag(match: re.Match[str], options: Mapping[str, click.Option]) -> str:
    name, value = match["name"], match["value"]
    if name not in options or not (
        match["tick"] or match["equals"] or "_" in name or name in _BARE
    ):
        return match[0]
    option = options[name]
    if value == "False":
        return option.secondary_opts[0] if option.secondary_opts else f"{option.opts[0]} none"
    if value in (None, "True", "..."):
        return option.opts[0]
    if value[0] in "([":
        parts = [part.strip(" '\"") for part in value[1:-1].split(",")]
        value = ("-" if name == "hours" else ",").join(parts)
        value = repr(value) if " " in value else value
    elif re.fullmatch(r"""['"][\w:./+-]+['"]""", value):
        value = value[1:-1]
    return f"{option.opts[0]} {value}"


def _message(error: BaseException) -> str:
    text = str(error) or type(error).__name__
    if isinstance(error, OSError) and error.strerror:
        text = f"{error.strerror}: {error.filename!r}." if error.filename else f"{error.strerror}."
    elif isinstance(error, MemoryError):
        text = f"Out of memory. {error}".strip()
    elif not isinstance(error, _MISTAKES):
        # Codecs, parsers and storage clients each fail in their own ways.
        text = f"{type(error).__name__}: {error}\nSet FENXR_DEBUG=1 to see where."
    return " ".join([text, *(note for note in _notes(error) if not note.startswith("\n"))])


def _commands(error: BaseException) -> str:
    """Return the notes that have lines of their own. They are in flags already."""
    return "".join(note for note in _notes(error) if note.startswith("\n"))


def _notes(error: BaseException) -> list[str]:
    return getattr(error, "__notes__", [])


@contextmanager
def _terminating_cleanly() -> Iterator[None]:
    """Treat a job queue's SIGTERM as Ctrl-C, so that temporary files are removed."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)

"""Text for terminals and pipes. Only results are written to stdout."""

from __future__ import annotations

import io
import json
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import IO, Any, TypeVar

import click

from calkb.display.page import Page, escape_controls
from calkb.display.results import show
from calkb.errors import CalkbError, Notice
from calkb.frozen import plain

Shown = TypeVar("Shown")
JSON_WANTED = "calkb.json"
FLAGS = "calkb.flags"


class _EscapingStdout(io.StringIO):
    def write(self, text: str) -> int:
        return sys.stdout.write(escape_controls(text))


def results_stream() -> IO[str]:
    """Stdout, for tables. A pipe gets users' text as it is."""
    return _EscapingStdout() if sys.stdout.isatty() else sys.stdout


def goes_to_one_place() -> bool:
    """Whether stdout and stderr are the same terminal, pipe or file."""
    try:
        return (sys.stdout.isatty() and sys.stderr.isatty()) or os.path.sameopenfile(
            sys.stdout.fileno(), sys.stderr.fileno()
        )
    except (OSError, ValueError):
        return False


def command_page(stream: IO[str] | None = None) -> Page:
    """A page that knows the flags of the command that is running."""
    context = click.get_current_context(silent=True)
    return Page(stream, context.meta.get(FLAGS) if context else None)


def print_json(result: Any) -> None:
    print(json.dumps(plain(result), indent=2, allow_nan=False))


def present(result: Shown, as_json: bool, render: Callable[[Page, Shown], None] = show) -> None:
    if as_json:
        print_json(result)
    else:
        render(command_page(), result)
    warn(getattr(result, "warnings", ()))


def print_note(label: str, message: str, style: str = "") -> None:
    """One unbroken line on stderr, so that logs can be searched."""
    sys.stdout.flush()
    page = command_page(sys.stderr)
    page.line((label, style), (page.worded(message), ""))


def warn(notices: Iterable[Notice], about: str = "") -> None:
    for notice in notices:
        print_note(f"warning [{notice.code}]: ", about + notice.message, "yellow")


def print_error(error: CalkbError, about: str = "") -> None:
    print_note(f"error [{error.code}]: ", about + error.message, "bold red")


@contextmanager
def progress_bar(description: str, total: int | None = None) -> Iterator[Callable[..., None]]:
    """Yields a function of the work done and, optionally, its total. Shown only on a terminal."""
    if not sys.stderr.isatty():
        yield lambda done, total=None: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

    parts = description, BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
    with Progress(*parts, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(description, total=total)
        yield lambda done, total=None: bar.update(task, completed=done, total=total)

"""What the subcommands share: options, reading histories, and writing to the right stream."""

import json
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime, timedelta, timezone
from pathlib import Path
from typing import Any, TextIO

import click

from ..formats import FORMATS
from ..store import STORE_FILE
from ..store.folder import HistoryError, StoreFolder
from ..store.run import History
from ..wording import printable
from .project import Project, find_project

_LOCK_TIMEOUT_SECONDS = 10.0
"""How long a command waits for a lock on the history. Unlike a test run, it can afford to wait."""
_LATEST_TIMESTAMP_SECONDS = 2e11
"""A time from here on is shown as unknown, since `datetime` cannot go much further."""


class Refusal(click.ClickException):
    """An error for bad input. click prints the message and exits with 2.

    Unprintable characters in the message are escaped, apart from line breaks.
    """

    exit_code = 2

    def __init__(self, message: str) -> None:
        super().__init__("\n".join(map(printable, message.split("\n"))))


# Options


def _project_here(context: click.Context, option: click.Parameter, folder: Path | None) -> Project:
    """Return the project around the current folder, with the history folder of `--dir`, if any."""
    try:
        project = find_project(Path.cwd())
    except ValueError as error:
        raise Refusal(str(error)) from error
    return replace(project, dir=folder or project.dir)


PATH = click.Path(path_type=Path)
FILE = click.Path(path_type=Path, dir_okay=False)

dir_option = click.option(
    "--dir",
    "project",
    type=PATH,
    callback=_project_here,
    help="The history folder. By default, the one that pytest would use here.",
)
"""Adds `--dir` to a command, which receives a `Project` as its parameter `project`."""
format_option = click.option(
    "--format", type=click.Choice(FORMATS), help="The files' format. By default it is detected."
)
history_option = click.option(
    "--history", "only", metavar="NAME", help="Pick one where a file holds several."
)


# Input


def store_folder(path: Path) -> StoreFolder:
    """Return the history folder at a path, which need not exist yet."""
    return StoreFolder(path, lock_timeout=_LOCK_TIMEOUT_SECONDS)


def existing_folder(path: Path) -> StoreFolder:
    """Return the history folder at a path, or raise `Refusal` if it holds no history.

    The runs that killed processes have left in journals are stored first. If that fails, there is
    only a warning.
    """
    folder = store_folder(path)
    try:
        folder.recover_journals()
    except HistoryError as error:
        notify(f"warning: {error}")
    if not folder.file.exists():
        raise Refusal(
            f"{path} holds no history; "
            f"run `pytest -p dynamic_tcp` or `dynamic-tcp import` first, or give --dir"
        )
    return folder


def stored_history(folder: Path, name: str = "store") -> History:
    """Return all runs of a history folder, as a history with this name."""
    with existing_folder(folder).reading() as store:
        return History(name, list(store.runs()))


def read_files(files: Sequence[Path], only: str | None, **options: Any) -> list[History]:
    """Return the histories in some files, or just those with the name `only`.

    The options are those of `read_histories`.
    """
    from ..formats.reading import read_histories

    found = read_histories(files, notify=notify, **options)
    chosen = [history for history in found if only in (None, history.name)]
    if only is not None and not chosen:
        names = ", ".join(history.name for history in found)
        raise Refusal(f"there is no history named {only!r}; the files hold: {names}")
    return chosen


def histories_from(
    files: Sequence[Path], format: str | None, only: str | None, project: Project
) -> list[History]:
    """Return the histories that a command's `[FILE...]` arguments name, or else the project's own.

    History folders may stand among the files, and come first in the result. If there are several,
    each is named after its path.
    """
    if not files:
        return [stored_history(project.dir)]
    stores = {path: store for path in files if (store := store_at(path))}
    histories = [
        stored_history(store, str(path)) if len(stores) > 1 else stored_history(store)
        for path, store in stores.items()
    ]
    if others := [path for path in files if path not in stores]:
        histories += read_files(others, only, format=format, root=project.root)
    return histories


def store_at(path: Path) -> Path | None:
    """Return the history folder if a path is one or is its store file, and otherwise None."""
    folder = path.parent if path.name == STORE_FILE else path
    return folder if os.path.isfile(folder / STORE_FILE) else None


# Output


def utc_time(seconds: float | None) -> datetime | None:
    """Convert seconds since the epoch, or return None if they are missing or out of range."""
    if seconds is None or not 0 <= seconds < _LATEST_TIMESTAMP_SECONDS:
        return None
    return datetime.fromtimestamp(0, timezone.utc) + timedelta(seconds=seconds)


def print_json(value: object) -> None:
    """Print a value as JSON.

    `##` is written with an escape, which leaves the value the same. Some CI runners would otherwise
    take a test's name for a logging command.
    """
    click.echo(json.dumps(value, indent=2).replace("##", "#\\u0023"))


def notify(text: str) -> None:
    """Print a notice to stderr, with unprintable characters escaped."""
    click.echo(printable(text), err=True)


@contextmanager
def output_file(path: Path) -> Iterator[TextIO]:
    """Open a file to write UTF-8 text. An OSError inside the `with` block becomes a `Refusal`."""
    try:
        with path.open("w", encoding="utf-8", newline="") as stream:
            yield stream
    except OSError as error:
        raise Refusal(f"cannot write {path}: {error.strerror}") from error


@contextmanager
def progress(what: str, runs: int) -> Iterator[Callable[[], object]]:
    """Show a progress bar over some runs, and yield the function to call after each run.

    The bar shows only on a terminal, and only after half a second.
    """
    from tqdm import tqdm

    with tqdm(
        desc=printable(what), total=runs, unit="run", disable=None, delay=0.5, leave=False
    ) as bar:
        yield bar.update


def print_table(titles: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """Print a table whose first column holds names, aligned left, and the others figures."""
    lines = [[titles[0], *(f" {title}" for title in titles[1:])]]
    lines += [[printable(cell) for cell in row] for row in rows]
    name_width, *widths = (max(map(len, column)) for column in zip(*lines, strict=True))
    for name, *figures in lines:
        click.echo(" ".join([name.ljust(name_width), *map(str.rjust, figures, widths)]))

"""What the subcommands share: options, reading histories, and writing to the right stream."""

from __future__ import annotations

import configparser
import json
import os
import shlex
import sys
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO, TypeVar

import click

from ..formats import FORMATS
from ..store import DEFAULT_DIR, DEFAULT_KEEP, STORE_FILE
from ..store.folder import HistoryError, StoreFolder
from ..store.run import History
from ..wording import printable

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib
if TYPE_CHECKING:
    import pandas as pd

# Finding rootdir and the history folder as a bare `pytest` in this folder would.

# pytest's configuration files, in the order in which it tries them. Each has the sections that may
# hold pytest's settings, and whether the file decides rootdir even without such a section.
_CONFIG_FILES = {
    "pytest.toml": (["pytest"], True),
    ".pytest.toml": (["pytest"], True),
    "pytest.ini": (["pytest"], True),
    ".pytest.ini": (["pytest"], True),
    "pyproject.toml": (["tool.pytest.ini_options", "tool.pytest"], False),
    "tox.ini": (["pytest"], False),
    "setup.cfg": (["tool:pytest"], False),
}


@dataclass(frozen=True)
class Project:
    """What the command needs of a project's pytest configuration."""

    root: Path
    """pytest's rootdir."""
    dir: Path
    """The history folder."""
    keep: int
    """How many runs a test run keeps in the history, or 0 for all."""


def find_project(start: Path) -> Project:
    """Return the project that a bare `pytest` would find from the folder `start`.

    A flag in `addopts` or `PYTEST_ADDOPTS` overrides the setting in the configuration file. Raises
    ValueError, which says where the fault is, if the configuration cannot be read.
    """
    root, settings = _find_settings(start)
    addopts = settings.get("addopts", "")
    flags = shlex.split(addopts) if isinstance(addopts, str) else list(addopts)
    flags += shlex.split(os.environ.get("PYTEST_ADDOPTS", ""))

    def setting(name: str, default: object) -> str:
        words = [word for flag in flags for word in flag.split("=", 1)]
        given = [after for word, after in pairwise(words) if word == f"--tcp-{name}"]
        return given[-1] if given else str(settings.get(f"dynamic_tcp_{name}", "")) or str(default)

    keep = setting("keep", DEFAULT_KEEP)
    if not keep.isdecimal():
        raise ValueError(f"dynamic_tcp_keep in {root}: {keep!r} is not a whole number")
    return Project(root, root / os.path.expanduser(setting("dir", DEFAULT_DIR)), int(keep))


def _find_settings(start: Path) -> tuple[Path, Mapping[str, Any]]:
    """Return rootdir and pytest's settings, which are empty if no configuration file has any."""
    folders = (start, *start.parents)
    for folder in folders:
        for name, (sections, counts_without_section) in _CONFIG_FILES.items():
            if (folder / name).is_file():
                found = _section(folder / name, sections)
                if found is not None or counts_without_section:
                    return folder, found or {}
    fallback_roots = (
        folder
        for name in ("pyproject.toml", "setup.py")
        for folder in folders
        if (folder / name).is_file()
    )
    return next(fallback_roots, start), {}


def _section(file: Path, names: list[str]) -> Mapping[str, Any] | None:
    """Return the first of the named sections that an INI or TOML file has, or None."""
    try:
        text = file.read_text(encoding="utf-8-sig")
        if file.suffix != ".toml":
            parser = configparser.ConfigParser(interpolation=None, strict=False)
            parser.read_string(text)
            return next((parser[name] for name in names if name in parser), None)
        document = tomllib.loads(text)
    except (OSError, ValueError, configparser.Error) as error:
        raise ValueError(f"{file}: {error}") from error
    for name in names:
        table: Any = document
        for part in name.split("."):
            table = table.get(part) if isinstance(table, dict) else None
        if isinstance(table, dict):
            return table
    return None


# What the subcommands share.

Command = TypeVar("Command", bound=Callable[..., Any])

COMMAND_LOCK_TIMEOUT_SECONDS = 10.0
"""How long a command waits for a lock on the history. Unlike a test run, it can afford to wait."""
STORE_NAME = "store"
"""The name under which the history of a folder is shown."""


class Refusal(click.ClickException):
    """An error for bad input. click prints the message and exits with 2.

    Unprintable characters in the message are escaped, apart from line breaks.
    """

    exit_code = 2

    def __init__(self, message: str) -> None:
        super().__init__("\n".join(map(printable, message.split("\n"))))


def dir_option(command: Command) -> Command:
    """Add the option `--dir` to a command, as its parameter `folder`."""
    text = "The history folder. By default, the one that pytest would use here."
    return click.option("--dir", "folder", type=click.Path(path_type=Path), help=text)(command)


def file_options(command: Command) -> Command:
    """Add `--format` and `--history` to a command, as its parameters `format` and `only`."""
    formats = click.Choice(FORMATS)
    command = click.option(
        "--format", type=formats, help="The files' format. By default it is detected."
    )(command)
    return click.option(
        "--history", "only", metavar="NAME", help="Pick one where a file holds several."
    )(command)


def print_json(value: object) -> None:
    """Print a value as JSON.

    `##` is written with an escape, which leaves the value the same. Some CI runners would otherwise
    take a test's name for a logging command.
    """
    click.echo(json.dumps(value, indent=2).replace("##", "#\\u0023"))


def notify(text: str) -> None:
    """Print a notice to stderr, with unprintable characters escaped."""
    click.echo(printable(text), err=True)


def project_here(folder: Path | None) -> Project:
    """Return the project around the current folder, or raise `Refusal` if it cannot be read.

    `folder` is the value of `--dir`. If given, it replaces the project's history folder.
    """
    try:
        project = find_project(Path.cwd())
    except ValueError as error:
        raise Refusal(str(error)) from error
    return project if folder is None else replace(project, dir=folder)


def existing_folder(path: Path) -> StoreFolder:
    """Return the history folder at a path, or raise `Refusal` if it holds no history.

    The runs that killed processes have left in journals are stored first. If that fails, there is
    only a warning.
    """
    folder = StoreFolder(path, lock_timeout=COMMAND_LOCK_TIMEOUT_SECONDS)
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


def stored_history(folder: Path | None) -> History:
    """Return all runs of a history folder, which by default is the project's own."""
    with existing_folder(project_here(folder).dir).reading() as store:
        return History(STORE_NAME, list(store.runs()))


def read_files(
    files: Sequence[Path],
    format: str | None,
    only: str | None,
    root: Path,
    *,
    known_tests: Collection[str] = (),
    one_run: bool = False,
    columns: Mapping[str, str] | None = None,
) -> list[History]:
    """Read the histories in some files, or raise `Refusal` for bad input.

    `only` picks a history by its name. The other arguments are those of `read_histories`.
    """
    from ..formats.errors import InputError
    from ..formats.reading import read_histories

    try:
        found = read_histories(
            files,
            format=format,
            one_run=one_run,
            columns=columns,
            root=root,
            known_tests=known_tests,
            notify=notify,
        )
    except InputError as error:
        raise Refusal(str(error)) from error
    if only is None:
        return found
    if chosen := [history for history in found if history.name == only]:
        return chosen
    raise Refusal(
        f"there is no history named {only!r}; the files hold: {', '.join(h.name for h in found)}"
    )


def histories_from(
    files: Sequence[Path], format: str | None, only: str | None, folder: Path | None
) -> list[History]:
    """Return the histories that a command's `[FILE...]` arguments name.

    History folders may stand among the files, and come first in the result. With no files, the
    result is the history in `folder`, or else the project's own.
    """
    if not files:
        return [stored_history(folder)]
    stores = {path: store for path in files if (store := store_at(path))}
    histories = [stored_history(store) for store in stores.values()]
    if len(histories) > 1:
        histories = [h._replace(name=str(path)) for h, path in zip(histories, stores, strict=True)]
    if others := [path for path in files if path not in stores]:
        histories += read_files(others, format, only, project_here(folder).root)
    return histories


def store_at(path: Path) -> Path | None:
    """Return the history folder if a path is one or is its store file, and otherwise None."""
    folder = path.parent if path.name == STORE_FILE else path
    return folder if os.path.isfile(folder / STORE_FILE) else None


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


def print_table(table: pd.DataFrame, text_columns: int) -> None:
    """Print a table with its first `text_columns` columns aligned left, and the others right."""
    table = table.astype(str)
    for column in list(table.columns[:text_columns]):
        cells = table[column].map(printable)
        width = max([len(column), *map(len, cells)])
        table = table.assign(**{column: cells.str.ljust(width)})
        table = table.rename(columns={column: column.ljust(width)})
    figures = table.columns[text_columns:]
    click.echo(table.to_string(index=False, col_space={name: len(name) + 1 for name in figures}))

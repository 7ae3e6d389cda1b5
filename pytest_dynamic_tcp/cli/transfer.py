"""The subcommands that move runs into and out of the store: `import`, `export` and `merge`."""

import io
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import click

from ..formats import COLUMNS, CSV
from ..store import merging
from ..store.database import Store
from ..store.run import History
from ..wording import counted
from . import common
from .project import Project


@click.command("import")
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=common.PATH)
@click.option("--one-run", is_flag=True, help="The JUnit reports are shards of one run.")
@click.option(
    "--column",
    "columns",
    metavar="NAME=HEADER",
    multiple=True,
    help=f"The header under which a table has its {', '.join(COLUMNS)}. May be repeated.",
)
@common.history_option
@common.format_option
@common.dir_option
def import_(
    files: Sequence[Path],
    one_run: bool,
    columns: Sequence[str],
    format: str | None,
    only: str | None,
    project: Project,
) -> None:
    """Add runs from CSV, ABB, Westermo or JUnit XML files.

    All files are added, or none. The same file twice adds nothing.

    \b
    Example:
      dynamic-tcp import reports/*.xml
    """
    if store_folder := next(filter(None, map(common.store_at, files)), None):
        raise common.Refusal(f"{store_folder} is a history folder; use `dynamic-tcp merge` for it")
    if columns and format not in (None, CSV):
        raise click.UsageError(f"--column is only for the format {CSV}")
    with common.store_folder(project.dir).reading() as store:
        known_tests = set(store.keys_between())
    histories = common.read_files(
        files,
        only,
        format=format,
        root=project.root,
        known_tests=known_tests,
        one_run=one_run,
        columns=_parse_columns(columns),
    )
    _refuse_several_histories(histories, files)
    runs = [run for history in histories for run in history.runs]
    added = 0
    with _adding_to(project) as store, common.progress("storing", len(runs)) as tick:
        for run in runs:
            # `export` labels a recorded run with its id. Checking the label keeps an exported run
            # from being added a second time.
            added += not store.knows(run.label) and store.add(run)
            tick()
    already = f"; {len(runs) - added:,} already there" if added < len(runs) else ""
    click.echo(f"Added {counted(added, 'run')} to {project.dir}{already}.")


@click.command()
@click.option("-o", "--output", type=common.FILE, help="Write to this file.")
@common.dir_option
def export(output: Path | None, project: Project) -> None:
    """Write the history as run,test,verdict,duration CSV.

    The oldest run comes first, and each run's tests stand in the order of execution.

    \b
    Example:
      dynamic-tcp export -o history.csv
    """
    from ..formats.csv.export import write_csv

    runs = common.stored_history(project.dir).runs
    if output is not None:
        with common.output_file(output) as stream:
            write_csv(runs, stream)
        return
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8", newline="")
    write_csv(runs, sys.stdout, terminal=sys.stdout.isatty())


@click.command()
@click.argument("sources", metavar="DIR...", nargs=-1, required=True, type=common.PATH)
@click.option(
    "--one-run",
    is_flag=True,
    help="Join each store's newest run, if it is new here, as shards of one run.",
)
@common.dir_option
def merge(sources: Sequence[Path], one_run: bool, project: Project) -> None:
    """Add the runs of other history folders.

    \b
    Example:
      dynamic-tcp merge --one-run shards/*
    """
    from ..impact.merging import merge_impact

    folders = [
        common.existing_folder(path) for path in sources if path.resolve() != project.dir.resolve()
    ]
    with _adding_to(project) as store:
        for folder in folders:
            with folder.reading() as source:
                merge_impact(store, source, are_newer=merging.is_newer(source, store))
        merged = merging.merge(store, folders, one_run=one_run)
    joined = f", one of them joined from {counted(merged.shards, 'shard')}" if merged.shards else ""
    click.echo(f"Added {counted(merged.runs, 'run')} to {project.dir}{joined}.")


@contextmanager
def _adding_to(project: Project) -> Iterator[Store]:
    """Open a project's store to add runs, and update the learned model afterwards.

    No run is dropped here. There is a warning if the next test run will drop some, because of
    `keep`.
    """
    from ..ranking.training import refresh_cache

    with common.store_folder(project.dir).writing() as store:
        before = store.stored_runs()
        yield store
        refresh_cache(store, before)
        total = len(store.stored_runs())
    if 0 < project.keep < total:
        common.notify(
            f"warning: the history now holds {total:,} runs, "
            f"and the next test run keeps {project.keep:,} of them; "
            "raise dynamic_tcp_keep, or set it to 0, to keep all"
        )


def _parse_columns(columns: Sequence[str]) -> dict[str, str]:
    """Parse the `NAME=HEADER` values of `--column` into the header for each name."""
    headers = {}
    for column in columns:
        name, _, header = column.partition("=")
        if name not in COLUMNS or name in headers or not any(map(str.isalnum, header)):
            raise click.BadParameter(
                f"{column!r} is not accepted; it takes NAME=HEADER, once for each NAME of "
                f"{', '.join(COLUMNS)}",
                param_hint="--column",
            )
        headers[name] = header
    return headers


def _refuse_several_histories(histories: Sequence[History], files: Sequence[Path]) -> None:
    """Raise `Refusal` if a file holds several histories, since a store has only one.

    Each table may give one history, and all XML files together another.
    """
    tables = sum(".xml" not in file.suffixes for file in files)
    if len(histories) > tables + (tables < len(files)):
        names = ", ".join(history.name for history in histories)
        raise common.Refusal(
            f"a store holds one history, and these are several: "
            f"{names}; pick one with --history NAME"
        )

"""The subcommands that describe a history: `stats`, `why` and `report`."""

import difflib
import posixpath
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import click

from ..impact.source_digests import SourceDigests
from ..nodeids import (
    file_of,
    function_of,
    has_file,
    has_parameters,
    short_name_of,
    with_file,
    without_file,
)
from ..store.database import Store
from ..store.keys import storable
from ..store.run import History
from ..tracing.project import ProjectFiles
from ..wording import printable
from . import common
from .project import Project

_MAX_SUGGESTIONS = 5


@click.command()
@click.argument("files", metavar="[FILE...]", nargs=-1, type=common.PATH)
@click.option("--json", "as_json", is_flag=True, help="Print the counts as JSON.")
@common.history_option
@common.format_option
@common.dir_option
def stats(
    files: Sequence[Path], as_json: bool, format: str | None, only: str | None, project: Project
) -> None:
    """Count the tests, runs and verdicts of files or the store.

    A test that stands twice in a run counts once, with its last verdict. Figures in brackets count
    the repeats too.

    \b
    Example:
      dynamic-tcp stats history.csv
    """
    from .analysis.evaluation import stats as count

    counts = count(common.histories_from(files, format, only, project)).to_dict("records")
    if as_json:
        common.print_json(counts)
    else:
        titles = "history", "tests", "runs", "verdicts", "failed"
        common.print_table(titles, [_stats_cells(row) for row in counts])


def _stats_cells(row: Mapping[Any, Any]) -> list[str]:
    """Format one history's counts for the table of `stats`."""
    verdicts = _with_raw(f"{row['verdicts']:,}", f"{row['raw_verdicts']:,}")
    share = row["failed"] / max(row["verdicts"], 1)
    raw_share = row["raw_failed"] / max(row["raw_verdicts"], 1)
    failed = _with_raw(f"{100 * share:.1f}", f"{100 * raw_share:.1f}")
    return [row["history"], f"{row['tests']:,}", f"{row['runs']:,}", verdicts, f"{failed}%"]


def _with_raw(figure: str, raw: str) -> str:
    """Return a figure, followed in brackets by the one that counts repeats, if that differs."""
    return figure if raw == figure else f"{figure} ({raw})"


@click.command()
@click.argument("name", metavar="NODEID | PATH[::FUNCTION]")
@click.option("-v", "--verbose", is_flag=True, help="Add the model's numbers for a test.")
@common.dir_option
def why(name: str, verbose: bool, project: Project) -> None:
    """Explain a test's place, or list the tests that cover some code.

    For a test, it says where the test stood in the last run, and why. For a source file, or a
    function or class in one, it lists the tests that run or read it.

    \b
    Example:
      dynamic-tcp why tests/test_cart.py::test_total
      dynamic-tcp why shop/money.py::round_half
    """
    here = Path.cwd().relative_to(project.root).as_posix()
    # The name's path may be relative to rootdir, as in a node id, or to the current folder.
    path_from_root = posixpath.normpath(f"{here}/{Path(file_of(name)).as_posix()}")
    spellings = list(map(storable, (name, with_file(name, path_from_root))))
    with common.existing_folder(project.dir).reading() as store:
        for line in _answer(store, project.root, spellings, verbose=verbose):
            click.echo(printable(line))


def _answer(store: Store, root: Path, spellings: Sequence[str], *, verbose: bool) -> Iterator[str]:
    """Return the lines of `why` for the first spelling that names a test, or else some code.

    Raises `Refusal`, with suggestions, if the history knows none of the spellings.
    """
    from .analysis.coverage import about_coverage, covering_tests
    from .analysis.explanation import explain

    keys = store.keys_between()
    for key in filter(keys.__contains__, spellings):
        return explain(
            store,
            key,
            SourceDigests(ProjectFiles(root)).in_force(store.dependencies()),
            verbose=verbose,
        )
    for name in spellings:
        if (tests := covering_tests(store, file_of(name), without_file(name))) is not None:
            return about_coverage(name, tests)
    suggestions = "".join(f"\n  {printable(name)}" for name in _similar_keys(spellings[0], keys))
    advice = f"; did you mean:{suggestions}" if suggestions else ""
    raise common.Refusal(f"the history has no test, file or function {spellings[0]}{advice}")


@click.command()
@click.option(
    "-o",
    "--output",
    type=common.FILE,
    default="dynamic-tcp-report.html",
    show_default=True,
    help="The file to write.",
)
@common.dir_option
def report(output: Path, project: Project) -> None:
    """Write one self-contained HTML page about the suite.

    \b
    Example:
      dynamic-tcp report -o report.html
    """
    from .html_report.page import render_report

    with common.existing_folder(project.dir).reading() as store:
        history = History(project.root.name, list(store.runs()))
        dependencies = SourceDigests(ProjectFiles(project.root)).in_force(store.dependencies())
        outcomes = store.known_outcomes()
    with common.progress("simulating", len(history.runs)) as tick:
        page = render_report(history, tick, dependencies=dependencies, outcomes=outcomes)
    with common.output_file(output) as stream:
        stream.write(page)
    click.echo(f"Wrote {output}.")


def _similar_keys(name: str, keys: Sequence[str]) -> list[str]:
    """Return the keys of a few tests that a misspelt or incomplete name may mean."""
    if containing := [key for key in keys if name.lower() in key.lower()]:
        return sorted(containing, key=len)[:_MAX_SUGGESTIONS]
    # Compare like with like: drop the file and the parameters from each key if the name has none.
    # Of the keys that then become equal, the first is suggested.
    names = {}
    for key in reversed(keys):
        text = key if has_parameters(name) else function_of(key)
        names[text if has_file(name) else short_name_of(text)] = key
    return [names[match] for match in difflib.get_close_matches(name, names, _MAX_SUGGESTIONS)]

"""Reading histories from paths: detects each file's format and calls the reader for it."""

from __future__ import annotations

import os
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

from ..store.keys import storable
from ..store.run import History
from ..wording import counted, printable
from . import FORMATS, JUNIT
from .csv.header import Layout
from .csv.layouts import CSV, LAYOUTS, table_histories, with_changes
from .csv.table import read_table
from .errors import InputError, NotAHistoryError, Notify, examples, quoted
from .junit.matching import NodeIds
from .junit.parsing import looks_like_xml, parse_report
from .junit.runs import JUnitRuns
from .sources import TABLE_SUFFIXES, XML_SUFFIXES, Source, find_sources, is_changes_file, stem
from .text import decode


def read_histories(
    paths: Sequence[Path],
    *,
    format: str | None = None,
    one_run: bool = False,
    columns: Mapping[str, str] | None = None,
    root: Path,
    known_tests: Collection[str] = (),
    notify: Notify,
) -> list[History]:
    """Read the histories in files, folders and zips.

    Each table gives its own histories. All JUnit reports together give one, which comes last. A
    history may have no runs. Bad input raises `InputError`, and no other exception.

    Args:
        format: One of `FORMATS`, or None to detect each file's format from its content.
        one_run: Whether to merge all JUnit reports into a single run.
        columns: Maps names in `COLUMNS` to the titles that a table uses for them.
        root: The checkout, which is searched for the node ids of JUnit test cases.
        known_tests: The node ids in the store, which serve the same purpose as `root`.
        notify: Receives notices, such as what was left out. They are safe to print.
    """
    if format is not None and format not in FORMATS:
        raise InputError(
            f"the format {quoted(format)} is not known; choose from {', '.join(FORMATS)}"
        )
    layouts = [layout for layout in LAYOUTS if format in (None, layout.name)]
    if columns:
        layouts = [CSV.with_titles(columns)]
    junit = JUnitRuns(NodeIds(root, known_tests))
    reader = _Reader(format, layouts, junit, lambda notice: notify(printable(notice)))
    for path in _without_changes_files(paths):
        try:
            reader.read_path(path)
        except MemoryError:
            raise InputError(
                "is too large for this machine's memory; split it", str(path)
            ) from None
    junit_name = storable(stem(os.path.abspath(paths[0]))) if len(paths) == 1 else JUNIT
    return reader.finish(junit_name, one_run)


def _without_changes_files(paths: Sequence[Path]) -> list[Path]:
    """Drop each `NAME.changes.csv`, and refuse one whose history is not among the paths.

    A shell pattern such as `*.csv` also matches these files, but each is read with its history.
    """
    histories = [path for path in paths if not is_changes_file(path.name)]
    names = {(path.parent, stem(path.name)) for path in histories}
    for path in paths:
        its_history = path.parent, stem(path.name).rpartition(".")[0]
        if is_changes_file(path.name) and its_history not in names:
            raise InputError(
                "lists changed files; name the history beside it, and both are read", str(path)
            )
    return histories


class _Reader:
    """Collects the histories of one `read_histories` call, a path at a time."""

    def __init__(
        self, format: str | None, layouts: Sequence[Layout], junit: JUnitRuns, notify: Notify
    ) -> None:
        self._format = format
        self._junit = junit
        self._notify = notify
        self._layouts = layouts
        self._suffixes: tuple[str, ...] = TABLE_SUFFIXES if layouts else ()
        if format in (None, JUNIT):
            self._suffixes += XML_SUFFIXES
        self._histories: list[History] = []

    def read_path(self, path: Path) -> None:
        """Read a file, or the files in a folder or zip.

        In a folder or zip, files without test results are skipped, unless there are no others.
        """
        found_results = False
        skipped: dict[str, NotAHistoryError] = {}
        for source in find_sources(path, self._suffixes, self._notify):
            try:
                self._read_source(source)
                found_results = True
            except NotAHistoryError as error:
                if source.is_explicit:
                    raise
                skipped[source.path] = error
        if not found_results and skipped:
            raise next(iter(skipped.values()))
        if not found_results:
            raise InputError(f"holds no {' or '.join(self._suffixes)} file", str(path))
        if skipped:
            self._notify(
                f"left out {counted(len(skipped), 'file')} with no test results: "
                f"{examples(skipped)}"
            )

    def finish(self, junit_name: str, one_run: bool) -> list[History]:
        """Return the tables' histories, followed by one for the JUnit reports if there were any."""
        if one_run and self._histories:
            self._notify("--one-run joins JUnit reports only; a table keeps its own runs")
        if not self._junit.has_reports:
            return self._histories
        return [*self._histories, History(junit_name, self._junit.finish(one_run, self._notify))]

    def _read_source(self, source: Source) -> None:
        def notify(notice: str) -> None:
            self._notify(f"{source.path}: {notice}")

        text = decode(source, self._notify)
        if self._format == JUNIT or (self._format is None and looks_like_xml(text)):
            self._junit.add(parse_report(text))
            return
        histories = table_histories(read_table(text, self._layouts), notify)
        if not any(history.runs for history in histories):
            notify("holds no verdicts")
        changes = source.open_changes()
        self._histories += with_changes(histories, changes, self._notify) if changes else histories

"""Reading histories from paths: detects each file's format and calls the reader for it."""

import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ..store.keys import storable
from ..store.run import History
from ..wording import counted
from . import JUNIT
from .csv.header import Layout
from .csv.layouts import CSV, LAYOUTS, table_histories, with_changes
from .csv.table import read_table
from .errors import InputError, NotAHistoryError, Notify, examples
from .junit.matching import NodeIds
from .junit.parsing import looks_like_xml, parse_report
from .junit.runs import JUnitRuns
from .sources import Source, find_sources, is_changes_file, stem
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
        notify: Receives notices, such as what was left out. They quote the input unescaped.
    """
    layouts = [layout for layout in LAYOUTS if format in (None, layout.name)]
    if columns:
        layouts = [CSV.with_titles(columns)]
    junit = JUnitRuns(NodeIds(root, known_tests))
    reader = _Reader(format, layouts, junit, notify)
    for path in _without_changes_files(paths):
        try:
            reader.read_path(path)
        except MemoryError:
            raise InputError(
                "is too large for this machine's memory; split it", str(path)
            ) from None
    if one_run and reader.tables:
        notify("--one-run joins JUnit reports only; a table keeps its own runs")
    if not junit.has_reports:
        return reader.tables
    name = storable(stem(os.path.abspath(paths[0]))) if len(paths) == 1 else JUNIT
    return [*reader.tables, History(name, junit.finish(one_run, notify))]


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


@dataclass(frozen=True)
class _Reader:
    """Reads paths one at a time. Reports go into `junit`, and other histories into `tables`."""

    format: str | None
    layouts: Sequence[Layout]
    junit: JUnitRuns
    notify: Notify
    tables: list[History] = field(default_factory=list)

    def read_path(self, path: Path) -> None:
        """Read a file, or the files in a folder or zip.

        In a folder or zip, files without test results are skipped, unless there are no others.
        """
        suffixes: tuple[str, ...] = (".csv", ".tsv") if self.layouts else ()
        if self.format in (None, JUNIT):
            suffixes += (".xml",)
        found_results = False
        skipped: dict[str, InputError] = {}
        for source in find_sources(path, suffixes, self.notify):
            try:
                self._read_source(source)
                found_results = True
            except NotAHistoryError as error:
                skipped[source.path] = error
        if not found_results:
            no_file = InputError(f"holds no {' or '.join(suffixes)} file", str(path))
            raise next(iter(skipped.values()), no_file)
        if skipped:
            self.notify(
                f"left out {counted(len(skipped), 'file')} with no test results: "
                f"{examples(skipped)}"
            )

    def _read_source(self, source: Source) -> None:
        def notify(notice: str) -> None:
            self.notify(f"{source.path}: {notice}")

        text = decode(source, self.notify)
        if self.format == JUNIT or (self.format is None and looks_like_xml(text)):
            self.junit.add(parse_report(text))
            return
        histories = table_histories(read_table(text, self.layouts), notify)
        if not any(history.runs for history in histories):
            notify("holds no verdicts")
        if source.changes:
            histories = with_changes(histories, source.changes, self.notify)
        self.tables.extend(histories)

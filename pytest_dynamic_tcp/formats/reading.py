"""From paths to histories."""

from __future__ import annotations

import os
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path

from ..history.keys import storable
from ..history.run import History
from ..wording import counted, printable
from . import FORMATS, JUNIT
from .csv.header import Layout
from .csv.layouts import CSV, LAYOUTS, read_layout, with_changes
from .csv.table import read_table
from .errors import InputError, NotAHistoryError, Notify, examples, quoted
from .junit.matching import NodeIds
from .junit.parsing import looks_like_xml, parse_report
from .junit.runs import JUnitRuns
from .sources import TABLE_SUFFIXES, XML_SUFFIXES, Source, find_sources, lists_changes, stem
from .text import decode


def read_histories(
    paths: Sequence[Path],
    *,
    format: str | None = None,
    one_run: bool = False,
    columns: Mapping[str, str] | None = None,
    root: Path,
    known_tests: Collection[str] = (),
    notify: Callable[[str], None],
) -> list[History]:
    """Read files, folders and zips. Raises `InputError`, and nothing else, for bad input.

    Each table gives its own histories. All JUnit reports together give one, which stands last;
    `root` and `known_tests` serve to find their node ids. A history may have no runs. `notify`
    hears what was left out. `columns` gives the headers of a CSV table that has others than ours.
    """
    if format is not None and format not in FORMATS:
        raise InputError(
            f"the format {quoted(format)} is not known; choose from {', '.join(FORMATS)}"
        )
    layouts = [layout for layout in LAYOUTS if format in (None, layout.name)]
    if columns:
        layouts = [CSV.with_headers(columns)]
    reader = _Reader(
        format,
        layouts,
        JUnitRuns(NodeIds(root, known_tests)),
        lambda notice: notify(printable(notice)),
    )
    for path in _without_changes(paths):
        try:
            reader.read_path(path)
        except MemoryError:
            raise InputError(
                "is too large for this machine's memory; split it", str(path)
            ) from None
    return reader.finish(
        storable(stem(os.path.abspath(paths[0]))) if len(paths) == 1 else JUNIT, one_run
    )


def _without_changes(paths: Sequence[Path]) -> list[Path]:
    """`*.csv` also names the lists of changed files, which are read with their histories."""
    histories = [path for path in paths if not lists_changes(path.name)]
    names = {(path.parent, stem(path.name)) for path in histories}
    for path in paths:
        its_history = path.parent, stem(path.name).rpartition(".")[0]
        if lists_changes(path.name) and its_history not in names:
            raise InputError(
                "lists changed files; name the history beside it, and both are read", str(path)
            )
    return histories


class _Reader:
    def __init__(
        self, format: str | None, layouts: Sequence[Layout], junit: JUnitRuns, notify: Notify
    ) -> None:
        self._format = format
        self._junit = junit
        self._notify = notify
        self._layouts = layouts
        self._suffixes: tuple[str, ...] = ()
        if layouts:
            self._suffixes += TABLE_SUFFIXES
        if format in (None, JUNIT):
            self._suffixes += XML_SUFFIXES
        self._histories: list[History] = []

    def read_path(self, path: Path) -> None:
        read = 0
        others: dict[str, NotAHistoryError] = {}
        for source in find_sources(path, self._suffixes, self._notify):
            try:
                self._read_source(source)
                read += 1
            except NotAHistoryError as error:
                if source.named:
                    raise
                others[source.shown] = error
        if not read and others:
            raise next(iter(others.values()))
        if not read:
            raise InputError(f"holds no {' or '.join(self._suffixes)} file", str(path))
        if others:
            self._notify(
                f"left out {counted(len(others), 'file')} with no test results: {examples(others)}"
            )

    def finish(self, junit_name: str, one_run: bool) -> list[History]:
        if one_run and self._histories:
            self._notify("--one-run joins JUnit reports only; a table keeps its own runs")
        if not self._junit.reports:
            return self._histories
        return [*self._histories, History(junit_name, self._junit.finish(one_run, self._notify))]

    def _read_source(self, source: Source) -> None:
        def notify(notice: str) -> None:
            self._notify(f"{source.shown}: {notice}")

        text = decode(source, self._notify)
        if self._format == JUNIT or (self._format is None and looks_like_xml(text)):
            self._junit.add(parse_report(text))
            return
        histories = read_layout(read_table(text, self._layouts), notify)
        if not any(history.runs for history in histories):
            notify("holds no verdicts")
        changes = source.changes()
        self._histories += with_changes(histories, changes, self._notify) if changes else histories

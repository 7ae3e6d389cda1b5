"""The supported table layouts, and how the rows of each become runs.

Each layout has a `Layout`, which names its columns, and a function that converts those columns to
`_Rows`. `table_histories` chooses the function. docs/reference/formats.md describes the layouts for
users.
"""

from __future__ import annotations

import math
import re
import unicodedata
from array import array
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import pairwise
from types import MappingProxyType

import numpy as np
from numpy.typing import NDArray

from ... import formats
from ...store.keys import storable
from ...store.run import History, Run, Verdict
from ...wording import counted
from ..errors import BadValueError, InputError, NotAHistoryError, Notify, examples, quoted
from ..sources import Source, stem
from ..text import decode
from ..values import (
    MAX_DURATION_SECONDS,
    cell_text,
    duration_bytes,
    is_missing,
    name_digest,
    normalize,
    oldest_first,
    parse_timestamp,
    run_id,
)
from .header import DURATION, Layout
from .table import Column, Table, read_table

CSV = Layout(
    formats.CSV,
    {
        "run": ("run",),
        "test": ("test", "nodeid"),
        "verdict": ("verdict", "outcome", "result", "status"),
        DURATION: ("duration", "duration (s)", "seconds"),
    },
)
ABB = Layout(
    formats.ABB,
    {
        "run": ("BuildId", "Cycle"),
        "test": ("Name",),
        "verdict": ("Verdict",),
        DURATION: ("Duration",),
    },
)
WESTERMO = Layout(
    formats.WESTERMO,
    {
        "jid": ("jid",),
        "system": ("system",),
        "sessiontype": ("sessiontype",),
        "rel": ("rel",),
        "sstarted": ("sstarted",),
        "tid": ("tid",),
        "parameters": ("parameters",),
        "result": ("result",),
        DURATION: ("oduration",),
    },
)
LAYOUTS = (CSV, ABB, WESTERMO)


def table_histories(table: Table, notify: Notify) -> list[History]:
    """Convert a table to histories: one per system for Westermo, or else one named after the file.

    Raises `InputError` for a bad value. The notices do not name the file, so `notify` should.
    """
    if DURATION not in table.columns:
        notify("has no duration column, so all durations are unknown")
    if table.header.layout is WESTERMO:
        return _westermo_histories(table, notify)
    runs = _abb_runs(table, notify) if table.header.layout is ABB else _csv_runs(table, notify)
    return [History(storable(stem(table.text.path)), runs)]


# What the layouts share

_FORMATTED_INTEGER = re.compile(r"\d+[.,]0|[1-9]\d{0,2}(?:[.,\s]\d{3})+")


@dataclass(frozen=True)
class _Rows:
    """The rows of a table in any layout, as parallel columns of converted values."""

    labels: Column
    """The label of the run that each row belongs to."""
    tests: Column
    verdicts: NDArray[np.uint8]
    seconds: NDArray[np.float64]

    def where(self, rows: NDArray[np.bool_] | array[int]) -> _Rows:
        """Return only the selected rows."""
        return _Rows(self.labels[rows], self.tests[rows], self.verdicts[rows], self.seconds[rows])

    def runs(self, starts: NDArray[np.float64] | None = None) -> list[Run]:
        """Build a run for each label, in the order in which the labels first appear.

        `starts` has a time for each row, or infinity if unknown. A run starts at its earliest one.
        """
        digest = cache(name_digest)
        runs = []
        for label, rows in _rows_by_value(self.labels).items():
            tests = self.tests[rows].tolist()
            verdicts = self.verdicts[rows].tobytes()
            seconds = array("d", self.seconds[rows].tobytes())
            identity = run_id(
                # A spreadsheet may save run 12 as 12.0, which must not change the id.
                re.sub(r"^(\d+)\.0$", r"\1", label).encode(),
                b"".join(map(digest, tests)),
                verdicts,
                duration_bytes(seconds),
            )
            earliest = math.inf if starts is None else float(starts[rows].min())
            started = None if math.isinf(earliest) else earliest
            runs.append(Run(identity, label, tests, verdicts, seconds, started))
        return runs


def _rows_by_value(column: Column) -> dict[str, array[int]]:
    """Map each distinct value of a column to its rows, in the order of first appearance."""
    rows: dict[str, array[int]] = defaultdict(partial(array, "I"))
    for row, value in enumerate(column):
        rows[value].append(row)
    return rows


def _name(title: str, cell: str) -> str:
    """Return the name in a cell as a storable key. `title` names the column if it is empty."""
    if not cell.strip():
        raise BadValueError(cell, f"the {title} is empty; fill it in or remove the row")
    return storable(cell_text(cell))


def _numeric_name(title: str, cell: str) -> str:
    """Return a name that is usually an integer, undoing a spreadsheet's `12.0` or `78,082`."""
    name = _name(title, cell)
    return re.sub(r"[.,]0$|\D", "", name) if _FORMATTED_INTEGER.fullmatch(name) else name


def _numeric_verdict(cell: str, max_failure: float = math.inf) -> Verdict:
    """Read 0 as a pass, a number up to `max_failure` as a failure, and any above as no verdict."""
    if not re.fullmatch(r"\d+([.,]\d*)?", cell.strip()):
        raise BadValueError(
            cell,
            f"the verdict {quoted(cell)} is not a number; write 0 for a pass and 1 for a failure",
        )
    number = float(cell.replace(",", "."))
    return Verdict.NONE if number > max_failure else Verdict.of(failed=number > 0)


def _seconds(table: Table, notify: Notify, units_per_second: int = 1) -> NDArray[np.float64]:
    """Return each row's duration in seconds, with NaN for a missing or impossible one."""
    seconds = table.durations() / units_per_second
    impossible = (seconds < 0) | (seconds > MAX_DURATION_SECONDS)
    if count := int(impossible.sum()):
        notify(f"took {counted(count, 'duration')} below zero or above a year as unknown")
    return np.where(impossible, math.nan, seconds)


def _notify_left_out(kept: NDArray[np.bool_], description: str, notify: Notify) -> None:
    """Say how many rows are not `kept`, if there are any."""
    if count := int((~kept).sum()):
        notify(f"left out {counted(count, 'row')} {description}")


# Our own CSV

_VERDICT_WORDS = MappingProxyType(
    dict.fromkeys(
        ("pass", "passed", "ok", "success", "succeeded", "xpass", "xpassed"), Verdict.PASS
    )
    | dict.fromkeys(
        ("fail", "failed", "failure", "error", "errored", "broken", "timeout", "timedout"),
        Verdict.FAIL,
    )
    | dict.fromkeys(
        ("skip", "skipped", "xfail", "xfailed", "ignored", "disabled", "notrun"), Verdict.NONE
    )
    | {"flaky": Verdict.FLAKY}
)


def _csv_runs(table: Table, notify: Notify) -> list[Run]:
    """Return the runs in the file's order, without skipped tests. Warns if the order looks off."""
    rows = _Rows(
        labels=table.convert("run", partial(_name, "run")),
        tests=table.convert("test", partial(_name, "test")),
        verdicts=table.convert("verdict", _word_verdict, np.uint8),
        seconds=_seconds(table, notify),
    )
    has_verdict = rows.verdicts != Verdict.NONE
    _notify_left_out(has_verdict, "of skipped tests", notify)
    rows = rows.where(has_verdict)
    runs = rows.runs()
    label_changes = np.count_nonzero(rows.labels[1:] != rows.labels[:-1])
    if runs and label_changes >= len(runs):
        notify(
            "the rows of a run do not stand together; "
            "runs are taken in the order of their first rows"
        )
    elif _have_descending_numbers(runs):
        notify(
            "the run numbers fall, but the first run is taken as the oldest; "
            "if it is not, sort the file"
        )
    return runs


def _word_verdict(cell: str) -> Verdict:
    word = re.sub(r"[\s_.]", "", unicodedata.normalize("NFKC", cell).casefold())
    if word in _VERDICT_WORDS:
        return _VERDICT_WORDS[word]
    problem = (
        "could mean a pass or a failure" if word in ("0", "1", "true", "false") else "is not known"
    )
    raise BadValueError(cell, f"the verdict {quoted(cell)} {problem}; write pass, fail or skip")


def _have_descending_numbers(runs: Sequence[Run]) -> bool:
    if len(runs) < 2 or not all(run.label.isdecimal() for run in runs):
        return False
    return all(float(first.label) > float(second.label) for first, second in pairwise(runs))


# The ABB Robotics data

_TOTALS_ROW = re.compile(rb'[\r\n]"?(?:grand )?(?:totals?|sum):?"?[,;\t|]', re.IGNORECASE)
_TOTALS_SEARCH_BYTES = 4096
"""How much of the end of a file is searched for a row of totals."""


def _abb_runs(table: Table, notify: Notify) -> list[Run]:
    """Return the runs of an ABB table: cycles ordered by number, or builds in the file's order."""
    text = table.text
    # A spreadsheet's row of totals has a number in each column, so it would be read as a run.
    tail = max(table.header.end, len(text.data) - _TOTALS_SEARCH_BYTES)
    if totals := _TOTALS_ROW.search(text.data, tail):
        raise InputError(
            "this row holds totals, not a test; remove it", text.path, text.line_at(totals.end())
        )
    run_title = table.header.titles()["run"]
    runs = _Rows(
        labels=table.convert("run", partial(_numeric_name, run_title)),
        tests=table.convert("test", partial(_numeric_name, "Name")),
        verdicts=table.convert("verdict", _numeric_verdict, np.uint8),
        seconds=_seconds(table, notify, units_per_second=1000),
    ).runs()
    if run_title == "Cycle" and all(run.label.isdecimal() for run in runs):
        runs.sort(key=lambda run: float(run.label))
    return runs


# The Westermo data

_MAX_WESTERMO_FAILURE = 2
"""The results 1 and 2 are failures. A higher result is neither a pass nor a failure."""


def _westermo_histories(table: Table, notify: Notify) -> list[History]:
    """Return a history for each test system, from its nightly sessions on the main branch."""
    nightly = table.convert("sessiontype", lambda cell: cell.strip().upper() == "N", bool)
    main = table.convert("rel", lambda cell: cell.strip().upper() == "M", bool)
    _notify_left_out(nightly & main, "not from a nightly session on the main branch", notify)
    table = table.where(nightly & main)

    verdicts = table.convert("result", _westermo_verdict, np.uint8)
    has_verdict = verdicts != Verdict.NONE
    _notify_left_out(has_verdict, f"with no result, or one above {_MAX_WESTERMO_FAILURE}", notify)
    table = table.where(has_verdict)

    labels = table.convert("jid", partial(_numeric_name, "jid"))
    scripts = table.convert("tid", partial(_numeric_name, "tid"))
    parameters = table.convert("parameters", normalize)
    tests = np.fromiter(map(cache(_westermo_test), scripts, parameters), object)
    rows = _Rows(labels, tests, verdicts[has_verdict], _seconds(table, notify))
    starts = table.convert("sstarted", _session_start, float)
    systems = table.convert("system", partial(_name, "system"))
    histories = [
        History(system, oldest_first(rows.where(its_rows).runs(starts[its_rows])))
        for system, its_rows in _rows_by_value(systems).items()
    ]
    # Shorter names come first, so that system9 precedes system11.
    return sorted(histories, key=lambda history: (len(history.name), history.name))


def _westermo_verdict(cell: str) -> Verdict:
    return Verdict.NONE if is_missing(cell) else _numeric_verdict(cell, _MAX_WESTERMO_FAILURE)


def _westermo_test(script: str, parameters: str) -> str:
    """Return a test's name: `tid[parameters]`, or `tid` if it has no parameters."""
    return storable(script if parameters in ("", "NULL") else f"{script}[{parameters}]")


def _session_start(cell: str) -> float:
    """Return the time in a cell as seconds since the epoch, or infinity if it is missing."""
    if is_missing(cell):
        return math.inf
    if (started := parse_timestamp(cell)) is None:
        raise BadValueError(
            cell, f"sstarted {quoted(cell)} is not an ISO time; write it like 2024-01-31 22:00:00"
        )
    return started


# `NAME.changes.csv`, which lists the files that changed before each run

_CHANGES = Layout("changes", {"run": ("run",), "path": ("path", "file")})


def with_changes(histories: Sequence[History], source: Source, notify: Notify) -> list[History]:
    """Return the histories with each run's changed files, read from a `NAME.changes.csv`.

    Runs are matched by label. Labels that no history has are left out with a notice.
    """
    try:
        table = read_table(decode(source, notify), [_CHANGES])
    except NotAHistoryError as error:
        # The file's name says what it should hold, so it must not be skipped as unrelated.
        raise InputError(str(error)) from error
    paths = table.convert(
        "path", lambda cell: cell_text(cell).replace("\\", "/").removeprefix("./")
    )
    changed = {
        label: tuple(dict.fromkeys(filter(None, paths[rows])))
        for label, rows in _rows_by_value(table.convert("run", partial(_name, "run"))).items()
    }
    labels = {run.label for history in histories for run in history.runs}
    if unknown := [label for label in changed if label not in labels]:
        notify(
            f"{source.path}: left out {counted(len(unknown), 'run')} not in the history: "
            f"{examples(unknown)}"
        )
    return [
        history._replace(
            runs=[run._replace(changed=changed.get(run.label, ())) for run in history.runs]
        )
        for history in histories
    ]

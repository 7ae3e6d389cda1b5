"""The journal: the log of a run in progress, written so that a kill loses no verdict.

A journal has one JSON value a line: a header, then `["start", test, worker]` and
`["verdict", test, verdict, seconds]` for each test, and `["end"]`. A torn last line is dropped, and
any other text ends the journal. `Journal` writes it, and `read_journal` turns one that was left
behind into a `Run`.
"""

from __future__ import annotations

import json
import math
import os
import stat
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from ..unpatched import Unpatched
from .run import NO_WORKER, Run, Verdict, migrated_settings
from .untrusted import BAD_DATA_ERRORS

JOURNAL_VERSION = 2
MAX_JOURNAL_BYTES = 1 << 29
"""A journal of more bytes than this counts as damaged, and is not read."""
DIED_IN = "died_in"
"""The key in `Run.settings` for the rows that were running when the run's process died.

Those rows have no verdict, since a crash cannot be told from a job that was cancelled.
"""
_APPEND_FLAGS = os.O_WRONLY | os.O_CREAT | os.O_APPEND | getattr(os, "O_BINARY", 0)


class LogFile:
    """An append-only file that is written while tests run, and survives the process's death.

    The file starts empty. It has no buffer: `append` hands its data to the operating system at
    once. It keeps working if a test patches `os`, forks, or closes the file's descriptor.
    """

    def __init__(self, path: Path) -> None:
        self.path = os.fspath(path)
        self._pid = Unpatched.getpid()
        self._descriptor = -1
        self._open(_APPEND_FLAGS | os.O_TRUNC)

    def append(self, data: bytes) -> None:
        """Write data at the end of the file, which is reopened if a test has closed it.

        In a child that a test has forked, this does nothing, so that no line is written twice.
        """
        if Unpatched.getpid() != self._pid:
            return
        if not self._owns_descriptor():
            self._open(_APPEND_FLAGS)
        while data:
            data = data[Unpatched.write(self._descriptor, data) :]

    def close(self) -> None:
        """Close the file, unless a test has closed its descriptor already."""
        if self._owns_descriptor():
            Unpatched.close(self._descriptor)
        self._descriptor = -1

    def _open(self, flags: int) -> None:
        self._descriptor = Unpatched.open(self.path, flags, 0o666)
        self.status = Unpatched.fstat(self._descriptor)
        """The file's status at the time when it was last opened."""

    def _owns_descriptor(self) -> bool:
        """Return whether the descriptor still refers to our file.

        A test may have closed it, and opened a file of its own under the same number.
        """
        try:
            now = Unpatched.fstat(self._descriptor)
        except OSError:
            return False
        return (now.st_dev, now.st_ino) == (self.status.st_dev, self.status.st_ino)


class JournalHeader(NamedTuple):
    """What is known of a run before its first test. The fields mean the same as in `Run`.

    The field names are the JSON keys of a journal's first line.
    """

    id: str
    tests: Sequence[str]
    started: float = 0.0
    changed: Sequence[str] = ()
    commit: str | None = None
    settings: Mapping[str, Any] = {}


class Journal:
    """A run in progress: the tests that have started, and their verdicts so far.

    A test is identified by its index in `header.tests`. A journal from `create` also writes each
    event to its file as it happens. One that is built without a file only lives in memory.

        journal = Journal.create(path, JournalHeader(run_id, ["test_a.py::test_x"]))
        journal.start(0, NO_WORKER)
        journal.finish(0, Verdict.PASS, 0.25)
        journal.end()
    """

    def __init__(self, header: JournalHeader, file: LogFile | None = None) -> None:
        self.header = header
        self._file = file
        self._verdicts = bytearray([Verdict.NONE]) * len(header.tests)
        self._durations = [math.nan] * len(header.tests)
        self.workers: dict[int, int] = {}
        """The worker of each test that has started, in the order of execution."""
        self.error: OSError | None = None
        """The error of a write that has failed, after which the journal went on in memory."""

    @classmethod
    def create(cls, path: Path, header: JournalHeader) -> Journal:
        """Create a journal's file, and write the header. Raises OSError if that fails.

        The run's start becomes the file's modification time, which comes from a clock that no test
        can freeze, unless `header.started` is later.
        """
        file = LogFile(path)
        header = header._replace(started=max(header.started, file.status.st_mtime))
        file.append(json.dumps(header._asdict() | {"version": JOURNAL_VERSION}).encode() + b"\n")
        return cls(header, file)

    def start(self, test: int, worker: int) -> None:
        """Record that a test has started on an xdist worker, or on `NO_WORKER`."""
        self.workers[test] = worker
        self._write(b'["start",%d,%d]\n' % (test, worker))

    def finish(self, test: int, verdict: Verdict, seconds: float) -> None:
        """Record a test's verdict and duration, in place of any earlier ones."""
        self._verdicts[test] = verdict
        self._durations[test] = seconds
        # JSON has no NaN, so an unknown duration is written as -1.
        self._write(b'["verdict",%d,%d,%.7g]\n' % (test, verdict, seconds if seconds >= 0 else -1))

    def end(self) -> None:
        """Record that the process has outlived its tests, and close the file."""
        self._write(b'["end"]\n')
        if self._file is not None:
            self._file.close()

    def result(self, test: int) -> tuple[Verdict, float]:
        """Return a test's verdict and seconds, which are NONE and NaN until it has finished."""
        return Verdict(self._verdicts[test]), self._durations[test]

    def run(self) -> Run:
        """Return the run as it stands. Its `durations` is this object's own list, not a copy."""
        header, workers = self.header, self.workers.copy()
        has_workers = max(workers.values(), default=NO_WORKER) > NO_WORKER
        return Run(
            id=header.id,
            label=header.id,
            tests=header.tests,
            verdicts=bytes(self._verdicts),
            durations=self._durations,
            started=header.started,
            changed=tuple(header.changed),
            commit=header.commit,
            order=list(workers),
            workers=list(workers.values()) if has_workers else None,
            settings=header.settings,
        )

    def _write(self, line: bytes) -> None:
        """Append a line to the file, if there is one. If that fails, delete the file.

        If the file stayed, it would look as if the last test that it saw start had crashed.
        """
        if self._file is None:
            return
        try:
            self._file.append(line)
        except OSError as error:
            file, self._file = self._file, None
            self.error = error
            file.close()
            with suppress(OSError):
                Path(file.path).unlink()


def read_journal(path: Path) -> Run | None:
    """Return the run in a journal that a process has left behind, or None if no test had started.

    If tests were running when the process died, the run's settings list them under `DIED_IN`.
    Raises ValueError if the file is not a valid journal, and NotImplementedError if a later release
    wrote it.
    """
    status = path.lstat()
    if not stat.S_ISREG(status.st_mode):
        raise ValueError("not a journal, but a link or a special file")
    if status.st_size > MAX_JOURNAL_BYTES:
        raise ValueError(f"over the limit of {MAX_JOURNAL_BYTES >> 20} MiB for a journal")
    *lines, _torn = path.read_bytes().split(b"\n")
    if len(lines) < 2:
        return None
    try:
        fields = json.loads(lines[0])
        version = fields.pop("version")
        if version not in (1, JOURNAL_VERSION):
            raise NotImplementedError("a later release wrote it")
        journal = Journal(_validated_header(JournalHeader(**fields)))
        in_flight = sorted(_apply_events(lines[1:], journal))
        if version == 1:  # Version 1 marked a cancelled job, so without a mark this was a crash.
            for test in in_flight:
                journal.finish(test, Verdict.FAIL, math.nan)
    except BAD_DATA_ERRORS as error:
        raise ValueError(f"not a journal ({error!r})") from error
    run = journal.run()
    if in_flight:
        run = run._replace(settings={**run.settings, DIED_IN: in_flight})
    return run if run.order else None


def _validated_header(header: JournalHeader) -> JournalHeader:
    """Return the header with migrated settings. Raises TypeError or ValueError for bad values.

    The journal may come from a CI cache, and what is stored of it must be readable again.
    """
    texts = [header.id, header.commit or "", *header.tests, *header.changed]
    if not all(isinstance(text, str) for text in texts) or not math.isfinite(header.started):
        raise TypeError("the header holds impossible values")
    settings = migrated_settings(dict(header.settings))
    settings.pop(DIED_IN, None)
    return header._replace(settings=settings)


def _apply_events(lines: list[bytes], journal: Journal) -> set[int]:
    """Apply a journal's event lines, and return the tests that were running at a crash.

    The result is empty if the journal has its end mark, or stops at a line that is not JSON.
    """
    in_flight: set[int] = set()
    for line in lines:
        try:
            kind, *values = json.loads(line)
        except ValueError:
            return set()  # This is garbage from a power cut, or version 1's mark of a SIGTERM.
        if kind == "end":
            return set()
        # `index` raises ValueError unless the value is the number of a test.
        test = range(len(journal.header.tests)).index(values[0])
        if kind == "start":
            journal.start(test, int(values[1]))
            in_flight.add(test)
        elif kind == "verdict":
            journal.finish(test, Verdict(values[1]), values[2] if values[2] >= 0 else math.nan)
            in_flight.discard(test)
    return in_flight

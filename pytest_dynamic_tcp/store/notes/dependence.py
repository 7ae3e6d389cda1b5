"""The notes on how tests depend on each other.

They hold the order dependencies that the guard has found (`OrderDependency`), how tests end in
collected order (`KnownOutcomes`), the files that tests share (`FileUses`), and facts about
higher-scoped fixtures (`FixtureFacts`). The last three are stored through `_asdict`, so their field
names are part of the store's format.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from enum import Enum, IntEnum
from typing import Any, NamedTuple

from ..untrusted import BAD_DATA_ERRORS, read_as

# Order dependencies: what the guard has found of tests that depend on order.

MOST_DEPENDENCIES = 500  # The note keeps at most this many, which bounds its size.


class DependencyKind(str, Enum):
    """How a test depends on order, which decides what later runs do about it.

    The values are part of the store's format.
    """

    POLLUTED = "harmed"  # Its polluter runs last.
    BRITTLE = "needs"  # It stays behind its state-setter.
    FILE = "file"  # Its file keeps its order.
    WHOLE_FILES = "whole files"  # Every file keeps its order.
    COLLECTED = "collected"  # Nothing moves.
    UNTRACED = "untraced"  # It is never traced.
    POSITION = "position"  # It keeps its collected position.


_DESCRIPTIONS = {
    DependencyKind.POLLUTED: "{cause} pollutes it, and so runs last",
    DependencyKind.BRITTLE: "it needs {cause}, and so stays behind that test",
    DependencyKind.FILE: "its file keeps its order",
    DependencyKind.WHOLE_FILES: "it was one order dependency too many, so only whole files move",
    DependencyKind.COLLECTED: "it was one order dependency too many, so no test moves",
    DependencyKind.UNTRACED: "it notices the tracer, and so is not traced",
    DependencyKind.POSITION: "it is flaky or order-dependent, and so keeps its collected position",
}


class OrderDependency(NamedTuple):
    """The guard's finding that a test depends on order.

    Tests are named by their function, without parameters, since its cases mostly behave alike.
    """

    kind: DependencyKind
    test: str
    cause: str
    """The test's polluter or state-setter, or an empty string if none is known."""
    fingerprint: str
    """A digest of both tests' source. The dependency holds only while that stays the same."""
    learned_at: float
    """The start of the run that found the dependency."""

    @property
    def subject(self) -> tuple[DependencyKind, str, str]:
        """The fields that are equal in two findings of the same dependency."""
        return self.kind, self.test, self.cause

    def describe(self) -> str:
        """Return, in words for the user, what was found of the test and what is done about it."""
        return _DESCRIPTIONS[self.kind].format(cause=self.cause)


def dependencies_from_note(note: Mapping[str, Any]) -> list[OrderDependency]:
    """Read order dependencies. A row that cannot be read, as from a later release, is left out."""
    rows = note.get("lessons")
    newest = rows[-MOST_DEPENDENCIES:] if isinstance(rows, list) else []
    return list(filter(None, (read_as(OrderDependency, row) for row in newest)))


def dependencies_to_note(dependencies: Iterable[OrderDependency]) -> dict[str, Any]:
    """Return the note that holds order dependencies, with only the newest for each `subject`."""
    by_age = sorted(dependencies, key=lambda each: each.learned_at)
    newest = {each.subject: each for each in by_age}
    return {"lessons": list(newest.values())[-MOST_DEPENDENCIES:]}


# What tests are known to do in collected order, so that the guard need not verify it again.


class Evidence(IntEnum):
    """How sure it is that a failure is real, and not caused by the plugin's order.

    The numbers are part of the store's format.
    """

    NONE = 0
    CHANGE = 1  # A change explains the failure, but it was seen only in the plugin's order.
    OWN_FILE = 2  # The test failed after the tests that precede it in its own file.
    ALL_BEFORE = 3  # The test failed after all tests that precede it in collected order.
    HIDDEN = 4  # The test failed in collected order, and was seen to pass in the plugin's order.


class KnownFailure(NamedTuple):
    """The last failure of a test that has not passed since."""

    line: str
    """A digest of where the test failed. It is empty after a pass among far fewer tests."""
    collected: int
    """How many tests the suite had in the run in which the test failed."""
    evidence: Evidence
    is_final: bool
    """Whether no further verification run can tell more, until something is edited."""
    context: str = ""
    """A digest of the tests that preceded this one in collected order when `evidence` was set."""


class KnownOutcomes(NamedTuple):
    """The tests that are known to fail, skip or be flaky, so that the guard need not verify them.

    Each field is a dict by test key.
    """

    failures: dict[str, KnownFailure]
    unsteady: dict[str, bool]
    """The tests whose failure did not come again, with whether each is known to be flaky."""
    skips: dict[str, int]
    """The tests that skip or xfail at run time in a serial run, with the size of the suite then."""
    skips_elsewhere: dict[str, int]
    """Like `skips`, but seen on xdist's workers, where a test may lack the tests that it needs."""

    @classmethod
    def empty(cls) -> KnownOutcomes:
        """Return a new instance that knows of no test."""
        return cls({}, {}, {}, {})

    @classmethod
    def from_note(cls, note: Mapping[str, Any]) -> KnownOutcomes:
        """Read a note, also one of an older release. One that cannot be read counts as empty."""
        try:
            failures = {key: _failure_from(*row) for key, row in note["failures"].items()}
            unsteady = note["unsteady"] if "unsteady" in note else note["flaky"]
            if "skips_elsewhere" in note:
                skips, skips_elsewhere = note["skips"], note["skips_elsewhere"]
            else:  # An older note does not say where its skips were seen.
                skips, skips_elsewhere = {}, note["skips"]
            return cls(
                failures,
                {key: is_flaky is True for key, is_flaky in unsteady.items()},
                {key: int(size) for key, size in skips.items()},
                {key: int(size) for key, size in skips_elsewhere.items()},
            )
        except BAD_DATA_ERRORS:
            return cls.empty()

    def copy(self) -> KnownOutcomes:
        """Return a copy whose dicts can be changed without affecting this instance."""
        return self.updated(self.empty())

    def updated(self, newer: KnownOutcomes) -> KnownOutcomes:
        """Return the entries of both instances. Where both have one for a test, `newer` wins."""
        return KnownOutcomes(
            self.failures | newer.failures,
            self.unsteady | newer.unsteady,
            self.skips | newer.skips,
            self.skips_elsewhere | newer.skips_elsewhere,
        )

    def flaky_tests(self) -> set[str]:
        """Return the keys of the tests that are known to be flaky."""
        return {key for key, is_flaky in self.unsteady.items() if is_flaky}

    def failing(self, least: Evidence) -> set[str]:
        """Return the keys of the tests with a known failure whose evidence is at least `least`."""
        return {key for key, failure in self.failures.items() if failure.evidence >= least}


def _failure_from(
    line: Any, collected: Any, evidence: Any, is_final: Any, context: Any = ""
) -> KnownFailure:
    if isinstance(evidence, bool):  # Older stores only say whether all preceding tests had run.
        is_final = evidence and is_final
        evidence = Evidence.ALL_BEFORE if evidence else Evidence.OWN_FILE
    return KnownFailure(str(line), int(collected), Evidence(evidence), bool(is_final), str(context))


# Which tests write a file, and which others read it. A file is known by a digest of its path.


class FileDependency(NamedTuple):
    """A file that one test writes, and later ones read. Tests are positions in collected order."""

    writer: int
    readers: list[int]


class FileUses(NamedTuple):
    """The files that each test read and wrote when it was last seen, by test key.

    A file is given as a digest of its path.
    """

    read: dict[str, list[str]]
    written: dict[str, list[str]]

    @classmethod
    def empty(cls) -> FileUses:
        """Return a new instance that knows of no test."""
        return cls({}, {})

    def add(self, key: str, read: Sequence[str], written: Sequence[str]) -> None:
        """Record in this instance the files of one test, in place of any that it had."""
        self.read[key] = list(read)
        self.written[key] = list(written)

    def updated(self, newer: FileUses) -> FileUses:
        """Return the uses of both instances. Where both know a test, `newer` wins.

        Reads of files that no test writes are dropped, and nearly all reads are of that kind.
        """
        written = {key: files for key, files in (self.written | newer.written).items() if files}
        shared = {file for files in written.values() for file in files}
        read = {}
        for key, files in (self.read | newer.read).items():
            if kept := sorted(shared.intersection(files)):
                read[key] = kept
        return FileUses(read, written)

    def file_dependencies(self, keys: Sequence[str]) -> Iterator[FileDependency]:
        """Yield each writer of a file, with the later tests that read what it wrote.

        `keys` are the tests in collected order. A reader belongs to the nearest test before it that
        writes the file.
        """
        last_writer: dict[str, int] = {}
        readers: dict[tuple[int, str], list[int]] = defaultdict(list)
        for test, key in enumerate(keys):
            for file in self.read.get(key, ()):
                if file in last_writer:
                    readers[last_writer[file], file].append(test)
            for file in self.written.get(key, ()):
                last_writer[file] = test
        for (writer, _), tests in readers.items():
            yield FileDependency(writer, tests)


# What runs have shown about higher-scoped fixtures.

_MAX_FIXTURE_SECONDS = 1e9  # A longer time in a stored note is implausible, and is dropped.


class FixtureFacts(NamedTuple):
    """What higher-scoped fixtures cost, and which tests request them only at run time."""

    seconds: dict[str, float]
    """By `where::name`, what each fixture's setup or teardown last took, whichever is longer."""
    requested: dict[str, list[str]]
    """By test function, the fixtures that it requested while it ran, unseen by collection."""

    @classmethod
    def empty(cls) -> FixtureFacts:
        """Return a new instance that knows of no fixture."""
        return cls({}, {})

    @classmethod
    def from_note(cls, note: Mapping[str, Any]) -> FixtureFacts:
        """Read a note, dropping implausible durations. One that cannot be read counts as empty."""
        seconds, requested = read_as(cls, note) or cls.empty()
        plausible = {name: each for name, each in seconds.items() if each < _MAX_FIXTURE_SECONDS}
        return cls(plausible, requested)

    def updated(self, newer: FixtureFacts) -> FixtureFacts:
        """Return the facts of both instances. Newer durations replace older ones.

        Requests are added and never forgotten, since a run in which the test failed early would not
        show them.
        """
        requested = {
            test: sorted({*self.requested.get(test, ()), *names})
            for test, names in newer.requested.items()
        }
        return FixtureFacts(self.seconds | newer.seconds, self.requested | requested)

    def slowest(self) -> float:
        """Return the seconds of the slowest fixture, or 0 if none is known."""
        return max(self.seconds.values(), default=0.0)

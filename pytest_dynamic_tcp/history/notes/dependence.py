"""What runs have shown of how tests depend on each other."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from enum import Enum, IntEnum
from typing import Any, NamedTuple

# Order dependencies: what the guard has found of tests that depend on order.

MOST_DEPENDENCIES = 500


class DependencyKind(str, Enum):
    """How a test depends on order. The values are part of the store's format."""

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
    """A test that depends on order, named by its function, whose cases mostly behave alike."""

    kind: DependencyKind
    test: str
    cause: str
    """The test's polluter or state-setter, or nothing if none is known."""
    fingerprint: str
    """A digest of both tests' source. The dependency holds only while that stays the same."""
    learned_at: float
    """The start of the run that found the dependency."""

    @property
    def subject(self) -> tuple[DependencyKind, str, str]:
        return self.kind, self.test, self.cause

    def describe(self) -> str:
        """Return what was found of the test, and what is done about that."""
        return _DESCRIPTIONS[self.kind].format(cause=self.cause)


def dependencies_from_note(note: Mapping[str, Any]) -> list[OrderDependency]:
    """Read order dependencies. A row that cannot be read, as from a later release, is left out."""
    rows = note.get("lessons")
    if not isinstance(rows, list):
        return []
    dependencies = []
    for row in rows[-MOST_DEPENDENCIES:]:
        try:
            kind, test, cause, fingerprint, learned_at = row
            texts = str(test), str(cause), str(fingerprint)
            dependencies.append(OrderDependency(DependencyKind(kind), *texts, float(learned_at)))
        except (TypeError, ValueError, OverflowError):
            continue
    return dependencies


def dependencies_to_note(dependencies: Iterable[OrderDependency]) -> dict[str, Any]:
    """Return the note that holds order dependencies. Of those on one subject, the newest stays."""
    by_age = sorted(dependencies, key=lambda each: each.learned_at)
    newest = {each.subject: each for each in by_age}
    return {"lessons": list(newest.values())[-MOST_DEPENDENCIES:]}


# What tests are known to do in collected order, so that the guard need not verify it again.


class Evidence(IntEnum):
    """How sure it is that a failure is real. The numbers are part of the store's format."""

    NONE = 0
    CHANGE = 1  # A change explains it, but it has come only in our order.
    OWN_FILE = 2  # It came after the start of its own file.
    ALL_BEFORE = 3  # It came after all that precedes it.
    HIDDEN = 4  # It came in collected order, and our order was seen to cure it.


class KnownFailure(NamedTuple):
    """The last failure of a test that has not passed since."""

    line: str
    """A digest of where the test failed. It is empty after a pass among far fewer tests."""
    collected: int
    """How many tests were collected."""
    evidence: Evidence
    is_final: bool
    """Whether no further verification run can tell more, until something is edited."""
    context: str = ""
    """A digest of the tests that stood before it in collected order, when it got its evidence."""


class KnownOutcomes(NamedTuple):
    """What the guard remembers of single tests, each by its key."""

    failures: dict[str, KnownFailure]
    unsteady: dict[str, bool]
    """The tests whose failure did not come again, with whether each is known to be flaky."""
    skips: dict[str, int]
    """The tests that skip or xfail at run time in one process, with how many were collected."""
    skips_elsewhere: dict[str, int]
    """The same, as seen on xdist's workers, where a test may lack those that it needs."""

    @classmethod
    def empty(cls) -> KnownOutcomes:
        return cls({}, {}, {}, {})

    @classmethod
    def from_note(cls, note: Mapping[str, Any]) -> KnownOutcomes:
        """Read a note, also one of an older release. One that cannot be read counts as empty."""
        try:
            failures = {key: _failure_from(*row) for key, row in note["failures"].items()}
            unsteady = note["unsteady"] if "unsteady" in note else note["flaky"]
            skips = note["skips"], note.get("skips_elsewhere", {})
            if "skips_elsewhere" not in note:  # It is not known where these were seen.
                skips = skips[::-1]
            return cls(
                failures,
                {key: is_flaky is True for key, is_flaky in unsteady.items()},
                *({key: int(size) for key, size in each.items()} for each in skips),
            )
        except (KeyError, TypeError, ValueError, AttributeError, OverflowError):
            return cls.empty()

    def copy(self) -> KnownOutcomes:
        return self.updated(self.empty())

    def updated(self, newer: KnownOutcomes) -> KnownOutcomes:
        return KnownOutcomes(
            self.failures | newer.failures,
            self.unsteady | newer.unsteady,
            self.skips | newer.skips,
            self.skips_elsewhere | newer.skips_elsewhere,
        )

    def flaky_tests(self) -> set[str]:
        return {key for key, is_flaky in self.unsteady.items() if is_flaky}

    def failing(self, least: Evidence) -> set[str]:
        return {key for key, failure in self.failures.items() if failure.evidence >= least}


def _failure_from(
    line: Any, collected: Any, evidence: Any, is_final: Any, context: Any = ""
) -> KnownFailure:
    if isinstance(evidence, bool):  # Older stores only say whether all before it had run.
        is_final = evidence and is_final
        evidence = Evidence.ALL_BEFORE if evidence else Evidence.OWN_FILE
    return KnownFailure(str(line), int(collected), Evidence(evidence), bool(is_final), str(context))


# Which tests write a file, and which others read it. A file is known by a digest of its path.


class Handover(NamedTuple):
    """A file that one test writes, and later ones read. Tests are positions in collected order."""

    writer: int
    readers: list[int]


class FileUses(NamedTuple):
    """By key, as last seen."""

    read: dict[str, list[str]]
    written: dict[str, list[str]]

    @classmethod
    def empty(cls) -> FileUses:
        return cls({}, {})

    @classmethod
    def from_note(cls, note: Mapping[str, Any]) -> FileUses:
        try:
            sides = [note[side].items() for side in cls._fields]
            return cls(*({key: list(map(str, files)) for key, files in side} for side in sides))
        except (KeyError, TypeError, AttributeError):
            return cls.empty()

    def add(self, key: str, read: Sequence[str], written: Sequence[str]) -> None:
        self.read[key] = list(read)
        self.written[key] = list(written)

    def updated(self, newer: FileUses) -> FileUses:
        """Without the reading of files that no test writes, which is nearly all reading."""
        written = {key: files for key, files in (self.written | newer.written).items() if files}
        shared = {file for files in written.values() for file in files}
        read = {}
        for key, files in (self.read | newer.read).items():
            if kept := sorted(shared.intersection(files)):
                read[key] = kept
        return FileUses(read, written)

    def handovers(self, keys: Sequence[str]) -> Iterator[Handover]:
        """Each reader goes with the nearest test before it that writes the file."""
        if not self.read:
            return
        last_writer: dict[str, int] = {}
        readers: dict[tuple[int, str], list[int]] = defaultdict(list)
        for test, key in enumerate(keys):
            for file in self.read.get(key, ()):
                if file in last_writer:
                    readers[last_writer[file], file].append(test)
            for file in self.written.get(key, ()):
                last_writer[file] = test
        for (writer, _), tests in readers.items():
            yield Handover(writer, tests)


# What runs have shown about fixtures that outlive a test.


class FixtureFacts(NamedTuple):
    seconds: dict[str, float]
    """What a fixture's setup or its teardown, whichever is longer, last took, by `where::name`."""
    requested: dict[str, list[str]]
    """By test function: the wide fixtures that it asked for while it ran, unseen by collection."""

    @classmethod
    def empty(cls) -> FixtureFacts:
        return cls({}, {})

    @classmethod
    def from_note(cls, note: Mapping[str, Any]) -> FixtureFacts:
        try:
            seconds = {
                name: float(value) for name, value in note["seconds"].items() if 0 <= value < 1e9
            }
            requested = {test: list(map(str, names)) for test, names in note["requested"].items()}
            return cls(seconds, requested)
        except (KeyError, TypeError, AttributeError):
            return cls.empty()

    def updated(self, newer: FixtureFacts) -> FixtureFacts:
        """A request is never forgotten: a run in which the test failed early would not show it."""
        requested = {
            test: sorted({*self.requested.get(test, ()), *names})
            for test, names in newer.requested.items()
        }
        return FixtureFacts(self.seconds | newer.seconds, self.requested | requested)

    def slowest(self) -> float:
        return max(self.seconds.values(), default=0.0)

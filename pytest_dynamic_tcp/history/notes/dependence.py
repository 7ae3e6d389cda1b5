"""What runs have shown of how tests depend on each other."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from enum import Enum, IntEnum
from typing import Any, NamedTuple

# Lessons: what the guard has learned of tests that depend on order.

MOST_LESSONS = 500


class Rule(str, Enum):
    """The values are part of the store's format."""

    HARMED = "harmed"  # The culprit runs last.
    NEEDS = "needs"  # The victim stays behind the culprit.
    FILE = "file"  # The victim's file keeps its order.
    WHOLE_FILES = "whole files"  # Every file does.
    COLLECTED = "collected"  # Nothing moves.
    UNTRACED = "untraced"  # The victim is never traced.


class Lesson(NamedTuple):
    """Tests are named by their function, since its cases nearly always behave alike."""

    rule: Rule
    victim: str
    culprit: str
    """Empty if none is known."""
    fingerprint: str
    """Of both tests' source. The lesson holds only while they have this one."""
    learned_at: float
    """The start of the run that taught it."""

    @property
    def subject(self) -> tuple[Rule, str, str]:
        return self.rule, self.victim, self.culprit

    def describe(self) -> str:
        """What it says of the victim, and what is done about that."""
        if self.rule is Rule.HARMED:
            return f"{self.culprit} harms it, and so runs last"
        if self.rule is Rule.NEEDS:
            return f"it needs {self.culprit}, and so stays behind that test"
        if self.rule is Rule.FILE:
            return "its file keeps its order"
        if self.rule is Rule.UNTRACED:
            return "it notices the tracer, and so is not traced"
        if self.rule is Rule.WHOLE_FILES:
            return "it was one surprise too many, so files move only as a whole"
        return "it was one surprise too many, so the suite runs in collected order"


def lessons_from_note(note: Mapping[str, Any]) -> list[Lesson]:
    """The note is not trusted. A row that cannot be read, as from a later release, is left out."""
    rows = note.get("lessons")
    if not isinstance(rows, list):
        return []
    lessons = []
    for row in rows[-MOST_LESSONS:]:
        try:
            rule, victim, culprit, fingerprint, learned_at = row
            texts = str(victim), str(culprit), str(fingerprint)
            lessons.append(Lesson(Rule(rule), *texts, float(learned_at)))
        except (TypeError, ValueError, OverflowError):
            continue
    return lessons


def lessons_to_note(lessons: Iterable[Lesson]) -> dict[str, Any]:
    """Of lessons on one subject, the newest stays."""
    by_age = sorted(lessons, key=lambda lesson: lesson.learned_at)
    newest = {lesson.subject: lesson for lesson in by_age}
    return {"lessons": list(newest.values())[-MOST_LESSONS:]}


# What tests are known to do in collected order, so that the guard need not ask again.

RESTLESS = 3
"""A "flaky" test that has failed this often in a row is not trusted to be just flaky.

It may need a row in a database, which the guard's own first check has left behind for the second.
"""


class Evidence(IntEnum):
    """For a failure being real. The numbers are part of the store's format."""

    NONE = 0
    CHANGE = 1  # A change explains it, but it has come only in our order.
    OWN_FILE = 2  # It came after the start of its own file.
    ALL_BEFORE = 3  # It came after all that precedes it.
    HIDDEN = 4  # It came in collected order, and our order was seen to cure it.


class KnownFailure(NamedTuple):
    line: str
    """A digest of where the test failed. Empty if it has since passed among far fewer tests."""
    collected: int
    """How many tests were collected. A failure in a small selection says little of a whole run."""
    evidence: Evidence
    is_final: bool
    """No further check can tell more, until something is edited."""


class KnownFlaky(NamedTuple):
    line: str
    in_a_row: int


class PlainResults(NamedTuple):
    """All by key."""

    failures: dict[str, KnownFailure]
    flaky: dict[str, KnownFlaky]
    skips: dict[str, int]
    """Tests that skip or xfail at run time, with `KnownFailure.collected`."""

    @classmethod
    def empty(cls) -> PlainResults:
        return cls({}, {}, {})

    @classmethod
    def from_note(cls, note: Mapping[str, Any]) -> PlainResults:
        try:
            failures = {key: _failure_from(*row) for key, row in note["failures"].items()}
            flaky = {
                key: KnownFlaky(str(line), int(in_a_row))
                for key, (line, in_a_row) in note["flaky"].items()
            }
            skips = {key: int(collected) for key, collected in note["skips"].items()}
        except (KeyError, TypeError, ValueError, AttributeError, OverflowError):
            return cls.empty()
        return cls(failures, flaky, skips)

    def copy(self) -> PlainResults:
        return PlainResults(dict(self.failures), dict(self.flaky), dict(self.skips))

    def updated(self, newer: PlainResults) -> PlainResults:
        return PlainResults(
            self.failures | newer.failures, self.flaky | newer.flaky, self.skips | newer.skips
        )

    def restless_tests(self) -> set[str]:
        return {key for key, flaky in self.flaky.items() if flaky.in_a_row >= RESTLESS}

    def failing(self, least: Evidence) -> set[str]:
        return {key for key, failure in self.failures.items() if failure.evidence >= least}


def _failure_from(line: Any, collected: Any, evidence: Any, is_final: Any) -> KnownFailure:
    if isinstance(evidence, bool):  # Older stores only say whether all before it had run.
        is_final = evidence and is_final
        evidence = Evidence.ALL_BEFORE if evidence else Evidence.OWN_FILE
    return KnownFailure(str(line), int(collected), Evidence(evidence), bool(is_final))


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

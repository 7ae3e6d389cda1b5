"""Lessons: what the guard has learned of tests that depend on order."""

from collections.abc import Iterable, Mapping
from enum import Enum
from typing import Any, NamedTuple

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
    lessons = []
    for row in rows[-MOST_LESSONS:] if isinstance(rows, list) else ():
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

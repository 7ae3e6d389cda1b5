"""Orders that the history asks for: the guard's lessons, and caution with tests that are new."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterator, Sequence

from ...history.notes.dependence import FileUses, Lesson, Rule
from ...nodeids import file_of, function_of, own_file_up_to
from ...schedule.blocks import NO_ENDS, Ends, Group
from .collected import bins

_MOST_READERS = 20
"""A file that more tests read is taken for a cache, which whichever comes first will fill."""


def lesson_orders(lessons: Sequence[Lesson], keys: Sequence[str]) -> tuple[list[Group], Ends]:
    if not lessons:
        return [], NO_ENDS
    cases = bins(range(len(keys)), lambda test: function_of(keys[test]))
    files = bins(range(len(keys)), lambda test: file_of(keys[test]))
    groups = []
    harmful: set[int] = set()
    times_harmed: Counter[int] = Counter()
    for lesson in lessons:
        victims = cases.get(lesson.victim, [])
        culprits = cases.get(lesson.culprit, [])
        reason = f"a lesson about {lesson.victim}"
        if lesson.rule is Rule.HARMED and victims and culprits:
            harmful.update(culprits)
            times_harmed.update(victims)
        elif lesson.rule is Rule.NEEDS and victims and culprits:
            groups.append(Group(sorted({*victims, *culprits}), True, reason, pinned=True))
        elif lesson.rule is Rule.FILE and victims:
            groups.append(Group(files[file_of(lesson.victim)], True, reason, pinned=True))
    if any(lesson.rule is Rule.WHOLE_FILES for lesson in lessons):
        reason = "a lesson that files move only as a whole"
        groups += (Group(tests, True, reason, pinned=True) for tests in files.values())
    # A test that two others harm probably has more enemies, and is safe from all at the start.
    delicate = frozenset(test for test, times in times_harmed.items() if times > 1)
    return groups, Ends(delicate, frozenset(harmful))


def behind_their_files(restless: Collection[str], keys: Sequence[str]) -> Iterator[Group]:
    """Each of these tests stays behind those that stand before it in its file."""
    if not restless:
        return
    for test, key in enumerate(keys):
        if key in restless:
            yield Group(own_file_up_to(keys, test), True, f"the flaky test {key}", pinned=True)


def behind_everything(failing: Collection[str], keys: Sequence[str]) -> Iterator[Group]:
    """Collected order holds up to the first of these tests, which is enough for a red run."""
    if not failing:
        return
    for test, key in enumerate(keys):
        if key in failing:
            yield Group(range(test + 1), True, f"{key}, which fails in that order", pinned=True)
            return


def behind_writers(uses: FileUses, keys: Sequence[str]) -> Iterator[Group]:
    """A test that reads a file which an earlier test wrote stays behind that test."""
    for writer, readers in uses.handovers(keys):
        if len(readers) <= _MOST_READERS:
            yield Group([writer, *readers], True, f"a file that {keys[writer]} writes", pinned=True)


def unseen_requests(
    requesting: Sequence[int], new: Collection[int], keys: Sequence[str]
) -> Iterator[Group]:
    """New tests that take `request` may share a fixture, as pytest-bdd's scenarios do.

    They keep their order for one run, which shows what they ask for.
    """
    unseen = [test for test in requesting if test in new]
    for tests in bins(unseen, lambda test: file_of(keys[test])).values():
        yield Group(tests, True, "fixtures that new tests may request")

"""From findings to lessons, and to the words that explain them."""

from __future__ import annotations

import os
import shlex
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ...history.keys import is_numbered
from ...history.notes.dependence import Lesson, Rule
from ...nodeids import file_of, function_of, with_file
from ...source.fingerprints import Fingerprints
from ...wording import command_line
from .case import Case, Dependence, Findings
from .rules import Ending

_INCIDENTS_FOR = {Rule.WHOLE_FILES: 3, Rule.COLLECTED: 5}
"""With so many of the recent runs needing a lesson, single lessons are not catching up."""


@dataclass(frozen=True)
class Explanation:
    """What to tell the user of one test that depends on order, and what to learn."""

    victim: str
    ending: Ending
    lines: Sequence[str]
    lessons: Sequence[Lesson]


def explain(case: Case, findings: Findings, *, learns: bool) -> list[Explanation]:
    fingerprints = Fingerprints(case.root)
    dependences = findings.dependences
    lessons = [_lesson(case, each, dependences, fingerprints) for each in dependences]
    explanations: list[Explanation] = []
    for dependence, lesson in zip(dependences, lessons, strict=True):
        taught = [lesson]
        may_fall_back = lesson is lessons[0] and lesson.rule is not Rule.UNTRACED
        if may_fall_back and (rule := _fallback(case, lessons)):
            victim = lesson.victim
            taught.append(Lesson(rule, victim, "", fingerprints.of(victim), lesson.learned_at))
        lines = list(_finding_lines(case, dependence))
        remedy = list(_lesson_lines(taught, learns=learns))
        if not any(set(remedy) <= set(earlier.lines) for earlier in explanations):
            lines += remedy
        result = dependence.victim
        explanations.append(Explanation(case.keys[result.test], result.ending, lines, taught))
    return explanations


def _lesson(
    case: Case, found: Dependence, everything: Sequence[Dependence], fingerprints: Fingerprints
) -> Lesson:
    victim = function_of(case.keys[found.victim.test])
    culprit = "" if found.culprit is None else function_of(case.keys[found.culprit])
    rule = found.rule
    if keeps_its_file(case, found, everything):
        rule, culprit = Rule.FILE, ""
    return Lesson(rule, victim, culprit, fingerprints.of(victim, culprit), case.run.started or 0.0)


def keeps_its_file(case: Case, found: Dependence, everything: Sequence[Dependence]) -> bool:
    """Whether the lesson is that the victim's whole file keeps its order."""
    if found.culprit is None:
        return found.rule is Rule.FILE
    victim, culprit = case.keys[found.victim.test], case.keys[found.culprit]
    if function_of(culprit) == function_of(victim):  # A lesson cannot tell two cases apart.
        return True
    file = file_of(victim)
    if found.rule is not Rule.NEEDS or file_of(culprit) != file:
        return False
    # Where two tests of a file need earlier ones, the others will probably follow.
    needy = [case.keys[each.victim.test] for each in everything if each.rule is Rule.NEEDS]
    needy += [lesson.victim for lesson in case.lessons if lesson.rule is Rule.NEEDS]
    return sum(file_of(test) == file for test in needy) > 1


def _fallback(case: Case, lessons: Sequence[Lesson]) -> Rule | None:
    """The next step towards collected order, if it is time for one."""
    has_whole_files = any(lesson.rule is Rule.WHOLE_FILES for lesson in case.lessons)
    rule = Rule.COLLECTED if has_whole_files else Rule.WHOLE_FILES
    known = {lesson.subject for lesson in case.lessons}
    nothing_is_new = all(lesson.subject in known for lesson in lessons)
    if nothing_is_new or case.recent_incidents + 1 >= _INCIDENTS_FOR[rule]:
        return rule
    return None


def _finding_lines(case: Case, found: Dependence) -> Iterator[str]:
    victim = case.keys[found.victim.test]
    start = f"{victim} {found.victim.ending.value} {found.cause}"
    if found.rule is Rule.UNTRACED:
        yield start
        return
    if found.culprit is None:
        yield f"{start}; no single test was found to be the cause"
        return
    culprit = case.keys[found.culprit]
    if found.rule is Rule.HARMED:
        yield f"{start}: {culprit} harms it"
        shown = [culprit, victim]
    else:
        yield f"{start}: it needs {culprit} to run first"
        shown = [victim]
    yield f"  to see it without this plugin: {plain_command(case, shown)}"


def _lesson_lines(lessons: Sequence[Lesson], *, learns: bool) -> Iterator[str]:
    if learns:
        yield from (f"  learned for later runs: {lesson.describe()}" for lesson in lessons)
    lesson = lessons[0]
    if lesson.rule is Rule.UNTRACED:
        return  # A run that stores no lesson traces no test.
    if lesson.rule is Rule.HARMED:
        option, value = "run_last", lesson.culprit
    elif lesson.rule is Rule.NEEDS and file_of(lesson.culprit) != file_of(lesson.victim):
        option, value = "run_first", lesson.culprit
    else:
        option, value = "keep_order", file_of(lesson.victim)
    yield (
        f"  to prevent it for good, add to pytest.ini: dynamic_tcp_{option} = {shlex.quote(value)}"
    )


def plain_command(case: Case, keys: Sequence[str]) -> str:
    flags = ["-p", "no:dynamic_tcp"]
    if "randomly_seed" in case.command.options:
        flags += ["-p", "no:randomly"]
    return command_line(
        [*case.command.plain_run, *flags, *(_argument_for(case, key) for key in keys)]
    )


def _argument_for(case: Case, key: str) -> str:
    """The test as it can be named on a command line, from the folder that the user is in."""
    if is_numbered(key) or not key.isprintable():
        key = function_of(key)
    return with_file(key, os.path.relpath(case.root / file_of(key), case.command.folder))

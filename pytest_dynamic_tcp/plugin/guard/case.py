"""What the guard is asked, and what it answers. A test is its position in collected order."""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice, repeat
from pathlib import Path
from typing import Any, TypeVar

from ...history.notes.dependence import Evidence, FileUses, Lesson, Rule
from ...history.run import NOT_COLLECTED, PYTEST_OVERHEAD, Run, Verdict, known_seconds
from ...nodeids import file_of, function_of
from .command import Command
from .rules import Ending, Result, Situation, is_surprise

T = TypeVar("T")


@dataclass(frozen=True)
class Costs:
    """What a check can be expected to take, in seconds."""

    tests: Sequence[float]
    hang_limits: Sequence[float]
    """By test: when a check gives up on it."""
    startup: float = 0.0
    """Before a process's first test, with its slowest shared fixture."""
    files: Mapping[str, float] = field(default_factory=dict)
    """To collect each."""
    fixtures: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Case:
    """All that the steps after the run need, so that they can do without pytest's session."""

    command: Command
    root: Path
    history: Path | None
    """None if nothing may be stored."""
    situation: Situation
    run: Run
    results: Sequence[Result]
    """In the order of execution."""
    costs: Costs
    other_failure: str | None = None
    """What has made the run red, apart from its tests."""
    blocks: Sequence[Sequence[int]] = ()
    """The tests of each ordered block."""
    likeness: Mapping[int, Sequence[float]] = field(default_factory=dict)
    """For some surprises: how like its footprint that of each test is."""
    file_uses: FileUses = field(default_factory=FileUses.empty)
    lessons: Sequence[Lesson] = ()
    """Those in force."""
    recent_incidents: int = 0
    """How many of the last few runs have taught a lesson."""
    cache: Mapping[str, Any] = field(default_factory=dict)
    """The entries of pytest's cache that select tests, as they were before the run."""
    report_folders: Mapping[Path, frozenset[str]] = field(default_factory=dict)
    """Each with the names that it held before the run."""
    affected: Sequence[int] | None = None
    """The tests that were to run, if `--tcp-affected` has left others out."""

    @property
    def keys(self) -> Sequence[str]:
        return self.run.tests

    @cached_property
    def surprises(self) -> list[Result]:
        return list(filter(is_surprise, self.results))

    @property
    def cut_short_by(self) -> Result | None:
        return next((each for each in self.results if each.ending.ends_the_run), None)

    def needed_by(self, test: int) -> list[int]:
        """By the lessons so far."""
        victim = function_of(self.keys[test])
        needs = [lesson for lesson in self.lessons if lesson.rule is Rule.NEEDS]
        needed = {lesson.culprit for lesson in needs if lesson.victim == victim}
        if not needed:
            return []
        return [other for other in range(test) if function_of(self.keys[other]) in needed]

    def our_order_up_to(self, test: int) -> list[int]:
        """What the test's process had run by the end of it."""
        order = list(self.run.executed)
        end = order.index(test) + 1
        if self.run.workers is None:
            return order[:end]
        worker = self.run.workers[end - 1]
        pairs = zip(order[:end], self.run.workers, strict=False)
        return [other for other, where in pairs if where == worker]


def with_uncollected(case: Case, expected: Mapping[str, float]) -> Case:
    """The case as if the files that `--tcp-affected` has skipped had been collected too.

    A test may fail for want of one of theirs. `expected` has the seconds of their tests, by key.
    """
    run, costs = case.run, case.costs
    keys = [*run.tests, *expected]
    order = list(
        heapq.merge(
            range(len(run.tests)),
            range(len(run.tests), len(keys)),
            key=lambda test: file_of(keys[test]).split("/"),
        )
    )
    place = {test: at for at, test in enumerate(order)}

    def column(values: Sequence[T], more: Iterable[T]) -> list[T]:
        joined = [*values, *islice(more, len(expected))]
        return [joined[test] for test in order]

    def places(tests: Iterable[int]) -> list[int]:
        return [place[test] for test in tests]

    seconds = [PYTEST_OVERHEAD + each for each in known_seconds(expected.values())]
    typical_file = sum(costs.files.values()) / max(len(costs.files), 1)
    return replace(
        case,
        run=run._replace(
            tests=column(run.tests, expected),
            verdicts=bytes(column(run.verdicts, repeat(Verdict.NONE))),
            durations=column(run.durations, repeat(math.nan)),
            order=places(run.executed),
            settings={**run.settings, NOT_COLLECTED: 0},
        ),
        results=[replace(each, test=place[each.test]) for each in case.results],
        costs=replace(
            costs,
            tests=column(costs.tests, seconds),
            hang_limits=column(costs.hang_limits, repeat(max(costs.hang_limits))),
            files={**dict.fromkeys(map(file_of, expected), typical_file), **costs.files},
        ),
        blocks=list(map(places, case.blocks)),
        likeness={place[test]: column(row, repeat(0.0)) for test, row in case.likeness.items()},
        affected=places(case.affected or ()),
    )


@dataclass(frozen=True)
class Dependence:
    """A surprise that we have caused, and its cause."""

    victim: Result
    rule: Rule
    """`HARMED`, `NEEDS`, `UNTRACED`, or `FILE` if no single culprit was found."""
    culprit: int | None = None
    passes_after: Sequence[int] = ()
    """Tests after which it is known to end as it should."""

    @property
    def cause(self) -> str:
        if self.rule is Rule.UNTRACED:
            return "only because it was traced"
        return "only because of the order"


@dataclass
class Findings:
    confirmed: dict[Result, Evidence] = field(default_factory=dict)
    """The surprises that collected order gives too."""
    flaky: list[Result] = field(default_factory=list)
    ours: list[Result] = field(default_factory=list)
    """They come again in our order, and no check has seen them in collected order."""
    dependences: list[Dependence] = field(default_factory=list)
    """For the first few of those."""
    hidden: list[Result] = field(default_factory=list)
    """Passes and skips of tests that fail in collected order."""
    hidden_by: list[int] = field(default_factory=list)
    """The tests that they fail after."""
    retried: list[Result] = field(default_factory=list)
    """Known failures whose one further check has begun, whatever came of it."""
    gave_up: str | None = None
    """Why the checks ended with no answer."""

    @property
    def blames_order(self) -> bool:
        return bool(self.dependences or self.hidden)

    @property
    def flaky_failures(self) -> list[Result]:
        return [each for each in self.flaky if each.ending is Ending.FAILED]

    def answers(self, result: Result) -> bool:
        return any(result in each for each in (self.confirmed, self.flaky, self.ours, self.hidden))

"""The values that come into the guard and go out. A test is its position in collected order."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from ..nodeids import function_of
from ..store.notes.dependence import DependencyKind, Evidence, FileUses, OrderDependency
from ..store.run import PYTEST_OVERHEAD_SECONDS, Run, known_seconds
from .process import Command
from .rules import Outcome, Result, Situation, Verify, how_to_verify, is_unexpected, timeouts

_SLOWDOWN = 3.0
"""A verification run allows a test at least this many times what it took in the user's run."""


@dataclass(frozen=True)
class Costs:
    """The seconds that the parts of a verification run are expected to take."""

    tests: Sequence[float]
    timeouts: Sequence[float]
    """For each test, the seconds after which it counts as hung."""
    startup: float = 0.0
    """The time before a process's first test, with its slowest shared fixture."""
    files: Mapping[str, float] = field(default_factory=dict)
    """The time to collect each file."""
    fixtures: Mapping[str, float] = field(default_factory=dict)


def estimate_costs(
    run: Run,
    hang_limit: float,
    *,
    expected: Mapping[str, float] = {},
    longest: Mapping[str, float] = {},
    startup: float = 0.0,
    files: Mapping[str, float] = {},
    fixtures: Mapping[str, float] = {},
) -> Costs:
    """Estimate costs from the run's durations, or else from those that the history has by key."""
    taken = list(zip(run.tests, known_seconds(run.durations), strict=True))
    slowest_fixture = max(fixtures.values(), default=0.0)
    limits = timeouts([longest.get(key, now) for key, now in taken], slowest_fixture, hang_limit)
    return Costs(
        [(now or expected.get(key, 0.0)) + PYTEST_OVERHEAD_SECONDS for key, now in taken],
        [max(limits[test].interrupt, _SLOWDOWN * now) for test, (_, now) in enumerate(taken)],
        startup + slowest_fixture,
        dict(files),
        dict(fixtures),
    )


@dataclass(frozen=True)
class Advice:
    """What is needed to print commands and configuration lines that work in this project."""

    reproduce: Sequence[str] = ("pytest",)
    """The words that start pytest in one process with the user's options, but name no test."""
    sorts_tests: bool = False
    """Whether a hook may change the order of the tests that a command line names."""
    diagnose: Sequence[str] = ()
    """The `diagnose` command for this run, or nothing if its order will not be at hand."""
    config_place: str = "pytest's configuration"
    """The words for the place of pytest's options, such as "pytest's section of tox.ini"."""
    is_toml: bool = False
    config_values: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """The present values of the options that advice adds to."""


@dataclass(frozen=True)
class RunSnapshot:
    """All that the guard knows of a run. It is pickled, and outlives the run's process."""

    command: Command
    root: Path
    history: Path | None
    """The history folder, or None if nothing may be stored."""
    situation: Situation
    run: Run
    results: Sequence[Result]
    """The outcomes that may matter, in the order of execution."""
    costs: Costs
    advice: Advice
    exit_code: int = 1
    other_failure: str | None = None
    """What has made the run red apart from its tests, in the user's words."""
    exit_code_setters: Collection[str] = ()
    """The source lines that gave the session a red exit code at its end."""
    blocks: Sequence[Sequence[int]] = ()
    """The tests of each ordered block."""
    pinned: Collection[int] = ()
    """The tests of those ordered blocks that were asked for, and are not soft constraints."""
    flushing: Collection[int] = ()
    """The tests that empty pytest-django's tables."""
    covering: Collection[int] = ()
    """The tests that cover a change."""
    similarity: Mapping[int, Sequence[float]] = field(default_factory=dict)
    """For some unexpected outcomes, how alike the footprints of that test and each other are."""
    file_uses: FileUses = field(default_factory=FileUses.empty)
    dependencies: Sequence[OrderDependency] = ()
    """The order dependencies that are in force."""
    recent_incidents: int = 0
    """How many of the last few runs have found an order dependency."""
    options: Mapping[str, Any] = field(default_factory=dict)
    """The option values that plugins chose at random, and that every process must share."""
    cache: Mapping[str, Any] = field(default_factory=dict)
    """The entries of pytest's cache that select tests, as they were before the run."""
    report_files: Sequence[str] = ()
    """The files that the run's own processes created in Allure's folder."""
    affected: Sequence[int] | None = None
    """The tests that were to run, if `--tcp-affected` has left others out."""

    @property
    def keys(self) -> Sequence[str]:
        return self.run.tests

    @property
    def stores_dependencies(self) -> bool:
        """Whether the order dependencies that are found go into the history."""
        return self.situation.mode.reruns and self.history is not None

    @cached_property
    def unexpected(self) -> dict[Result, Verify]:
        """The unexpected outcomes, each with the way in which it is verified."""
        results = filter(is_unexpected, self.results)
        return {result: how_to_verify(result, self.situation) for result in results}

    @property
    def due(self) -> list[Result]:
        """The outcomes to verify now.

        A hang or a crash comes first, since it ends the run. Next come the failures that a change
        explains, which are the likeliest to be real and the quickest to confirm.
        """
        due = [result for result, verify in self.unexpected.items() if verify.is_due]
        return sorted(due, key=lambda each: (not each.outcome.ends_the_run, not each.is_explained))

    @property
    def cut_short_by(self) -> Result | None:
        """The hang or the crash that has ended the run, if any."""
        return next((each for each in self.results if each.outcome.ends_the_run), None)

    def describe(self, result: Result) -> str:
        """Return a clause such as "test_a.py::test_b failed"."""
        return f"{self.keys[result.test]} {result.outcome.value}"

    def state_setters_of(self, test: int) -> list[int]:
        """Return the earlier tests that a test is already known to need."""
        subject = DependencyKind.BRITTLE, function_of(self.keys[test])
        needed = {each.cause for each in self.dependencies if (each.kind, each.test) == subject}
        return [other for other in range(test) if function_of(self.keys[other]) in needed]

    def our_order_up_to(self, test: int) -> list[int]:
        """Return the tests that a test's process had run by the end of that test."""
        order = list(self.run.executed)
        workers = self.run.workers or [0] * len(order)
        end = order.index(test)
        return [order[place] for place in range(end + 1) if workers[place] == workers[end]]


@dataclass(frozen=True)
class Cause:
    """The reason why a test had an outcome that plain pytest would not have given it."""

    result: Result
    kind: DependencyKind
    other: int | None = None
    """The polluter or the state-setter, if a single one was found."""
    passes_after: Sequence[int] = ()
    """The tests after which the test is known to end as it should."""


@dataclass
class Diagnosis:
    """What the verification runs have shown."""

    confirmed: dict[Result, Evidence] = field(default_factory=dict)
    """The outcomes that collected order gives too."""
    caused: list[Result] = field(default_factory=list)
    """The outcomes that come again in our order, and were not seen in collected order."""
    causes: list[Cause] = field(default_factory=list)
    """The reasons for the first few of `caused`."""
    unsteady: list[Result] = field(default_factory=list)
    """The outcomes that did not come again in our order."""
    flaky: list[Result] = field(default_factory=list)
    """Those of `unsteady` that come and go in the test's collected position as well."""
    hidden: list[Result] = field(default_factory=list)
    """The passes and skips of tests that fail in collected order."""
    hidden_by: list[int] = field(default_factory=list)
    """The tests after which the `hidden` ones fail."""
    new_failure: Result | None = None
    """A failure that only a verification run has met, and that ended the verification."""
    retried: list[Result] = field(default_factory=list)
    """The remembered failures whose one fuller verification has begun, whatever came of it."""
    exit_code_setters: set[str] = field(default_factory=set)
    """The source lines that gave a verification run a red exit code at its end."""
    gave_up: str | None = None
    """Why the verification ended with no answer, in the user's words."""

    @property
    def blames_order(self) -> bool:
        """Whether our order or the tracer was shown to have changed an outcome."""
        return bool(self.causes or self.hidden)

    @property
    def unsteady_failures(self) -> list[Result]:
        return [each for each in self.unsteady if each.outcome is Outcome.FAILED]

    def answers(self, result: Result) -> bool:
        """Return whether the verification runs have settled this outcome."""
        groups = self.confirmed, self.caused, self.unsteady, self.hidden
        return any(result in group for group in groups)

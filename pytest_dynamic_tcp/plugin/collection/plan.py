"""The plan of a run: which tests run, in what order, and what is expected of them."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from ...schedule.blocks import Block
from ...schedule.strategy import Strategy
from ...store.notes.impact import Invalidation
from ...store.run import PYTEST_OVERHEAD_SECONDS, OrderedBy
from ..collected import NO_EXPECTED_SKIPS, ExpectedSkips
from .trace_choice import NO_TRACING, ToTrace

if TYPE_CHECKING:
    from ...impact.first_run import DiffOrder
    from ...schedule.engine import Engine
    from .priorities import ChangesSeen


@dataclass(frozen=True)
class Selection:
    """What `--tcp-affected` does in a run, or would have done in a run without the flag."""

    invalidations: Mapping[int, Invalidation] = field(default_factory=dict)
    """Under the flag, why each test runs. A test that another merely needs has no entry."""
    unaffected: Collection[int] | None = None
    """Without the flag, the tests that it would have left out, or None if that is not known."""


@dataclass(frozen=True)
class Forecast:
    """What the history and the changes let us expect of the tests.

    A run that has nothing to order does not learn the history, and so knows no durations.
    """

    seconds: Sequence[float] | None = None
    """The expected duration of each test, or None if there is no history."""
    longest: Sequence[float] | None = None
    """The longest that each test has ever taken, or 0 if that is not known."""
    setup_seconds: Callable[[Block], float] = lambda block: 0.0
    """It gives the expected time for the higher-scoped fixtures of a block."""
    not_collected: Mapping[str, float] = field(default_factory=dict)
    """By key, the expected duration of each test in a file that `--tcp-affected` has skipped."""
    failed_last: int = 0
    """How many tests failed the last time that they ran."""
    changes: ChangesSeen | None = None
    """The changes since the last run, or None if no footprints are known."""


@dataclass(frozen=True)
class Plan:
    """All that is decided between collection and the first test. `Planning` builds it.

    A test is its position in collected order, and so an index into `keys`.
    """

    keys: Sequence[str]
    strategy: Strategy
    order: Sequence[int]
    """The tests that are to run, in their static order."""
    tree: Block | None = None
    engine: Engine | None = None
    """It chooses again after each verdict. If it is None, `order` is final."""
    selection: Selection = field(default_factory=Selection)
    forecast: Forecast = field(default_factory=Forecast)
    to_trace: ToTrace = NO_TRACING
    expected_skips: ExpectedSkips = NO_EXPECTED_SKIPS
    flushing: Sequence[int] = ()
    """The tests that empty pytest-django's tables."""
    placed: Mapping[str, Sequence[int]] = field(default_factory=dict)
    """The tests that keep their places, by the words for what holds them there."""
    new: int = 0
    """How many tests the history has never seen."""
    is_baseline: bool = False
    """Whether collected order holds until the first failure, but for the tests in `by_diff`."""
    by_diff: DiffOrder | None = None
    ordered_by: OrderedBy = OrderedBy.PLUGIN
    kept_because: str | None = None
    """Why the plugin does not choose the order, in the user's words."""
    gone: Sequence[str] = ()
    """The names in a replayed order that are not collected now."""

    @property
    def expected_seconds(self) -> float | None:
        """The expected duration of the run with its shared fixtures, or None if it is not known."""
        seconds = self.forecast.seconds
        if seconds is None or self.tree is None:
            return None
        in_tests = sum(seconds[test] + PYTEST_OVERHEAD_SECONDS for test in self.order)
        return in_tests + self.forecast.setup_seconds(self.tree)

    def reasons_to_run(self) -> dict[Invalidation, list[str]]:
        """Return each reason why `--tcp-affected` runs tests, with the keys of those tests."""
        needed = Invalidation(self.kept_because or "an affected test may need another to run first")
        reasons: dict[Invalidation, list[str]] = {}
        for test in self.order:
            reason, is_fallback, *_ = self.selection.invalidations.get(test, needed)
            reasons.setdefault(Invalidation(reason, is_fallback), []).append(self.keys[test])
        return reasons

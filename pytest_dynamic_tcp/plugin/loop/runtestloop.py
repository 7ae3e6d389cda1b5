"""The test loop, which works like pytest's, but chooses each test after the previous verdict."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NewType, cast

import pytest

from ...store.run import Verdict
from ...unpatched import Unpatched
from .. import private
from ..collection.plan import Plan
from ..collection.planning import IN_STATIC_ORDER
from ..notices import Notices
from ..recording.verdicts import ReportTotals
from ..settings import Budget


class Deadline:
    """The time after which no further test may start, under `--tcp-budget`.

    The time counts from the first call of `start`. If `seconds` is None, the deadline never passes.
    """

    def __init__(self, seconds: float | None = None) -> None:
        self.seconds = seconds
        self._end: float | None = None

    @classmethod
    def of(cls, budget: Budget | None, plan: Plan, workers: int = 1) -> Deadline:
        """Return the deadline for a budget.

        A percentage is taken of the plan's expected time, divided among the `workers`. It sets no
        limit if no durations are known.
        """
        if budget is None or not budget.is_share:
            return cls(budget.amount if budget else None)
        expected = plan.expected_seconds
        # An estimate that is a little short must not make 100% leave tests out.
        if expected is None or budget.amount == 1:
            return cls()
        return cls(budget.amount * expected / workers)

    def start(self) -> None:
        """Start the countdown, unless it is running already."""
        if self._end is None and self.seconds is not None:
            self._end = Unpatched.clock() + self.seconds

    def left(self) -> float | None:
        """Return the seconds that are left, which may be negative, or None if there is no limit."""
        return self.seconds if self._end is None else self._end - Unpatched.clock()

    def has_passed(self) -> bool:
        """Return whether the countdown has started and run out."""
        return self._end is not None and Unpatched.clock() >= self._end


class NextItemSwitch:
    """Replaces the `nextitem` of a running test just before the test's teardown.

    pytest wants the next item before a test starts, because that decides what is torn down after
    the test. But our next item depends on the verdict. So the test starts with a provisional item,
    and the final one is put into the arguments of `pytest_runtest_teardown` at the last moment.
    pluggy's call monitor is the only public way to reach those arguments.
    """

    def __init__(self, config: pytest.Config, choose: Callable[[], pytest.Item | None]) -> None:
        """`choose` gives the final next item. With reruns, it is called once for each attempt."""
        self._plugins = config.pluginmanager
        self._choose = choose
        self._item: pytest.Item | None = None
        self._provisional: pytest.Item | None = None
        self._remove_monitor: Callable[[], None] | None = None

    def arm(self, item: pytest.Item, provisional: pytest.Item | None) -> None:
        """Have `provisional` replaced when it is passed as `nextitem` to the teardown of `item`.

        Call this only when the provisional item may be wrong, since a monitor slows every hook
        call.
        """
        self._item, self._provisional = item, provisional
        if self._remove_monitor is None:
            self._remove_monitor = self._plugins.add_hookcall_monitoring(
                self._before_hook, lambda *_: None
            )

    def disarm(self) -> None:
        """Remove the call monitor, if there is one."""
        if self._remove_monitor is not None:
            self._remove_monitor()
            self._remove_monitor = None

    def _before_hook(self, name: str, _: object, arguments: Mapping[str, Any]) -> None:
        if name != "pytest_runtest_teardown" or not isinstance(arguments, dict):
            return
        # Any other `nextitem` was chosen on purpose: pytest passes None when it is about to stop.
        if arguments["item"] is self._item and arguments["nextitem"] is self._provisional:
            arguments["nextitem"] = self._choose()


def tear_down_leftovers(item: pytest.Item, nextitem: pytest.Item | None) -> None:
    """Tear down whatever is still set up that `nextitem` does not need.

    This is needed when the last teardown was given another next item than the one that follows. An
    error is reported on `item`, as pytest would do.
    """
    if private.is_torn_down_for(item.session, nextitem):
        return
    call = pytest.CallInfo.from_call(
        lambda: private.tear_down_for(item.session, nextitem),
        when="teardown",
        reraise=(pytest.exit.Exception, KeyboardInterrupt),
    )
    if call.excinfo is not None:
        report = item.ihook.pytest_runtest_makereport(item=item, call=call)
        item.ihook.pytest_runtest_logreport(report=report)


CollectedIndex = NewType("CollectedIndex", int)
"""A position in collected order. The engine and the recorder know a test by this."""
ItemIndex = NewType("ItemIndex", int)
"""A position in `Loop._items`: the items in static order, and then any that a plugin has added."""


class Loop:
    """Runs `session.items` in the order that the engine chooses as verdicts come.

    pytest must know the next item before the current one starts, since that decides which fixtures
    are torn down after it. So the loop guesses the verdict, passes the item that would follow it,
    and has `NextItemSwitch` replace that item if the guess turns out wrong. Say that `c` tends to
    fail with `a`:

        start a, nextitem = b     guessing that a passes
        a's call fails            the switch is armed
        a's teardown              is told nextitem = c
        start c, nextitem = b

    Without an engine, or after a fault in it, the items that are left run as they stand. The same
    holds once a plugin has changed `session.items`, a list that pytest's own loop follows too.
    """

    def __init__(
        self, session: pytest.Session, plan: Plan, deadline: Deadline, notices: Notices
    ) -> None:
        self._session = session
        self._deadline = deadline
        self._notices = notices
        self._engine = plan.engine
        self._test_at = cast("Sequence[CollectedIndex]", plan.order)
        self._index_of = {test: ItemIndex(index) for index, test in enumerate(plan.order)}
        self._nextitem_switch = NextItemSwitch(session.config, self._choose_again)
        self._started: set[ItemIndex] = set()
        self._items = list(session.items)
        self._listed = list(session.items)
        """`session.items` as it was last seen."""
        self._waiting = deque(map(ItemIndex, range(len(self._items))))
        """The listed items in their order. Those that have started are removed from the front."""
        self._guess = Verdict.PASS
        """The verdict that a test is assumed to get when its provisional next item is chosen."""

        # The remaining attributes describe the item that is running.
        self.test: CollectedIndex | None = None
        """The test's position in collected order, or None if a plugin added it during the loop."""
        self._item: pytest.Item | None = None
        self._attempt = ReportTotals()
        """The totals of the test's current attempt. A plugin that reruns tests makes several."""
        self._next: ItemIndex | None = None
        self._guessed_nextitem: pytest.Item | None = None

    def run(self, finish: Callable[[CollectedIndex], Verdict]) -> None:
        """Run tests until none is left, the deadline has passed, or pytest wants to stop.

        `finish` is called after each test, and must return the test's final verdict.
        """
        session = self._session
        index = self._choose(Verdict.NONE)
        self._deadline.start()
        while index is not None:
            item = self._run_one(index)
            self._observe(Verdict.NONE if self.test is None else finish(self.test))
            if session.shouldfail:
                raise session.Failed(session.shouldfail)
            if session.shouldstop:
                raise session.Interrupted(session.shouldstop)
            index = self._next
            if index is None or self._list_has_changed(index) or self._deadline.has_passed():
                index = self._choose(Verdict.NONE)
            tear_down_leftovers(item, self._item_at(index))

    def left_out(self) -> list[pytest.Item]:
        """Return the listed items that have not started."""
        return [self._items[index] for index in self._waiting if index not in self._started]

    def on_report(self, item: pytest.Item, report: pytest.TestReport) -> None:
        """Arm the switch if a report contradicts the guessed verdict, or the deadline has passed.

        This must get each report before the teardown, which is the last moment to change
        `nextitem`.
        """
        if item is not self._item:
            return
        if report.when == "setup":
            self._attempt = ReportTotals()
            if report.outcome == "passed":  # The verdict is still open.
                return
        self._attempt.add(report)
        if self._attempt.verdict() is not self._guess or self._deadline.has_passed():
            self._nextitem_switch.arm(item, self._guessed_nextitem)

    def _run_one(self, index: ItemIndex) -> pytest.Item:
        """Run one item with a provisional `nextitem`, and return the item."""
        item = self._item = self._items[index]
        self.test = self._test_at[index] if index < len(self._test_at) else None
        self._started.add(index)
        if self._engine is not None and self.test is not None:
            with self._dropping_engine_on_fault():
                self._engine.take(self.test)
        self._next = self._choose(self._guess)
        self._guessed_nextitem = self._item_at(self._next)
        try:
            item.config.hook.pytest_runtest_protocol(item=item, nextitem=self._guessed_nextitem)
        finally:
            self._nextitem_switch.disarm()
        return item

    def _choose_again(self) -> pytest.Item | None:
        """Return the final `nextitem`, for the verdict that the running test has so far."""
        self._next = self._choose(self._attempt.verdict())
        return self._item_at(self._next)

    def _choose(self, verdict: Verdict) -> ItemIndex | None:
        """Return the item to run next if the running test ends with `verdict`, or None to stop."""
        index = self._next_in_plan(verdict)
        if self._list_has_changed(index):
            self._follow_list()
            index = self._next_in_plan(verdict)
        return None if self._deadline.has_passed() else index

    def _next_in_plan(self, verdict: Verdict) -> ItemIndex | None:
        """Return the engine's choice, or without an engine the first item that has not started."""
        if (engine := self._engine) is not None:
            with self._dropping_engine_on_fault():
                test = engine.peek() if self.test is None else engine.peek_after(self.test, verdict)
                return None if test is None else self._index_of[test]
        while self._waiting and self._waiting[0] in self._started:
            self._waiting.popleft()
        return self._waiting[0] if self._waiting else None

    def _observe(self, verdict: Verdict) -> None:
        """Tell the engine the verdict of the test that has ended, and update the guess."""
        # A skip is usually followed by another, and a wrong guess makes the engine work twice.
        self._guess = Verdict.NONE if verdict is Verdict.NONE else Verdict.PASS
        if self._engine is not None and self.test is not None:
            with self._dropping_engine_on_fault():
                self._engine.observe(self.test, verdict)

    def _list_has_changed(self, chosen: ItemIndex | None) -> bool:
        """Return whether a plugin has changed `session.items` in a way that bears on this choice.

        Comparing whole lists after every test would take quadratic time. So that is done only at
        the end of the run, and otherwise only the length and the chosen item's place are compared.
        """
        items = self._session.items
        if chosen is None or len(items) != len(self._listed):
            return items != self._listed
        place = chosen if self._engine is not None else len(items) - len(self._waiting)
        return items[place] is not self._listed[place]

    def _follow_list(self) -> None:
        """Give up the engine, and queue the items as `session.items` lists them now."""
        indexes: dict[pytest.Item, deque[ItemIndex]] = defaultdict(deque)
        for index, item in enumerate(self._items):
            indexes[item].append(ItemIndex(index))
        self._engine = None
        self._listed = list(self._session.items)
        self._waiting = deque()
        for item in self._listed:
            if not indexes[item]:
                indexes[item].append(ItemIndex(len(self._items)))
                self._items.append(item)
            self._waiting.append(indexes[item].popleft())

    def _item_at(self, index: ItemIndex | None) -> pytest.Item | None:
        return None if index is None else self._items[index]

    @contextmanager
    def _dropping_engine_on_fault(self) -> Iterator[None]:
        """Turn an exception in the block into a warning, and go on without the engine."""
        try:
            yield
        except Exception as error:
            self._engine = None
            self._notices.fault(error, IN_STATIC_ORDER)

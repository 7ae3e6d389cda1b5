"""The test loop: pytest's own, but for choosing each next test after the verdict before it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NewType, cast

import pytest

from ...history.run import Verdict
from ..collection.planning import IN_STATIC_ORDER, Plan
from ..notices import Notices
from ..recording.verdicts import Tally
from .budget import Deadline
from .nextitem import NextItemSwitch, tear_down_leftovers

CollectedIndex = NewType("CollectedIndex", int)
"""A position in collected order. The engine and the recorder know a test by this."""
ItemIndex = NewType("ItemIndex", int)
"""A position in `session.items`, which stand in static order."""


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

    Without an engine, or after a fault in it, the items that are left run as they stand.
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
        self._first_waiting = ItemIndex(0)
        self._guess = Verdict.PASS

        # Of the item that is running:
        self.test: CollectedIndex | None = None
        """None for an item that a plugin has added since the loop began."""
        self._item: pytest.Item | None = None
        self._attempt: Tally | None = None
        """None for as long as it passes, as was guessed."""
        self._next: ItemIndex | None = None
        self._guessed_nextitem: pytest.Item | None = None

    def run(self, finish: Callable[[CollectedIndex], Verdict]) -> None:
        """`finish` gives a test's final verdict."""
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
            if index is None or self._items_have_changed() or self._deadline.has_passed():
                index = self._choose(Verdict.NONE)
            tear_down_leftovers(item, self._item_at(index))

    def left_out(self) -> list[pytest.Item]:
        items = self._session.items
        return [item for index, item in enumerate(items) if index not in self._started]

    def on_report(self, item: pytest.Item, report: pytest.TestReport) -> None:
        """Hears each report before teardown, which is the last moment to change `nextitem`."""
        is_as_guessed = self._guess is Verdict.PASS and report.outcome == "passed"
        if item is not self._item or (
            is_as_guessed and self._attempt is None and not self._deadline.has_passed()
        ):
            return
        if self._attempt is None or report.when == "setup":  # The second is for a rerun.
            self._attempt = Tally()
        if report.when == "setup" and report.outcome == "passed":
            return
        self._attempt.add(report)
        if self._attempt.verdict() is not self._guess or self._deadline.has_passed():
            self._nextitem_switch.arm(item, self._guessed_nextitem)

    def _run_one(self, index: ItemIndex) -> pytest.Item:
        item = self._item = self._session.items[index]
        self.test = self._test_at[index] if index < len(self._test_at) else None
        self._attempt = None
        self._started.add(index)
        self._next = self._choose(self._guess, take=True)
        self._guessed_nextitem = self._item_at(self._next)
        try:
            item.config.hook.pytest_runtest_protocol(item=item, nextitem=self._guessed_nextitem)
        finally:
            self._nextitem_switch.disarm()
        return item

    def _choose_again(self) -> pytest.Item | None:
        self._next = self._choose(self._attempt.verdict() if self._attempt else self._guess)
        return self._item_at(self._next)

    def _choose(self, verdict: Verdict, *, take: bool = False) -> ItemIndex | None:
        """What comes next, if the running test ends with this verdict."""
        if self._items_have_changed():
            self._engine = None
        if self._engine is None:
            return self._next_as_they_stand()
        try:
            if self.test is None:
                test = self._engine.peek()
            else:
                if take:
                    self._engine.take(self.test)
                test = self._engine.peek_after(self.test, verdict)
            if test is None or self._deadline.has_passed():
                return None
            return self._index_of[test]
        except Exception as error:
            self._drop_engine(error)
            return self._next_as_they_stand()

    def _next_as_they_stand(self) -> ItemIndex | None:
        while self._first_waiting in self._started:
            self._first_waiting = ItemIndex(self._first_waiting + 1)
        if self._first_waiting >= len(self._session.items) or self._deadline.has_passed():
            return None
        return self._first_waiting

    def _observe(self, verdict: Verdict) -> None:
        # Skips come in rows, and a wrong guess makes the engine work twice.
        self._guess = Verdict.NONE if verdict is Verdict.NONE else Verdict.PASS
        if self._engine is not None and self.test is not None:
            try:
                self._engine.observe(self.test, verdict)
            except Exception as error:
                self._drop_engine(error)

    def _items_have_changed(self) -> bool:
        """A plugin may change the list as we go, and pytest's own loop follows that."""
        return len(self._session.items) != len(self._test_at)

    def _item_at(self, index: ItemIndex | None) -> pytest.Item | None:
        return None if index is None else self._session.items[index]

    def _drop_engine(self, error: Exception) -> None:
        self._engine = None
        self._notices.fault(error, IN_STATIC_ORDER)

"""The test loop: pytest's own, but for choosing each next test after the verdict before it."""

from __future__ import annotations

from collections.abc import Callable

import pytest

from ..collection.planning import Plan
from ..notices import Notices
from ..recording import annotator as probe
from .budget import Deadline
from .nextitem import NextItemSwitch, tear_down_leftovers


class Loop:
    """A place is a position in `session.items`, which stand in static order. A test is one in collected order."""

    def __init__(
        self, session: pytest.Session, plan: Plan, deadline: Deadline, notices: Notices
    ) -> None:
        self._session, self._deadline, self._notices = session, deadline, notices
        self._engine = plan.engine
        self._test_at = plan.order
        self._place_of = {test: place for place, test in enumerate(plan.order)}
        self._nextitem_switch = NextItemSwitch(session.config, self._choose_again)
        self._started: set[int] = set()
        self._first_waiting = 0
        self._item: pytest.Item | None = None
        self._provisional: pytest.Item | None = None
        self._next: int | None = None
        self._guess: bool | None = False
        self._failed: bool | None = None
        self.test: int | None = None
        """The test that is running. None for an item that a plugin has added since the loop began."""

    def run(self, finish: Callable[[int], bool | None]) -> None:
        """`finish` gives a test's final verdict: whether it failed, or None."""
        session = self._session
        place = self._choose(None)
        self._deadline.start()
        while place is not None:
            item = self._run_one(place)
            self._observe(None if self.test is None else finish(self.test))
            if session.shouldfail:
                raise session.Failed(session.shouldfail)
            if session.shouldstop:
                raise session.Interrupted(session.shouldstop)
            place = self._next
            if (
                place is None
                or len(session.items) != len(self._test_at)
                or self._deadline.has_passed()
            ):
                place = self._choose(None)
            tear_down_leftovers(item, None if place is None else session.items[place])

    def left_out(self) -> list[pytest.Item]:
        return [
            item for place, item in enumerate(self._session.items) if place not in self._started
        ]

    def on_report(self, item: pytest.Item, report: pytest.TestReport) -> None:
        if item is not self._item:
            return
        if report.when == "setup":  # Of the first attempt, or of a rerun.
            self._failed = None
            if report.outcome == "passed":
                return
        if report.outcome == "failed":
            self._failed = (
                None if getattr(report, probe.FINDINGS, {}).get(probe.NOT_ITS_FAULT) else True
            )
        elif not self._failed:
            self._failed = False if report.outcome == "passed" else None
        if self._failed is not self._guess or self._deadline.has_passed():
            self._nextitem_switch.arm(item, self._provisional)

    def _run_one(self, place: int) -> pytest.Item:
        items = self._session.items
        item = self._item = items[place]
        self.test = self._test_at[place] if place < len(self._test_at) else None
        self._started.add(place)
        self._failed = None
        self._next = self._choose(self._guess, take=True)
        self._provisional = None if self._next is None else items[self._next]
        try:
            item.config.hook.pytest_runtest_protocol(item=item, nextitem=self._provisional)
        finally:
            self._nextitem_switch.disarm()
        return item

    def _choose_again(self) -> pytest.Item | None:
        self._next = self._choose(self._failed)
        return None if self._next is None else self._session.items[self._next]

    def _choose(self, failed: bool | None, *, take: bool = False) -> int | None:
        """The place that comes next, if the running test ends with this verdict."""
        if len(self._session.items) != len(self._test_at):
            self._engine = (
                None  # A plugin is changing the list as we go, which pytest's own loop follows.
            )
        if self._engine is not None:
            try:
                if take and self.test is not None:
                    self._engine.take(self.test)
                test = (
                    self._engine.peek()
                    if self.test is None
                    else self._engine.peek_after(self.test, failed)
                )
                return None if test is None or self._deadline.has_passed() else self._place_of[test]
            except Exception as error:
                self._drop_engine(error)
        while self._first_waiting in self._started:
            self._first_waiting += 1
        more = self._first_waiting < len(self._session.items) and not self._deadline.has_passed()
        return self._first_waiting if more else None

    def _observe(self, failed: bool | None) -> None:
        # Skips come in rows, and a wrong guess makes the engine work twice.
        self._guess = None if failed is None else False
        if self._engine is not None and self.test is not None:
            try:
                self._engine.observe(self.test, failed)
            except Exception as error:
                self._drop_engine(error)

    def _drop_engine(self, error: Exception) -> None:
        self._engine = None
        self._notices.fault(error, "the remaining tests ran in static order")

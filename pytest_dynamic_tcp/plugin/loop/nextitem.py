"""Changing a test's `nextitem` after the test has run.

pytest wants the next item before a test starts, because that decides what is torn down after it,
but our next item depends on the verdict. So the test starts with a provisional one, and the true
one is put into the arguments of `pytest_runtest_teardown` at the last moment. pluggy's call monitor
is the one public way to reach those arguments.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import pytest

from .. import private


class NextItemSwitch:
    def __init__(self, config: pytest.Config, choose: Callable[[], pytest.Item | None]) -> None:
        """`choose` is asked at each teardown of an armed item: with reruns, once an attempt."""
        self._plugins = config.pluginmanager
        self._choose = choose
        self._item: pytest.Item | None = None
        self._provisional: pytest.Item | None = None
        self._remove_monitor: Callable[[], None] | None = None

    def arm(self, item: pytest.Item, provisional: pytest.Item | None) -> None:
        """Only when the provisional item may be wrong, since a monitor slows every hook call."""
        self._item, self._provisional = item, provisional
        if self._remove_monitor is None:
            self._remove_monitor = self._plugins.add_hookcall_monitoring(
                self._before_hook, lambda *_: None
            )

    def disarm(self) -> None:
        if self._remove_monitor is not None:
            self._remove_monitor()
            self._remove_monitor = None

    def _before_hook(self, name: str, _: object, arguments: Mapping[str, Any]) -> None:
        # Any other nextitem is somebody's own decision: pytest passes None when it is about to
        # stop.
        if name != "pytest_runtest_teardown" or not isinstance(arguments, dict):
            return
        if arguments["item"] is self._item and arguments["nextitem"] is self._provisional:
            arguments["nextitem"] = self._choose()


def tear_down_leftovers(item: pytest.Item, nextitem: pytest.Item | None) -> None:
    """For when no teardown was told of the true next item.

    An error is reported on `item`, as pytest would.
    """
    if private.is_torn_down_for(item.session, nextitem):
        return
    call = pytest.CallInfo.from_call(
        lambda: private.tear_down_for(item.session, nextitem),
        when="teardown",
        reraise=(pytest.exit.Exception, KeyboardInterrupt),
    )
    if call.excinfo is not None:
        item.ihook.pytest_runtest_logreport(
            report=item.ihook.pytest_runtest_makereport(item=item, call=call)
        )

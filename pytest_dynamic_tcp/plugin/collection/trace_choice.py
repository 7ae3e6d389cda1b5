"""Choosing the tests that a run traces, so that footprints stay fresh at a small cost."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from typing import NamedTuple

from ...nodeids import function_of
from ...store.footprints.tables import Footprint
from ...store.notes.dependence import DependencyKind, OrderDependency
from ...store.run import PYTEST_OVERHEAD_SECONDS

RETRACED_SHARE = 0.05 if sys.version_info >= (3, 12) else 0.03
"""Tests that have a footprint are traced again for up to this share of a run's expected time.

Tracing makes a test take half as long again, and before Python 3.12 over twice as long.
"""
MIN_RETRACED_SECONDS = 0.05
"""However short the run is, this much of it may be traced again."""


class ToTrace(NamedTuple):
    """The tests that a run traces, and those that it must not trace."""

    wanted: Sequence[int] = ()
    untraceable: Sequence[int] = ()
    """The tests whose outcome a tracer is known to change."""


NO_TRACING = ToTrace()


def choose_to_trace(
    keys: Sequence[str],
    footprints: Sequence[Footprint | None],
    dependencies: Sequence[OrderDependency],
    candidates: Sequence[int],
    seconds: Sequence[float] | None,
) -> ToTrace:
    """Return the tests to trace: all without a footprint, and the `candidates` with the oldest.

    `seconds` are the expected durations, which limit the number of candidates. If they are None,
    all candidates are chosen.
    """
    traced_at = [footprint.traced_at if footprint else 0.0 for footprint in footprints]
    wanted = [test for test, time in enumerate(traced_at) if not time]
    stale = [test for test in dict.fromkeys(candidates) if traced_at[test]]
    if seconds is None:
        wanted += stale
    else:
        allowance = max(RETRACED_SHARE * sum(seconds), MIN_RETRACED_SECONDS)
        for test in sorted(stale, key=traced_at.__getitem__):
            if allowance > 0:
                allowance -= seconds[test] + PYTEST_OVERHEAD_SECONDS
                wanted.append(test)
    sensitive = {each.test for each in dependencies if each.kind is DependencyKind.UNTRACED}
    untraceable = {test for test, key in enumerate(keys) if function_of(key) in sensitive}
    return ToTrace([test for test in wanted if test not in untraceable], sorted(untraceable))

"""Which tests a run traces."""

import sys
from collections.abc import Sequence
from typing import NamedTuple

from ...history.footprint_tables import Footprint
from ...history.lessons import Lesson, Rule
from ...history.run import PYTEST_OVERHEAD
from ...nodeids import function_of

RETRACED_SHARE = 0.05 if sys.version_info >= (3, 12) else 0.03
"""Of a run's expected time. Tracing adds half as much again, or with cProfile over twice that."""
RETRACED_SECONDS = 0.05
"""The same, at least."""


class ToTrace(NamedTuple):
    wanted: Sequence[int] = ()
    missing: Sequence[int] = ()
    """The tests that have no footprint yet, or one that was cut short."""
    spared: Sequence[int] = ()
    """The tests that are known to notice a tracer."""


NO_TRACING = ToTrace()


def choose_to_trace(
    keys: Sequence[str],
    footprints: Sequence[Footprint | None],
    lessons: Sequence[Lesson],
    candidates: Sequence[int],
    seconds: Sequence[float] | None,
) -> ToTrace:
    """All tests with no footprint, and the stalest candidates. With no `seconds`, all of them."""
    missing = [test for test, footprint in enumerate(footprints) if footprint is None]
    stale = {
        test: old.traced_at for test in candidates if (old := footprints[test]) and old.traced_at
    }
    wanted = [test for test, old in enumerate(footprints) if not (old and old.traced_at)]
    if seconds is None:
        wanted += stale
    elif stale:
        allowance = max(RETRACED_SHARE * sum(seconds), RETRACED_SECONDS)
        for test in sorted(stale, key=stale.__getitem__):
            if allowance > 0:
                allowance -= seconds[test] + PYTEST_OVERHEAD
                wanted.append(test)
    victims = {lesson.victim for lesson in lessons if lesson.rule is Rule.UNTRACED}
    if not victims:
        return ToTrace(wanted, missing)
    spared = {test for test, key in enumerate(keys) if function_of(key) in victims}
    return ToTrace([test for test in wanted if test not in spared], missing, sorted(spared))

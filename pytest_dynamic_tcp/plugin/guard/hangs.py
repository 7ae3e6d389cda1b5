"""How long a test may take before it has hung."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

SHORTEST_HANG = 30.0
"""Seconds. No test that ends sooner has hung."""
HANG_FACTOR = 20.0
"""A test has hung only once it has taken this many times as long as it ever did."""


def hang_limit(longest: float, slowest_other: float, slowest_fixture: float) -> float:
    """After how many seconds a test has hung. `longest` is 0 if it was never timed.

    Any test may be the one that pays for a shared fixture, which its own durations leave out.
    """
    if longest:
        return max(SHORTEST_HANG, HANG_FACTOR * (longest + slowest_fixture))
    return max(2 * SHORTEST_HANG, HANG_FACTOR * (slowest_other + slowest_fixture))


def limits_in_the_users_run(
    longest: Sequence[float] | None, slowest_fixture: float, is_in_order: Callable[[], bool]
) -> Callable[[int], float]:
    """For the watchdog. A test in collected order may take as long as it likes."""

    def limit_of(test: int) -> float:
        if not longest or is_in_order():
            return math.inf
        slowest_other = 0.0 if longest[test] else max(longest)
        return hang_limit(longest[test], slowest_other, slowest_fixture)

    return limit_of

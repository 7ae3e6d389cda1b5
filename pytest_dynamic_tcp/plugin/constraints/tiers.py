"""Tiers: stretches of collected order, each of which runs before the next.

Tiers are given by their borders. A border is the first test of a tier, so the borders that several
plugins need can simply be joined into one set.
"""

from collections.abc import Hashable, Iterable
from itertools import accumulate, pairwise


def borders_between(labels: Iterable[Hashable]) -> set[int]:
    """Return the tests whose label differs from that of the test before them."""
    return {test for test, (before, own) in enumerate(pairwise(labels), 1) if own != before}


def borders_around(tests: Iterable[int]) -> set[int]:
    """Return the borders that keep some tests in their exact places."""
    return {border for test in tests for border in (test, test + 1)}


def tiers_of(borders: set[int], size: int) -> list[int]:
    """Return the number of each test's tier, for `size` tests. The number rises at each border."""
    return list(accumulate(int(test in borders) for test in range(size)))

"""What tests are known to do in collected order, so that the guard need not ask again."""

from collections.abc import Mapping
from typing import Any, NamedTuple

RESTLESS = 3
"""A "flaky" test that has failed this often in a row is not trusted to be just flaky.

It may depend on a file that the guard's own first check has left behind for the second.
"""


class KnownFailure(NamedTuple):
    error: str
    """A digest of its message."""
    collected: int
    """How many tests were collected. A failure in a small selection says little of a whole run."""
    certain: bool
    """It failed after all that precedes it, and not only after the start of its own file."""
    seen_at: float
    """The start of that run, or 0 if files have changed since."""


class KnownFlaky(NamedTuple):
    error: str
    in_a_row: int


class PlainResults(NamedTuple):
    """All by key."""

    failures: dict[str, KnownFailure]
    flaky: dict[str, KnownFlaky]
    skips: dict[str, int]
    """Tests that skip or xfail at run time, with `KnownFailure.collected`."""

    @classmethod
    def empty(cls) -> "PlainResults":
        return cls({}, {}, {})

    @classmethod
    def from_note(cls, note: Mapping[str, Any]) -> "PlainResults":
        try:
            failures = {
                key: KnownFailure(str(error), int(collected), bool(certain), float(seen_at))
                for key, (error, collected, certain, seen_at) in note["failures"].items()
            }
            flaky = {
                key: KnownFlaky(str(error), int(in_a_row))
                for key, (error, in_a_row) in note["flaky"].items()
            }
            skips = {key: int(collected) for key, collected in note["skips"].items()}
        except (KeyError, TypeError, ValueError, AttributeError, OverflowError):
            return cls.empty()
        return cls(failures, flaky, skips)

    def updated(self, newer: "PlainResults") -> "PlainResults":
        return PlainResults(
            self.failures | newer.failures, self.flaky | newer.flaky, self.skips | newer.skips
        )

    def restless_tests(self) -> set[str]:
        return {key for key, flaky in self.flaky.items() if flaky.in_a_row >= RESTLESS}

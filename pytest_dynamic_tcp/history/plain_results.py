"""What tests are known to do in collected order, so that the guard need not ask again."""

from __future__ import annotations

from collections.abc import Mapping
from enum import IntEnum
from typing import Any, NamedTuple

RESTLESS = 3
"""A "flaky" test that has failed this often in a row is not trusted to be just flaky.

It may need a row in a database, which the guard's own first check has left behind for the second.
"""


class Evidence(IntEnum):
    """For a failure being real. The numbers are part of the store's format."""

    NONE = 0
    CHANGE = 1  # A change explains it, but it has come only in our order.
    OWN_FILE = 2  # It came after the start of its own file.
    ALL_BEFORE = 3  # It came after all that precedes it.
    HIDDEN = 4  # It came in collected order, and our order was seen to cure it.


class KnownFailure(NamedTuple):
    line: str
    """A digest of where the test failed. Empty if it has since passed among far fewer tests."""
    collected: int
    """How many tests were collected. A failure in a small selection says little of a whole run."""
    evidence: Evidence
    is_final: bool
    """No further check can tell more, until something is edited."""


class KnownFlaky(NamedTuple):
    line: str
    in_a_row: int


class PlainResults(NamedTuple):
    """All by key."""

    failures: dict[str, KnownFailure]
    flaky: dict[str, KnownFlaky]
    skips: dict[str, int]
    """Tests that skip or xfail at run time, with `KnownFailure.collected`."""

    @classmethod
    def empty(cls) -> PlainResults:
        return cls({}, {}, {})

    @classmethod
    def from_note(cls, note: Mapping[str, Any]) -> PlainResults:
        try:
            failures = {key: _failure_from(*row) for key, row in note["failures"].items()}
            flaky = {
                key: KnownFlaky(str(line), int(in_a_row))
                for key, (line, in_a_row) in note["flaky"].items()
            }
            skips = {key: int(collected) for key, collected in note["skips"].items()}
        except (KeyError, TypeError, ValueError, AttributeError, OverflowError):
            return cls.empty()
        return cls(failures, flaky, skips)

    def copy(self) -> PlainResults:
        return PlainResults(dict(self.failures), dict(self.flaky), dict(self.skips))

    def updated(self, newer: PlainResults) -> PlainResults:
        return PlainResults(
            self.failures | newer.failures, self.flaky | newer.flaky, self.skips | newer.skips
        )

    def restless_tests(self) -> set[str]:
        return {key for key, flaky in self.flaky.items() if flaky.in_a_row >= RESTLESS}

    def failing(self, least: Evidence) -> set[str]:
        return {key for key, failure in self.failures.items() if failure.evidence >= least}


def _failure_from(line: Any, collected: Any, evidence: Any, is_final: Any) -> KnownFailure:
    if isinstance(evidence, bool):  # Older stores only say whether all before it had run.
        is_final = evidence and is_final
        evidence = Evidence.ALL_BEFORE if evidence else Evidence.OWN_FILE
    return KnownFailure(str(line), int(collected), Evidence(evidence), bool(is_final))

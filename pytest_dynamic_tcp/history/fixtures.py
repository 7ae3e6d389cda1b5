"""What runs have shown about fixtures that outlive a test."""

from collections.abc import Mapping
from typing import Any, NamedTuple


class FixtureFacts(NamedTuple):
    seconds: dict[str, float]
    """What a fixture's setup or its teardown, whichever is longer, last took, by `where::name`."""
    requested: dict[str, list[str]]
    """By test function: the wide fixtures that it asked for while it ran, unseen by collection."""

    @classmethod
    def empty(cls) -> "FixtureFacts":
        return cls({}, {})

    @classmethod
    def from_note(cls, note: Mapping[str, Any]) -> "FixtureFacts":
        try:
            seconds = {
                name: float(value) for name, value in note["seconds"].items() if 0 <= value < 1e9
            }
            return cls(
                seconds, {test: list(map(str, names)) for test, names in note["requested"].items()}
            )
        except (KeyError, TypeError, AttributeError):
            return cls.empty()

    def updated(self, newer: "FixtureFacts") -> "FixtureFacts":
        """A request is never forgotten: a run in which the test failed early would not show it."""
        requested = {
            test: sorted({*self.requested.get(test, ()), *names})
            for test, names in newer.requested.items()
        }
        return FixtureFacts(self.seconds | newer.seconds, self.requested | requested)

    def slowest(self) -> float:
        return max(self.seconds.values(), default=0.0)

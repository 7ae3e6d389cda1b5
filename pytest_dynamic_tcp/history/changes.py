"""A change to the project, in the terms of footprints. `outlines.py` says what an entry is."""

from collections.abc import Sequence
from enum import Enum
from typing import Any, NamedTuple


class Kind(str, Enum):
    """The values are part of the store's format."""

    FUNCTION = "function"
    NAME = "name"  # At module or class level.
    FILE = "file"  # One that has no outline, mostly because it is not Python.
    PACKAGE = "package"  # An installed one.
    DECLARED = "declared"  # A file that `depends` names. Each run looks its tests up there.

    @property
    def noun(self) -> str:
        nouns = {"name": "module or class name", "package": "installed package", "declared": "file"}
        return nouns.get(self.value, self.value)


class Hint(NamedTuple):
    """Tests that may meet a change, although their footprints do not show it."""

    weight: float
    entries: Sequence[int]
    narrows: bool = False
    """It only singles some out from among the tests that reach the change."""


class Change(NamedTuple):
    kind: Kind
    name: str
    """As users read it: `money.round_half`, or a file's path."""
    weight: float
    entries: Sequence[int]
    """A test with one of these in its footprint *reaches* the change."""
    hints: Sequence[Hint] = ()
    is_exact: bool = False
    """If no test reaches it, that is probably so, and the hints do not stand in."""

    @classmethod
    def unknown(cls, name: str) -> "Change":
        """Nothing tells whom it concerns."""
        return cls(Kind.FILE, name, 1.0, [])

    def describe(self) -> str:
        """Completes the sentence "the test ..."."""
        verbs = {Kind.FUNCTION: "runs", Kind.FILE: "reads", Kind.DECLARED: "depends on"}
        verb = verbs.get(self.kind, "uses")
        return f"{verb} `{self.name}`, which changed"

    @classmethod
    def from_row(cls, row: Any) -> "Change":
        """The row is not trusted. Raises ValueError or TypeError."""
        kind, name, weight, entries, hints, is_exact = row
        hints = [Hint(_weight(each[0]), checked_entries(each[1]), any(each[2:])) for each in hints]
        entries = checked_entries(entries)
        return cls(Kind(kind), str(name), _weight(weight), entries, hints, bool(is_exact))


def _weight(value: Any) -> float:
    if not 1e-6 <= value <= 1:
        raise ValueError("a change has an impossible weight")
    return float(value)


def checked_entries(values: Any) -> list[int]:
    entries = list(map(int, values))
    if entries and not 0 <= min(entries) <= max(entries) < 1 << 32:
        raise ValueError("a change has impossible entries")
    return entries

"""What a process that the guard starts is told. It comes in a file that only this user can read."""

from __future__ import annotations

import pickle
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...history.lessons import Lesson
from .case import Ending


@dataclass(frozen=True)
class TrialJob:
    """Run these tests in this order, and leave no other trace than the log."""

    names: Sequence[str]
    log: Path
    scratch: Path
    options: Mapping[str, Any]
    cache: Mapping[str, Any]
    written_since: float
    """A file that an option names, and that is newer than this, is one of the user's reports."""
    traces: bool = False
    """Only to find out whether a test notices the tracer."""


@dataclass(frozen=True)
class Explanation:
    """What to tell the user of one test that depends on order, and what to learn."""

    victim: str
    ending: Ending
    lines: Sequence[str]
    lessons: Sequence[Lesson]


@dataclass(frozen=True)
class RepeatJob:
    """Be the user's run, in collected order."""

    options: Mapping[str, Any]
    cache: Mapping[str, Any]
    changed: Sequence[str]
    only_files: list[str] | None
    explanations: Sequence[Explanation]


def save(value: object, path: Path) -> None:
    path.write_bytes(pickle.dumps(value))


def load(path: str) -> Any:
    return pickle.loads(Path(path).read_bytes())

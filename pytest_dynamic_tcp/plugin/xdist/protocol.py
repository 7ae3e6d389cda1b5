"""What the controller and its workers tell each other, beside xdist's own messages."""

from __future__ import annotations

from typing import Any, Final, TypedDict

KEY = "dynamic_tcp"
"""In `workerinput` it holds a `Brief`. In `workeroutput`, the worker's notices as JSON."""

# The kinds of answer to `Brief.describes`. Each comes with a text in JSON.
COLLECTED: Final = "collected"
USAGE_ERROR: Final = "usage error"
FAULT: Final = "fault"


class Brief(TypedDict):
    channel: Any
    """To the controller: the collected tests. From it: a `Start`."""
    describes: bool
    """Whether this worker is the one to describe the collected tests."""
    requested: str
    """`FixtureFacts.requested`, as JSON."""
    mode: str
    """The value of `--dist`, which xdist hides from its workers."""
    only_files: list[str] | None
    """For `OnlyFiles`."""
    files_to_skip: list[str]


class Start(TypedDict):
    """What each worker gets before its first test. Tests are positions in collected order."""

    seconds: float | None
    """What is left of the budget."""
    traced: list[int]
    spared: list[int]


START_TIMEOUT = 10.0
"""Seconds. It is sent before the first test, and so is there already."""

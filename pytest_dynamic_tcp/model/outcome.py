"""What a finished run has to teach."""

from collections.abc import Sequence
from typing import NamedTuple

from ..schedule.arrays import Flags, Floats


class Outcome(NamedTuple):
    tests: Sequence[str]
    """Those with a verdict, each once, in collected order."""
    failed: Flags
    seconds: Floats
    """NaN where unknown."""
    changed: Sequence[str] = ()
    skipped: Sequence[str] = ()
    """Started, but gave no verdict."""
    left_out: Sequence[str] = ()
    """Not started, because the budget was spent."""
    traced: bool = False
    """The tests that had never run were traced, so their durations are a little too long."""

    @property
    def mixed(self) -> bool:
        """Only a run with both a pass and a failure can tell a good order from a bad one."""
        return bool(self.failed.any() and not self.failed.all())

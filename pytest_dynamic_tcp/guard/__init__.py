"""The guard finds out whether the plugin's order caused an unexpected outcome.

A `RunSnapshot` of a finished run comes in. A `Diagnosis` goes out: it is told to the user, stored
as order dependencies, and may lead to a rerun in collected order. docs/explanation/guard.md
describes this for users. Read `session.resolve` first, which takes the steps in turn.

    rules         which outcomes are unexpected, which are verified, and what stays red
    snapshot      the values that come in and go out
    memory        what is carried from one run to the next
    verification  which tests a verification run holds, and how it is followed
    diagnosis     the sequence of verification runs that finds the cause
    messages      what the user is told
    process       starting pytest again as the user started it
    cleanup       ending a verification run's processes, and protecting files from it

Nothing here imports pytest. The hooks that connect the guard to it are in `plugin/guarding`.
"""

from enum import Enum

DEFAULT_HANG_LIMIT = 300.0
"""Seconds after which a test that runs out of collected order may be interrupted."""

FAILED_AT_THE_END = "the session failed at its end"
"""The reason for a red exit code that a hook has set, and no test."""

FIRST_RESULT_STANDS = "the guard has stopped, and the first result stands"
"""The end of a warning about a fault in the guard itself."""

# Each variable is set for one new process, and names the file that holds its job.
GUARD_JOB = "DYNAMIC_TCP_GUARD_JOB"
VERIFICATION_JOB = "DYNAMIC_TCP_VERIFICATION_JOB"
RERUN_JOB = "DYNAMIC_TCP_RERUN_JOB"


class GuardMode(str, Enum):
    """The values of the option `guard`."""

    AUTO = "auto"
    REPEAT = "repeat"
    REPORT = "report"
    OFF = "off"

    @property
    def reruns(self) -> bool:
        """Whether the guard may rerun the suite and store order dependencies."""
        return self in (GuardMode.AUTO, GuardMode.REPEAT)

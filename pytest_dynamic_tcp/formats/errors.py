"""How bad input is reported."""

from __future__ import annotations

from collections.abc import Callable, Collection
from itertools import islice

from ..wording import printable

Notify = Callable[[str], None]

_LONGEST_QUOTE = 120
_EXAMPLES = 3


class InputError(Exception):
    """A file that cannot be read.

    The message names the file, the line and the cause, and is safe to print.
    """

    def __init__(self, message: str, file: str | None = None, line: int | None = None) -> None:
        place = file if line is None else f"{file}, line {line}"
        super().__init__(printable(f"{place}: {message}" if file else message))


class NotAHistoryError(InputError):
    """A file of some other kind. Folders and zips hold many, so there it is passed over."""


class BadValueError(Exception):
    """A value that cannot be read, raised by code that does not know where it stands."""

    def __init__(self, value: str, cause: str) -> None:
        super().__init__(cause)
        self.value = value


def quoted(text: str) -> str:
    """A value from a file, short enough for a message."""
    return f"'{text}'" if len(text) <= _LONGEST_QUOTE else f"'{text[:_LONGEST_QUOTE]}...'"


def examples(values: Collection[str]) -> str:
    shown = ", ".join(map(quoted, islice(values, _EXAMPLES)))
    return shown if len(values) <= _EXAMPLES else f"{shown} and {len(values) - _EXAMPLES:,} more"


# How much input is read. A file past a limit is refused before it is parsed.

MOST_BYTES = 2**30
"""Of one file, or of all that is read from one zip, once unpacked. About 15 million verdicts."""

MOST_ZIP_MEMBERS = 100_000

# Bytes alone do not bound memory: a line break is one byte, and becomes a row as wide as the
# header.
MOST_LINES = 25_000_000
MOST_COLUMNS = 1000
MOST_CELLS = 250_000_000
MOST_XML_TAGS = 10_000_000

LAST_HEADER_LINE = 50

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

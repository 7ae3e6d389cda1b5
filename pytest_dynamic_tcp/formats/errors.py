"""The exceptions for bad input, and helpers that quote the input in a message."""

from collections.abc import Callable, Collection

from ..wording import abbreviated_list, printable

Notify = Callable[[str], None]
"""Receives a notice for the user about input that was left out or had to be interpreted."""

_MAX_QUOTED_CHARS = 120


class InputError(Exception):
    """The input cannot be read.

    The message gives the cause, after the file and the line if they are known. Control characters
    are escaped, so the message is safe to print.
    """

    def __init__(self, message: str, file: str | None = None, line: int | None = None) -> None:
        place = file if line is None else f"{file}, line {line}"
        super().__init__(printable(f"{place}: {message}" if file else message))


class NotAHistoryError(InputError):
    """The file holds something other than test results.

    Folders and zips often contain files of this kind, such as `coverage.xml`, so there they are
    skipped.
    """


class BadValueError(Exception):
    """A single value cannot be read.

    The code that raises this does not know the file or the line. Its caller finds them by `value`,
    and raises an `InputError`.
    """

    def __init__(self, value: str, cause: str) -> None:
        super().__init__(cause)
        self.value = value


def quoted(text: str) -> str:
    """Put a value from a file in quotes, truncated if it is too long for a message."""
    return f"'{text}'" if len(text) <= _MAX_QUOTED_CHARS else f"'{text[:_MAX_QUOTED_CHARS]}...'"


def examples(values: Collection[str]) -> str:
    """List the first few values and count the rest, as in `'a', 'b', 'c' and 4 more`."""
    return abbreviated_list([quoted(value) for value in values])

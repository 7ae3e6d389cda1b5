"""How bad input is reported."""

from __future__ import annotations

from pytest_dynamic_tcp.history.keys import printable

_LONGEST_QUOTE = 120


class InputError(Exception):
    """A file that cannot be read. The message names the file, the line and the cause, and is safe to print."""

    def __init__(self, message: str, file: str | None = None, line: int | None = None) -> None:
        place = file if line is None else f"{file}, line {line}"
        super().__init__(printable(f"{place}: {message}" if file else message))


def quoted(text: str) -> str:
    """A value from a file, short enough for a message."""
    return f"'{text}'" if len(text) <= _LONGEST_QUOTE else f"'{text[:_LONGEST_QUOTE]}...'"

"""A slow walk through a table's records.

pandas counts records, not lines, so this finds the line of a fault.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import islice

from ..errors import InputError
from ..text import Text
from .header import Header


def line_of_record(text: Text, header: Header, record: int) -> int:
    return text.line_at(next(islice(_starts(text, header), record, None), len(text.data)))


def check_records(text: Text, header: Header) -> None:
    """Raise for the first record with a stray quote or too many fields."""
    for _ in _starts(text, header):
        pass


def _starts(text: Text, header: Header) -> Iterator[int]:
    separator = re.escape(header.separator)
    field = rf'(?: *"[^"]*(?:""[^"]*)*" *|(?! *")[^{separator}\r\n]*)'
    end = r"(?:\r\n|\r|\n|\Z)"
    sound = re.compile(
        rf"{field}(?:{separator}{field}){{0,{header.width - 1}}}(?:{separator} *)?{end}".encode()
    )
    too_long = re.compile(rf"(?:{field}{separator}){{{header.width}}}".encode())
    offset = header.end
    while offset < len(text.data):
        yield offset
        if match := sound.match(text.data, offset):
            offset = match.end()
        elif too_long.match(text.data, offset):
            cause = (
                f"more fields than the header's {header.width}; "
                f"put a value that holds {header.separator!r} in quotes"
            )
            raise InputError(cause, text.shown, text.line_at(offset))
        else:
            cause = (
                'a quote is not closed where its field ends; inside a quoted field, write " as ""'
            )
            raise InputError(cause, text.shown, text.line_at(offset))

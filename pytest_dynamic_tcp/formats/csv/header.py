"""Finding a table's header, and with it the layout and the separator."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice

from .. import errors
from ..errors import InputError, NotAHistoryError, quoted
from ..text import Text

DURATION = "duration"

_SEPARATORS = ",;\t|"
_SEARCHED_BYTES = 2**18


@dataclass(frozen=True)
class Layout:
    """The columns of a kind of table."""

    name: str
    columns: Mapping[str, tuple[str, ...]]
    """For each column, the titles that it may have, best first."""
    optional: str | None = DURATION

    def with_headers(self, headers: Mapping[str, str]) -> Layout:
        """A header that the user has named must be there, and serves for no other column."""
        taken = set(map(_plain, headers.values()))
        columns = {
            column: tuple(title for title in titles if _plain(title) not in taken)
            or (f"{column} (give --column)",)
            for column, titles in self.columns.items()
        }
        columns |= {column: (header,) for column, header in headers.items()}
        if len(taken) < len(headers):
            raise InputError("--column gives one header to two columns")
        return Layout(self.name, columns, None if DURATION in headers else DURATION)

    def missing(self, titles: Sequence[str]) -> list[str]:
        return [
            " or ".join(wanted)
            for column, wanted in self.columns.items()
            if column != self.optional and not any(_plain(title) in titles for title in wanted)
        ]


@dataclass(frozen=True)
class Header:
    layout: Layout
    separator: str
    width: int
    positions: Mapping[str, int]
    titles: Mapping[str, str]
    """The title that each column was found under, as the layout spells it."""
    end: int
    """The offset at which the rows begin."""


@dataclass(frozen=True)
class _Line:
    number: int
    separator: str
    titles: Sequence[str]
    end: int


def find_header(text: Text, layouts: Sequence[Layout]) -> Header:
    """The first line that has all columns of one of the layouts. Lines above it are titles."""
    lines = list(_first_lines(text))
    for line in lines:
        for layout in layouts:
            if not layout.missing(line.titles):
                return _header(text, line, layout)
    pairs = ((layout, line) for line in lines for layout in layouts)
    layout, line = max(pairs, key=lambda pair: _found(pair[0], pair[1].titles))
    if _found(layout, line.titles) >= 2:
        missing = " and no column ".join(layout.missing(line.titles))
        raise NotAHistoryError(
            f"the header has no column {missing} ({layout.name} layout)", text.shown, line.number
        )
    wanted = ",".join(titles[0] for titles in layouts[0].columns.values())
    raise NotAHistoryError(
        f"found no header; the table should begin with {quoted(wanted)}, "
        "or `import --column` must name its headers",
        text.shown,
        1,
    )


def _plain(title: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", title).casefold())


def _found(layout: Layout, titles: Sequence[str]) -> int:
    return sum(
        any(_plain(title) in titles for title in wanted) for wanted in layout.columns.values()
    )


def _first_lines(text: Text) -> Iterator[_Line]:
    """Each of the first lines, split at each separator."""
    end = 0
    lines = text.data[:_SEARCHED_BYTES].splitlines(keepends=True)
    for number, line in enumerate(islice(lines, errors.LAST_HEADER_LINE), 1):
        end += len(line)
        for separator in _SEPARATORS:
            # Separators inside quotes do not count.
            parts = line.decode(errors="replace").split('"')
            parts[1::2] = [part.replace(separator, " ") for part in parts[1::2]]
            yield _Line(
                number, separator, [_plain(title) for title in "".join(parts).split(separator)], end
            )


def _header(text: Text, line: _Line, layout: Layout) -> Header:
    titles = {}
    for column, wanted in layout.columns.items():
        if title := next((title for title in wanted if _plain(title) in line.titles), None):
            if line.titles.count(_plain(title)) > 1:
                raise InputError(
                    f"two columns are called {quoted(title)}; remove one", text.shown, line.number
                )
            titles[column] = title
    positions = {column: line.titles.index(_plain(title)) for column, title in titles.items()}
    return Header(layout, line.separator, len(line.titles), positions, titles, line.end)

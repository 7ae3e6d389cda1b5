"""Finding a table's header, which also reveals the table's layout and separator.

A *column* is our name for a kind of value, such as `verdict`. A *title* is what a header calls
that column, such as `Outcome`. Titles are compared without regard to case, spaces or punctuation.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from ..errors import InputError, NotAHistoryError, quoted
from ..text import Text

DURATION = "duration"

_SEPARATORS = ",;\t|"
# The header must be within both of these limits.
_SEARCHED_LINES = 50
_SEARCHED_BYTES = 2**18


@dataclass(frozen=True)
class Layout:
    """A kind of table, described by the columns that it has."""

    name: str
    columns: Mapping[str, tuple[str, ...]]
    """For each column, the titles that it may have, in order of preference."""
    optional: str | None = DURATION
    """The one column that a table may lack."""

    def with_titles(self, titles: Mapping[str, str]) -> Layout:
        """Return this layout with the titles that the user gave to some columns with `--column`.

        Each of those columns becomes required, and its title no longer matches any other column.
        Raises `InputError` if two columns are given the same title.
        """
        taken = set(map(_fold, titles.values()))
        if len(taken) < len(titles):
            raise InputError("--column gives one header to two columns")
        columns = {
            column: tuple(title for title in defaults if _fold(title) not in taken)
            or (f"{column} (give --column)",)  # With no title left, the error shows this hint.
            for column, defaults in self.columns.items()
        }
        columns |= {column: (title,) for column, title in titles.items()}
        return Layout(self.name, columns, None if DURATION in titles else DURATION)


@dataclass(frozen=True)
class Header:
    """A line of a table, split at one separator and read as the header of one layout."""

    layout: Layout
    separator: str
    cells: Sequence[str]
    """The line's fields, each passed through `_fold`."""
    line: int
    end: int
    """The byte offset at which the next line begins."""

    def titles(self) -> dict[str, str]:
        """Map each column that the line has to its preferred title, as the layout spells it."""
        found: dict[str, str] = {}
        for column, titles in self.layout.columns.items():
            for title in titles:
                if _fold(title) in self.cells:
                    found.setdefault(column, title)
        return found

    def positions(self) -> dict[str, int]:
        """Map each column that the line has to the index of its field."""
        return {column: self.cells.index(_fold(title)) for column, title in self.titles().items()}

    def missing(self) -> list[str]:
        """List the required columns that the line lacks, each as `title or title`."""
        not_missing = {*self.titles(), self.layout.optional}
        columns = self.layout.columns.items()
        return [" or ".join(titles) for column, titles in columns if column not in not_missing]


def find_header(text: Text, layouts: Sequence[Layout]) -> Header:
    """Find the first line that has all required columns of one of the layouts.

    Lines above the header are ignored. Raises `NotAHistoryError` if there is no header, and
    `InputError` if the title of a column occurs twice.
    """
    candidates = list(_candidates(text, layouts))
    for header in candidates:
        if header.missing():
            continue
        for title in header.titles().values():
            if header.cells.count(_fold(title)) > 1:
                raise InputError(
                    f"two columns are called {quoted(title)}; remove one", text.path, header.line
                )
        return header
    closest = max(candidates, key=lambda header: len(header.titles()))
    # One matching title may be chance, but two suggest an incomplete header.
    if len(closest.titles()) >= 2:
        missing = " and no column ".join(closest.missing())
        cause = f"the header has no column {missing} ({closest.layout.name} layout)"
        raise NotAHistoryError(cause, text.path, closest.line)
    wanted = ",".join(titles[0] for titles in layouts[0].columns.values())
    raise NotAHistoryError(
        f"found no header; the table should begin with {quoted(wanted)}, "
        "or `import --column` must name its headers",
        text.path,
        1,
    )


def _fold(title: str) -> str:
    """Reduce a title to its letters and digits in lower case, for comparison."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", title).casefold())


def _candidates(text: Text, layouts: Sequence[Layout]) -> Iterator[Header]:
    """Yield each of the first lines once for each separator and layout."""
    end = 0
    lines = text.data[:_SEARCHED_BYTES].splitlines(keepends=True)
    for number, line in enumerate(lines[:_SEARCHED_LINES], 1):
        end += len(line)
        # A separator inside quotes does not end a field, and `_fold` drops it in any case.
        unquoted = re.sub(r'"[^"]*"?', lambda match: _fold(match[0]), line.decode(errors="replace"))
        for separator in _SEPARATORS:
            cells = [_fold(cell) for cell in unquoted.split(separator)]
            for layout in layouts:
                yield Header(layout, separator, cells, number, end)

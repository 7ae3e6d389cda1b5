"""Parsing the rows of a table into columns, with the `csv` module.

A history repeats a few thousand names over millions of rows. So equal cells share one string, and
a column is validated and converted once for each distinct value.
"""

from __future__ import annotations

import csv
import io
import re
from array import array
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import limits
from ..errors import BadValueError, InputError
from ..text import Text
from ..values import parse_durations
from .header import DURATION, Header, Layout, find_header

Column = NDArray[Any]
"""An array with one value for each row of a table."""

_ALLOWED_SURPLUS: tuple[list[str], ...] = ([], [""])
"""What a record may have beyond the header's fields: nothing, or one trailing separator."""


@dataclass(frozen=True)
class Table:
    """The rows of a table, as a column of strings for each column of its layout that it has."""

    text: Text
    header: Header
    columns: Mapping[str, Column]
    lines: Column
    """The line on which each row begins."""

    def where(self, rows: NDArray[np.bool_]) -> Table:
        """Return a table of the selected rows."""
        columns = {name: column[rows] for name, column in self.columns.items()}
        return replace(self, columns=columns, lines=self.lines[rows])

    def convert(self, name: str, function: Callable[[str], object], dtype: type = object) -> Column:
        """Return the named column with `function` applied to each cell.

        Raises `InputError` with the line of the first cell that has undecodable bytes, or for
        which `function` raises `BadValueError`.
        """
        column = self.columns[name]
        converted = {}
        try:
            for cell in dict.fromkeys(column):
                self.text.check_decoded(cell)
                converted[cell] = function(cell)
        except BadValueError as error:
            raise self._located(error, column) from None
        return np.fromiter(map(converted.get, column), dtype, len(column))

    def durations(self) -> NDArray[np.float64]:
        """Return each row's duration in the file's own unit, or NaN where there is none.

        Raises `InputError` with the line of a duration that cannot be read.
        """
        if DURATION not in self.columns:
            return np.full(len(self.lines), np.nan)
        column = self.columns[DURATION]
        try:
            numbers = parse_durations(column)
        except BadValueError as error:
            raise self._located(error, column) from None
        return np.fromiter(map(numbers.get, column), float, len(column))

    def _located(self, error: BadValueError, column: Column) -> InputError:
        """Return an error that names the first line on which the column holds the bad value."""
        row = column.tolist().index(error.value)
        return InputError(str(error), self.text.path, int(self.lines[row]))


def read_table(text: Text, layouts: Sequence[Layout]) -> Table:
    """Parse a table that has one of the layouts, and drop its blank rows.

    Raises `NotAHistoryError` if no layout fits, and `InputError` if the table is malformed or
    exceeds a size limit.
    """
    header = find_header(text, layouts)
    _check_before_parsing(text, header)
    positions = header.positions()
    used_cells = itemgetter(*positions.values())
    shared: dict[str, str] = {}
    cells: list[str] = []
    lines = array("I")
    for line, fields in _records(text, header):
        row = used_cells(fields)
        if "".join(row).strip().strip("\x1a"):  # DOS ends a file with Ctrl-Z.
            cells += map(shared.setdefault, row, row)
            lines.append(line)
    rows = np.array(cells, dtype=object).reshape(-1, len(positions))
    return Table(text, header, dict(zip(positions, rows.T, strict=True)), np.asarray(lines))


def _check_before_parsing(text: Text, header: Header) -> None:
    """Refuse a table that exceeds a size limit or contains a zero byte."""
    width = len(header.cells)
    if width > limits.MAX_COLUMNS:
        raise InputError(
            f"has more than the limit of {limits.MAX_COLUMNS:,} columns; remove some", text.path
        )
    max_lines = min(limits.MAX_LINES, limits.MAX_CELLS // width)
    if text.line_at(len(text.data) - 1) > max_lines:
        raise InputError(
            f"has more than the limit of {max_lines:,} lines of {width} columns; split it",
            text.path,
        )
    if (offset := text.data.find(b"\0")) >= 0:
        raise InputError(
            "holds a zero byte, so it is damaged or not text", text.path, text.line_at(offset)
        )


def _records(text: Text, header: Header) -> Iterator[tuple[int, list[str]]]:
    """Yield the first line and the fields of each record, filled up to the header's width.

    Quotes are read leniently, so a stray one could swallow the following rows. The first record
    that spans lines, or has too many fields, therefore has the whole table checked strictly.
    """
    width = len(header.cells)
    reader = _reader(text.data[header.end :], header, strict=False)
    is_checked = False
    line = header.line + 1
    for fields in reader:
        last_line = header.line + reader.line_num
        if not is_checked and (last_line > line or fields[width:] not in _ALLOWED_SURPLUS):
            _check_strictly(text, header)
            is_checked = True
        if len(fields) < width:
            fields += [""] * (width - len(fields))
        yield line, fields
        line = last_line + 1


def _check_strictly(text: Text, header: Header) -> None:
    """Raise `InputError` for the first record with a stray quote or too many fields."""
    width = len(header.cells)
    # We allow spaces after a closing quote, but the strict reader does not.
    padded_quote = rf'" +(?![^{header.separator}\r\n])'.encode()
    reader = _reader(re.sub(padded_quote, b'"', text.data[header.end :]), header, strict=True)
    line = header.line + 1
    try:
        for fields in reader:
            if fields[width:] not in _ALLOWED_SURPLUS:
                cause = (
                    f"more fields than the header's {width}; "
                    f"put a value that holds {header.separator!r} in quotes"
                )
                raise InputError(cause, text.path, line)
            line = header.line + reader.line_num + 1
    except csv.Error:
        cause = 'a quote is not closed where its field ends; inside a quoted field, write " as ""'
        raise InputError(cause, text.path, line) from None


def _reader(rows: bytes, header: Header, *, strict: bool) -> Any:
    """Return a `csv.reader` of the rows.

    A blank line is appended, so that even in the last row an unclosed quote spans lines.
    """
    csv.field_size_limit(limits.MAX_BYTES)  # The module has only this process-wide setting.
    lines = io.TextIOWrapper(io.BytesIO(rows + b"\n\n"), "utf-8", "replace", newline="")
    return csv.reader(lines, delimiter=header.separator, skipinitialspace=True, strict=strict)

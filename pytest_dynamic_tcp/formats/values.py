"""The values that all formats share: names, durations, time stamps and the ids of imported runs."""

import hashlib
import math
import re
import unicodedata
import uuid
from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import datetime, timedelta, timezone

import numpy as np
from numpy.typing import ArrayLike

from ..store.run import Run
from ..store.schema import KEPT_BITS
from .errors import BadValueError, quoted

# Names

# A name is escaped if it starts with a character that begins a spreadsheet formula (in ASCII or
# full width), with the escape character itself, or with what a reader drops as a byte-order mark.
_UNSAFE_STARTS = tuple("=+-@\uff1d\uff0b\uff0d\uff20'\ufeff")


def normalize(text: str) -> str:
    """Strip outer white space, turn no-break spaces into spaces, and compose accents (NFC)."""
    return unicodedata.normalize("NFC", text.strip().replace("\N{NO-BREAK SPACE}", " "))


def csv_cell(text: str) -> str:
    """Escape a name for a CSV cell. Quoting the cell is left to the caller.

    An apostrophe is put in front if a spreadsheet might run the name as a formula, or if reading
    it back would change or refuse it.
    """
    return f"'{text}" if _needs_escape(text) else text


def cell_text(cell: str) -> str:
    """Return the name in a CSV cell: undo `csv_cell`, or normalize a cell that is not escaped.

    A leading apostrophe that `csv_cell` would not have added is part of the name.
    """
    return cell[1:] if cell.startswith("'") and _needs_escape(cell[1:]) else normalize(cell)


def _needs_escape(text: str) -> bool:
    return not text or text.startswith(_UNSAFE_STARTS) or normalize(text) != text


# Durations

MAX_DURATION_SECONDS = 365 * 24 * 3600.0
"""A duration above a year comes from a clock that jumped, or is a date in the wrong column."""

_MISSING = re.compile(r"|-+|\?|na|n/a|<na>|nan|null|none|unknown|#[a-z/0]+[!?]?", re.IGNORECASE)
# The space in `1 234`, or the apostrophe in `1'234`.
_DIGIT_GAP = re.compile(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))")
# `1,234` or `1.234`. Group 1 is the mark, which may be decimal or separate thousands.
_AMBIGUOUS_NUMBER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
# `1,234.5`, `1.234.567` or `12,34,567`. Group 1 is the thousands separator.
_GROUPED_NUMBER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])(?:\d{2,3}\1)*\d{3}(?:(?!\1)[.,]\d*)?")


def is_missing(text: str) -> bool:
    """Return whether the text is blank or a placeholder, such as `n/a`, `NULL` or `#DIV/0!`."""
    return _MISSING.fullmatch(text.strip()) is not None


def parse_durations(texts: Iterable[str]) -> dict[str, float]:
    """Map each duration of one file to its value, or to NaN if missing. The unit is not changed.

    Decimal commas and thousands separators are accepted. The file's other numbers decide whether
    `1,234` is 1.234 or 1234. Raises `BadValueError` if they do not, or if a text is not a number.
    """
    distinct = dict.fromkeys(texts)
    with suppress(ValueError):  # Most files have only plain numbers, and may have millions.
        return {text: math.nan if text in ("", "NULL") else float(text) for text in distinct}
    separates_thousands = _infer_marks(map(_clean_number, distinct))
    return {text: _parse_number(text, separates_thousands) for text in distinct}


def _parse_number(original: str, separates_thousands: Mapping[str, bool]) -> float:
    """Parse one duration, given what `_infer_marks` has found in its file."""
    text = _clean_number(original)
    if is_missing(text):
        return math.nan
    if ambiguous := _AMBIGUOUS_NUMBER.fullmatch(text):
        mark = ambiguous[1]
        decimal, whole = text.replace(mark, "."), text.replace(mark, "")
        if mark not in separates_thousands:
            raise BadValueError(
                original,
                f"the duration {quoted(text)} may be {decimal} or {whole}; "
                "write durations like 1234.5",
            )
        text = whole if separates_thousands[mark] else decimal
    elif grouped := _GROUPED_NUMBER.fullmatch(text):
        text = text.replace(grouped[1], "")
    try:
        return float(text.replace(",", "."))
    except ValueError:
        raise BadValueError(
            original,
            f"the duration {quoted(original)} is not a number; "
            "write it like 1234.5, or leave it empty",
        ) from None


def _clean_number(text: str) -> str:
    """Replace full-width characters and a typographic minus, and close gaps between digits."""
    text = unicodedata.normalize("NFKC", text).strip()
    return _DIGIT_GAP.sub("", text).replace("\N{MINUS SIGN}", "-")


def _infer_marks(texts: Iterable[str]) -> Mapping[str, bool]:
    """Map `.` and `,` to whether the mark separates thousands in a number like `1,234`.

    The unambiguous numbers among the texts are the evidence. A mark that they leave undecided is
    not in the result. With no evidence at all, a point is decimal.
    """
    decimal_marks: set[str] = set()
    thousands_marks: set[str] = set()
    for text in texts:
        if not _AMBIGUOUS_NUMBER.fullmatch(text):
            marks = {mark for mark in ".," if mark in text}
            if grouped := _GROUPED_NUMBER.fullmatch(text):
                thousands_marks.add(grouped[1])
                marks.remove(grouped[1])
            decimal_marks |= marks
    point_style = "." in decimal_marks or "," in thousands_marks
    comma_style = "," in decimal_marks or "." in thousands_marks
    if not comma_style:
        return {".": False, ",": True} if point_style else {".": False}
    if not point_style:
        return {",": False, ".": True} if "." in thousands_marks else {",": False}
    return {} if "." in thousands_marks else {".": False}


# Time stamps

_FIRST_VALID_YEAR = 1971
"""Tools write the year 1 or 1970 when they have no time."""

# Neither `datetime.fromisoformat` nor pandas' ISO parser accepts a zone written as `UTC`.
_TIMESTAMP = re.compile(
    r"(\d{4})-(\d\d)-(\d\d)"  # Groups 1 to 3: the date.
    r"(?:[T ](\d\d):(\d\d)(?::(\d\d(?:[.,]\d+)?))?)?"  # 4 to 6: the time.
    r" ?(?:Z|UTC|GMT)?"
    r" ?(?:([+-])(\d\d):?(\d\d)?)?",  # 7 to 9: the offset from UTC.
    re.IGNORECASE,
)


def parse_timestamp(text: str) -> float | None:
    """Return an ISO 8601 time as seconds since the epoch, or None if invalid or before 1971.

    A time with no zone counts as UTC, so that every machine gets the same result.
    """
    match = _TIMESTAMP.fullmatch(text.strip())
    if not match or int(match[1]) < _FIRST_VALID_YEAR:
        return None
    year, month, day, hour, minute = (int(part or 0) for part in match.group(1, 2, 3, 4, 5))
    seconds = float((match[6] or "0").replace(",", "."))
    offset = timedelta(hours=int(match[8] or 0), minutes=int(match[9] or 0))
    try:
        zone = timezone(-offset if match[7] == "-" else offset)
        return datetime(year, month, day, hour, minute, tzinfo=zone).timestamp() + seconds
    except ValueError:
        return None


def oldest_first(runs: Iterable[Run]) -> list[Run]:
    """Sort runs by their start. Undated runs come first, in the order given."""
    return sorted(runs, key=lambda run: -math.inf if run.started is None else run.started)


# Run ids
#
# An imported run's id depends on the file's content, not on its name or on how it was saved.
# Stores hold these ids, so any change below makes every file that was imported before count as new.


def name_digest(name: str) -> bytes:
    """Return a 64-bit hash of a name, for use in a run id."""
    return hashlib.blake2b(name.encode(errors="backslashreplace"), digest_size=8).digest()


def duration_bytes(seconds: ArrayLike) -> bytes:
    """Encode durations for use in a run id.

    They are cut to the precision of the store, so that a run keeps its id when it is exported and
    imported again.
    """
    numbers = np.asarray(seconds, dtype="<f4")
    bits = np.where(np.isnan(numbers), KEPT_BITS, numbers.view("<u4") & np.uint32(KEPT_BITS))
    return bits.astype("<u4").tobytes()


def run_id(*parts: bytes) -> str:
    """Hash the parts of a run's content into its id, a UUID of 32 hexadecimal digits."""
    digest = hashlib.sha256()
    for part in parts:
        digest.update(len(part).to_bytes(8, "little"))
        digest.update(part)
    return uuid.UUID(bytes=digest.digest()[:16], version=5).hex

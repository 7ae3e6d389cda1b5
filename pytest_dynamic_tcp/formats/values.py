"""Names, times and ids, as the files of any format have them."""

from __future__ import annotations

import hashlib
import math
import re
import unicodedata
import uuid
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import datetime, timedelta, timezone

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..history.schema import KEPT_BITS
from .errors import BadValueError, quoted

# Names in CSV cells: the guard that keeps them text in a spreadsheet, and its inverse.

# What starts a formula, also in full width; the guard itself; and what a reader drops as a
# byte-order mark.
_UNSAFE_STARTS = tuple("=+-@\uff1d\uff0b\uff0d\uff20'\ufeff")


def tidy(text: str) -> str:
    """The text without outer white space and no-break spaces, and with accents in one form."""
    return unicodedata.normalize("NFC", text.strip().replace("\N{NO-BREAK SPACE}", " "))


def csv_cell(text: str) -> str:
    """The text, behind an apostrophe if a spreadsheet might run it or a reader tidy it.

    It is not yet quoted.
    """
    return f"'{text}" if _needs_guard(text) else text


def cell_text(cell: str) -> str:
    """The inverse of `csv_cell`. An apostrophe that guards nothing is part of the name."""
    return cell[1:] if cell.startswith("'") and _needs_guard(cell[1:]) else tidy(cell)


def _needs_guard(text: str) -> bool:
    return not text or text.startswith(_UNSAFE_STARTS) or tidy(text) != text


# Durations and time stamps, as tools and locales write them.

LONGEST_DURATION = 365 * 24 * 3600.0
"""More than a year is a clock that jumped, or a date in the wrong column."""

_FIRST_YEAR = 1971
_MISSING = re.compile(r"|-+|\?|na|n/a|<na>|nan|null|none|unknown|#[a-z/0]+[!?]?", re.IGNORECASE)
_DIGIT_GAP = re.compile(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))")
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])(?:\d{2,3}\1)*\d{3}(?:(?!\1)[.,]\d*)?")
_STAMP = re.compile(
    r"(\d{4})-(\d\d)-(\d\d)(?:[T ](\d\d):(\d\d)(?::(\d\d(?:[.,]\d+)?))?)? "
    r"?(?:Z|UTC|GMT)? ?(?:([+-])(\d\d):?(\d\d)?)?",
    re.IGNORECASE,
)


def is_missing(text: str) -> bool:
    return _MISSING.fullmatch(text.strip()) is not None


def parse_durations(texts: Sequence[str]) -> NDArray[np.float64]:
    """One file's numbers, NaN where missing.

    Whether `1,234` has a decimal comma is told from the others.
    """
    plain = [
        _DIGIT_GAP.sub("", unicodedata.normalize("NFKC", text).strip()).replace("\u2212", "-")
        for text in texts
    ]
    group_marks = _group_marks(plain)
    numbers = np.full(len(texts), math.nan)
    for index, text in enumerate(plain):
        if is_missing(text):
            continue
        if either := _EITHER_WAY.fullmatch(text):
            if either[1] not in group_marks:
                decimal, whole = text.replace(",", "."), text.replace(either[1], "")
                cause = (
                    f"the duration {quoted(text)} may be {decimal} or {whole}; "
                    f"write durations like 1234.5"
                )
                raise BadValueError(texts[index], cause)
            text = text.replace(either[1], "") if group_marks[either[1]] else text
        elif grouped := _GROUPED.fullmatch(text):
            text = text.replace(grouped[1], "")
        try:
            numbers[index] = float(text.replace(",", "."))
        except ValueError:
            cause = (
                f"the duration {quoted(texts[index])} is not a number; "
                f"write it like 1234.5, or leave it empty"
            )
            raise BadValueError(texts[index], cause) from None
    return numbers


def _group_marks(texts: Sequence[str]) -> dict[str, bool]:
    """For point and comma, whether it parts thousands in a number like `1,234`.

    A mark in doubt is left out.
    """
    decimal: set[str] = set()
    group: set[str] = set()
    for text in texts:
        if not _EITHER_WAY.fullmatch(text):
            marks = {mark for mark in ".," if mark in text}
            if grouped := _GROUPED.fullmatch(text):
                group.add(grouped[1])
                marks.remove(grouped[1])
            decimal |= marks
    point_style = "." in decimal or "," in group
    comma_style = "," in decimal or "." in group
    if not comma_style:
        return {".": False, ",": True} if point_style else {".": False}
    if not point_style:
        return {",": False, ".": True} if "." in group else {",": False}
    return {} if "." in group else {".": False}


def drop_impossible(seconds: NDArray[np.float64]) -> tuple[NDArray[np.float64], int]:
    """The durations with NaN for those that cannot be true, and how many those were."""
    impossible = (seconds < 0) | (seconds > LONGEST_DURATION)
    count = int(np.count_nonzero(impossible))
    return np.where(impossible, math.nan, seconds) if count else seconds, count


def parse_stamp(text: str) -> float | None:
    """Seconds since the epoch for an ISO time.

    One with no zone counts as UTC, so that every machine agrees. Tools write the year 1, or 1970,
    where they have no time.
    """
    if match := _STAMP.fullmatch(text.strip()):
        year, month, day, hour, minute = (int(part or 0) for part in match.group(1, 2, 3, 4, 5))
        offset = timedelta(hours=int(match[8] or 0), minutes=int(match[9] or 0))
        if year < _FIRST_YEAR:
            return None
        with suppress(ValueError):
            zone = timezone(-offset if match[7] == "-" else offset)
            seconds = float((match[6] or "0").replace(",", "."))
            return datetime(year, month, day, hour, minute, tzinfo=zone).timestamp() + seconds
    return None


# The ids of imported runs. They rest on what a file says, not on its name or on how it was saved.
#
# Stores hold these ids: a change here makes every file that was imported before count as new.


def name_digests(names: Iterable[str]) -> NDArray[np.uint64]:
    digests = (
        hashlib.blake2b(name.encode(errors="backslashreplace"), digest_size=8).digest()
        for name in names
    )
    return np.frombuffer(b"".join(digests), dtype=np.uint64)


def coarse(seconds: ArrayLike) -> bytes:
    """Durations as exact as a store keeps them, so that a run has the same id after an export."""
    numbers = np.asarray(seconds, dtype="<f4")
    bits = np.where(np.isnan(numbers), KEPT_BITS, numbers.view("<u4") & np.uint32(KEPT_BITS))
    return bits.astype("<u4").tobytes()


def run_id(*parts: bytes) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(len(part).to_bytes(8, "little"))
        digest.update(part)
    return uuid.UUID(bytes=digest.digest()[:16], version=5).hex

"""Names in CSV cells: the guard that keeps them text in a spreadsheet, and its inverse."""

from __future__ import annotations

import unicodedata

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

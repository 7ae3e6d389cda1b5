"""Writing runs as CSV."""

import math
import re
from collections import Counter
from collections.abc import Iterable
from functools import cache
from typing import TextIO

from ...store.run import Run, Verdict
from ...store.schema import shortest_decimal
from ...wording import printable
from ..values import csv_cell

# `csv.writer` does not quote semicolons and tabs, nor, in Python 3.10, a lone carriage return.
_NEEDS_QUOTES = re.compile(r'[,;\t"\r\n]')


def write_csv(runs: Iterable[Run], stream: TextIO, *, terminal: bool = False) -> None:
    """Write runs as `run,test,verdict,duration`, one row per verdict in the order of execution.

    A flaky test is written as a pass. Runs that share a label get distinct ones. If `terminal` is
    true, control characters are escaped. Open a file with `newline=""`, or line breaks in names
    may change.
    """

    @cache
    def field(text: str) -> str:
        cell = csv_cell(printable(text) if terminal else text)
        return '"' + cell.replace('"', '""') + '"' if _NEEDS_QUOTES.search(cell) else cell

    decimal = cache(shortest_decimal)
    label_uses: Counter[str] = Counter()
    stream.write("run,test,verdict,duration\n")
    for run in runs:
        label = field(_unique_label(run.label, label_uses))
        rows = (
            f"{label},{field(test)},{'fail' if verdict == Verdict.FAIL else 'pass'},"
            f"{'' if math.isnan(seconds) else decimal(seconds)}\n"
            for test, verdict, seconds in run.results()
        )
        stream.write("".join(rows))


def _unique_label(label: str, uses: Counter[str]) -> str:
    """Return the label, or `label (2)` and so on if it is taken. Records the result in `uses`."""
    unique = label
    while uses[unique]:
        uses[label] += 1
        unique = f"{label} ({uses[label]})"
    uses[unique] = 1
    return unique

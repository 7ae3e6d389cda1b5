"""Writing runs as CSV."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from functools import cache
from typing import TextIO

from pytest_dynamic_tcp.history.keys import printable
from pytest_dynamic_tcp.history.run import Run, Verdict

# A spreadsheet takes the first five for a formula or a text mark. Readers trim the white space.
_NEEDS_GUARD = re.compile(r"[=+\-@'\s]")
_NEEDS_QUOTES = re.compile(r'[,;\t"\r\n]')


def csv_cell(text: str) -> str:
    """The text behind an apostrophe, if a spreadsheet might run it or a reader trim it. Not yet quoted."""
    return f"'{text}'" if text[-1:].isspace() else f"'{text}" if _NEEDS_GUARD.match(text) else text


def write_csv(runs: Iterable[Run], stream: TextIO, *, terminal: bool = False) -> None:
    @cache
    def cell(text: str) -> str:
        text = csv_cell(printable(text) if terminal else text)
        return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text

    stream.write("run,test,verdict,duration\n")
    for run in runs:
        for test, verdict, seconds in run.results():
            word = "fail" if verdict == Verdict.FAIL else "pass"
            stream.write(f"{cell(run.label)},{cell(test)},{word},{'' if math.isnan(seconds) else seconds}\n")

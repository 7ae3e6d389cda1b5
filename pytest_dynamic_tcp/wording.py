"""Numbers and names as people read them, in the plugin's output, the command's and the report."""

import re
import shlex
import subprocess
import sys
from collections.abc import Sequence

_MOST_NAMED = 3
_LONGEST_NAME = 200
_UNITS = (("h", 3600, 7200), ("min", 60, 120), ("s", 1, 0.9995))
"""Each unit's name, its seconds, and the seconds from which it is used."""


def counted(number: int, noun: str) -> str:
    if number == 1:
        return f"1 {noun}"
    return f"{number:,} {noun}s"


def the_first_few(names: Sequence[str]) -> str:
    listed = ", ".join(name[:_LONGEST_NAME] for name in names[:_MOST_NAMED])
    if len(names) > _MOST_NAMED:
        return f"{listed} and {len(names) - _MOST_NAMED:,} more"
    return listed


def percent(share: float) -> str:
    """Never rounded to none or all."""
    if 0 < share < 0.001:
        return "<0.1%"
    if 0.999 < share < 1:
        return ">99.9%"
    if 0 < share < 0.0995 or 0.99 < share < 1:
        return f"{share:.1%}"
    return f"{share:.0%}"


def duration(seconds: float) -> str:
    for unit, size, start in _UNITS:
        if seconds >= start:
            return f"{seconds / size:,.1f} {unit}"
    return f"{seconds * 1000:.3g} ms"


def printable(text: str) -> str:
    """The text with all spelled out that a terminal or a CI runner would obey.

    That is control characters, `##[` anywhere, and `::` at the start of a line.
    """
    if not text.isprintable():
        text = "".join(map(_spelled_out, text))
    if text.lstrip().startswith("::"):
        text = text.replace(":", "\\x3a", 1)
    return text.replace("##[", "#\\x23[").replace("##vso[", "#\\x23vso[")


def our_line(text: str) -> str:
    """A line of ours among those of pytest."""
    return f"dynamic-tcp: {printable(text)}"


def command_line(words: Sequence[str]) -> str:
    """To paste into this system's shell. cmd.exe knows no single quotes."""
    if sys.platform != "win32":
        return shlex.join(words)
    return " ".join(map(_quoted_for_windows, words))


def _quoted_for_windows(word: str) -> str:
    if re.fullmatch(r"[\w=:./\\-]+", word):
        return word
    # The space makes it quote any word, by the rules of the C library.
    return '"' + subprocess.list2cmdline([f" {word}"])[2:]


def shortened(name: str, longest: int) -> str:
    """A long name loses its middle, since names that belong together tend to differ at one end."""
    text = printable(name)
    if len(text) <= longest:
        return text
    tail = longest // 3
    return f"{text[: longest - tail - 1]}…{text[-tail:]}"


def _spelled_out(character: str) -> str:
    if character.isprintable():
        return character
    return character.encode("unicode_escape").decode()

"""Which names share words with the name of a changed file."""

from __future__ import annotations

import re
from collections.abc import Iterable

import numpy as np

from ..schedule.arrays import Floats, Ints

_WORD = re.compile(r"[a-z]{3,}")
_EMPTY_WORDS = frozenset({"test", "tests", "init", "main", "conftest"})


def words_of(path: str) -> list[str]:
    """Those of the file's name, without a plural s."""
    stem = path.rpartition("/")[2].partition(".")[0].lower()
    return sorted(
        {word.removesuffix("s") for word in _WORD.findall(stem) if word not in _EMPTY_WORDS}
    )


class Names:
    """Many names as one text, so that a word is looked for in all of them at once."""

    def __init__(self, names: Iterable[str] = ()) -> None:
        self._text = ""
        self._ends: Ints = np.zeros(0, dtype=np.intp)
        self.extend(names)

    def __len__(self) -> int:
        return len(self._ends)

    def extend(self, names: Iterable[str]) -> None:
        if lines := [name.lower() + "\n" for name in names]:
            self._ends = np.concatenate(
                [self._ends, len(self._text) + np.cumsum(list(map(len, lines)))]
            )
            self._text += "".join(lines)

    def likeness(self, words: list[str]) -> Floats:
        """The share of these words that each name holds."""
        likeness = np.zeros(len(self))
        for word in words:
            places = [match.start() for match in re.finditer(word, self._text)]
            likeness[self._ends.searchsorted(places, side="right")] += 1 / len(words)
        return likeness

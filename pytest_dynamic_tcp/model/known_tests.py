"""Every test that was ever seen, numbered, and what its name says of its family."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from itertools import islice

import numpy as np

from ..nodeids import file_of, function_of, parent_of
from ..schedule.adaptive import NO_FAMILY, Family
from ..schedule.arrays import Floats, Ints

# Which names share words with the name of a changed file.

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


# Every test that was ever seen, numbered, and what its name says of its family.


class KnownTests:
    def __init__(self) -> None:
        self.row_of: dict[str, int] = {}
        self.families: Ints = np.zeros((len(Family), 0), dtype=np.intp)
        """The number of each row's function, class, module and folder.

        Each of the four counts from 1.
        """
        self._numbers: list[dict[str, int]] = [{} for _ in Family]
        self._names = Names()
        self._last_keys: list[str] = []
        self._last_rows: Ints = np.zeros(0, dtype=np.intp)

    def __len__(self) -> int:
        return len(self.row_of)

    @property
    def modules(self) -> dict[str, int]:
        """Their numbers, by path, in rising order."""
        return self._numbers[Family.MODULE]

    def rows(self, keys: Sequence[str]) -> Ints:
        """The row of each key, read-only. New keys are added."""
        keys = list(keys)
        if not keys:
            return np.zeros(0, dtype=np.intp)
        # The same suite is asked for again and again, and comparing is quicker.
        if keys != self._last_keys:
            self._last_keys, self._last_rows = keys, self._look_up(keys)
            self._last_rows.flags.writeable = False
        return self._last_rows

    def names(self) -> Names:
        """By row, without parameters."""
        if len(self._names) < len(self):
            self._names.extend(
                function_of(key) for key in islice(self.row_of, len(self._names), None)
            )
        return self._names

    def _look_up(self, keys: list[str]) -> Ints:
        try:
            return np.fromiter(map(self.row_of.__getitem__, keys), dtype=np.intp, count=len(keys))
        except KeyError:
            self._add([key for key in dict.fromkeys(keys) if key not in self.row_of])
            return self._look_up(keys)

    def _add(self, keys: list[str]) -> None:
        self.row_of.update(zip(keys, range(len(self), len(self) + len(keys)), strict=True))
        functions = []
        homes: dict[str, int] = {}  # A home is a class, or a module for a test outside any class.
        home_of = []
        for key in keys:
            function = function_of(key)
            if function == key:
                functions.append(NO_FAMILY)
            else:
                functions.append(self._number(Family.FUNCTION, function))
            home_of.append(homes.setdefault(parent_of(function), len(homes)))
        wider = np.array([self._families_of(home) for home in homes], dtype=np.intp)[home_of].T
        self.families = np.hstack([self.families, np.vstack([functions, wider])])

    def _families_of(self, home: str) -> tuple[int, int, int]:
        module = file_of(home)
        return (
            self._number(Family.CLASS, home) if home != module else NO_FAMILY,
            self._number(Family.MODULE, module) if module else NO_FAMILY,
            self._number(Family.FOLDER, module.rpartition("/")[0]) if module else NO_FAMILY,
        )

    def _number(self, family: Family, name: str) -> int:
        numbers = self._numbers[family]
        return numbers.setdefault(name, len(numbers) + 1)

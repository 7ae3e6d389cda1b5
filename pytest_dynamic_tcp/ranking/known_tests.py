"""The numbering of all tests that were ever seen, and what the model reads from their names.

A key gives a test's families: its function, class, module and folder. It also gives words, which
the test may share with the name of a changed file.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from itertools import islice

import numpy as np

from ..nodeids import file_of, function_of, parent_of
from ..schedule.adaptive import NO_FAMILY, Family
from ..schedule.arrays import Floats, Ints

_WORD = re.compile(r"[a-z]{3,}")
_STOP_WORDS = frozenset({"test", "tests", "init", "main", "conftest"})


def words_of(path: str) -> list[str]:
    """Return the distinct words in a file's name, sorted, in lower case and without a plural s.

    A word has three or more letters. Folders, extensions and words such as `test` are ignored, so
    `src/test_user_models.py` gives `model` and `user`.
    """
    stem = path.rpartition("/")[2].partition(".")[0].lower()
    return sorted(
        {word.removesuffix("s") for word in _WORD.findall(stem) if word not in _STOP_WORDS}
    )


class Names:
    """A list of names that can be searched for words, whatever their case.

    The names are joined into one text, so that one search finds a word in all of them.
    """

    def __init__(self, names: Iterable[str] = ()) -> None:
        self._text = ""
        self._ends: Ints = np.zeros(0, dtype=np.intp)
        self.extend(names)

    def __len__(self) -> int:
        return len(self._ends)

    def extend(self, names: Iterable[str]) -> None:
        """Append names to the list."""
        if lines := [name.lower() + "\n" for name in names]:
            self._ends = np.concatenate(
                [self._ends, len(self._text) + np.cumsum(list(map(len, lines)))]
            )
            self._text += "".join(lines)

    def similarity(self, words: list[str]) -> Floats:
        """Return, for each name, the share of `words` that occur in it as substrings.

        The words are used as regular expressions, so they should come from `words_of`.
        """
        similarity = np.zeros(len(self))
        for word in words:
            places = [match.start() for match in re.finditer(word, self._text)]
            similarity[self._ends.searchsorted(places, side="right")] += 1 / len(words)
        return similarity


class KnownTests:
    """Gives every test that was ever seen a row, which is its index in the model's arrays.

    Rows count from 0 in the order of first sight, and never change. `row_of` maps keys to rows, and
    `families` says which tests share a function, class, module or folder.
    """

    def __init__(self) -> None:
        self.row_of: dict[str, int] = {}
        self.families: Ints = np.zeros((len(Family), 0), dtype=np.intp)
        """`families[family, row]` is the number of a test's function, class, module or folder.

        Each of the four counts from 1. A test that lacks a family has `NO_FAMILY` there.
        """
        self._numbers: list[dict[str, int]] = [{} for _ in Family]
        self._names = Names()
        self._last_keys: list[str] = []
        self._last_rows: Ints = np.zeros(0, dtype=np.intp)

    def __len__(self) -> int:
        return len(self.row_of)

    @property
    def modules(self) -> dict[str, int]:
        """The family number of each test file, by path, in rising order of the numbers."""
        return self._numbers[Family.MODULE]

    def rows(self, keys: Sequence[str]) -> Ints:
        """Return the row of each key, as an array that must not be changed. New keys are added."""
        keys = list(keys)
        if not keys:
            return np.zeros(0, dtype=np.intp)
        # Callers ask for the same suite many times, and comparing it is quicker than looking it up.
        if keys != self._last_keys:
            self._last_keys, self._last_rows = keys, self._look_up(keys)
            self._last_rows.flags.writeable = False
        return self._last_rows

    def names(self) -> Names:
        """Return the keys of all known tests without their parameters, in the order of rows."""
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
        """Give rows and families to keys that are new and distinct."""
        self.row_of.update(zip(keys, range(len(self), len(self) + len(keys)), strict=True))
        functions = []
        parents: dict[str, int] = {}  # A test's parent is its class, or else its module.
        parent_indexes = []
        for key in keys:
            function = function_of(key)
            if function == key:
                functions.append(NO_FAMILY)
            else:
                functions.append(self._number(Family.FUNCTION, function))
            parent_indexes.append(parents.setdefault(parent_of(function), len(parents)))
        by_parent = np.array([self._families_of(parent) for parent in parents], dtype=np.intp)
        new_columns = np.vstack([functions, by_parent[parent_indexes].T])
        self.families = np.hstack([self.families, new_columns])

    def _families_of(self, parent: str) -> tuple[int, int, int]:
        """Return the numbers of the class, module and folder of the tests in a class or module."""
        module = file_of(parent)
        return (
            self._number(Family.CLASS, parent) if parent != module else NO_FAMILY,
            self._number(Family.MODULE, module) if module else NO_FAMILY,
            self._number(Family.FOLDER, module.rpartition("/")[0]) if module else NO_FAMILY,
        )

    def _number(self, family: Family, name: str) -> int:
        """Return the number of a family, giving the next free one to a new name."""
        numbers = self._numbers[family]
        return numbers.setdefault(name, len(numbers) + 1)

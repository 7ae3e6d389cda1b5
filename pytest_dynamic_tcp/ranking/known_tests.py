"""The numbering of all tests that were ever seen, and of their families.

A test's key gives its families: its function, class, module and folder.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import count

import numpy as np

from ..nodeids import file_of, function_of, parent_of
from ..schedule.adaptive import NO_FAMILY, Family
from ..schedule.arrays import Ints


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
        self.modules = self._numbers[Family.MODULE]
        """The family number of each test file, by path, in rising order of the numbers."""

    def rows(self, keys: Sequence[str]) -> Ints:
        """Return the row of each key. New keys are added."""
        if new := dict.fromkeys(key for key in keys if key not in self.row_of):
            self.row_of.update(zip(new, count(len(self.row_of))))
            columns = np.array(list(map(self._families_of, new))).T
            self.families = np.hstack([self.families, columns])
        return np.fromiter(map(self.row_of.__getitem__, keys), dtype=np.intp, count=len(keys))

    def _families_of(self, key: str) -> list[int]:
        """Return the numbers of a test's families. A new family gets the next free number."""
        function, parent = function_of(key), parent_of(key)
        module = file_of(parent)
        names = (
            function if function != key else None,
            parent if parent != module else None,
            module or None,
            module.rpartition("/")[0] if module else None,
        )
        return [
            NO_FAMILY if name is None else numbers.setdefault(name, len(numbers) + 1)
            for name, numbers in zip(names, self._numbers, strict=True)
        ]

"""Every test that was ever seen, numbered, and what its name says of its family."""

from __future__ import annotations

from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from .arrays import Ints


class Family(IntEnum):
    FUNCTION = 0
    CLASS = 1
    MODULE = 2
    FOLDER = 3


NO_FAMILY = 0


class Roster:
    def __init__(self) -> None:
        self.row_of: dict[str, int] = {}
        self.family_number: dict[tuple[Family, str] | None, int] = {None: NO_FAMILY}
        self.families: Ints = np.zeros((len(Family), 0), dtype=np.intp)
        """The number of each row's function, class, module and folder. No two families share a number."""
        self._homes: dict[str, tuple[int, int, int]] = {}

    def __len__(self) -> int:
        return len(self.row_of)

    def rows(self, keys: Sequence[str]) -> Ints:
        """The row of each key. New keys are added."""
        try:
            return np.fromiter(map(self.row_of.__getitem__, keys), dtype=np.intp, count=len(keys))
        except KeyError:
            new = [key for key in dict.fromkeys(keys) if key not in self.row_of]
        self.row_of.update(zip(new, range(len(self), len(self) + len(new)), strict=True))
        self.families = np.hstack([self.families, np.array([self._families_of(key) for key in new]).T])
        return self.rows(keys)

    def _families_of(self, key: str) -> tuple[int, int, int, int]:
        bracket = key.find("[", key.find("::") + 1)
        function = key if bracket < 0 else key[:bracket]
        home = function.rpartition("::")[0]
        if home not in self._homes:
            module = home.partition("::")[0]
            self._homes[home] = (
                self._number(Family.CLASS, home) if home != module else NO_FAMILY,
                self._number(Family.MODULE, module) if module else NO_FAMILY,
                self._number(Family.FOLDER, module.rpartition("/")[0]) if module else NO_FAMILY,
            )
        return self._number(Family.FUNCTION, function) if bracket >= 0 else NO_FAMILY, *self._homes[home]

    def _number(self, family: Family, name: str) -> int:
        return self.family_number.setdefault((family, name), len(self.family_number))

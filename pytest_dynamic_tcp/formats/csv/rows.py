"""From a table's rows to runs."""

from __future__ import annotations

import re
from array import array
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...history.run import Run
from ..identity import coarse, name_digests, run_id
from .table import Codes, Column, Mask

# A spreadsheet may save run 12 as 12.0.
_WHOLE_NUMBER = re.compile(r"^(\d+)\.0$")


@dataclass(frozen=True)
class Rows:
    """The rows that have a verdict, whatever the layout."""

    labels: Column[str]
    tests: Column[str]
    verdicts: NDArray[np.uint8]
    seconds: NDArray[np.float64]

    def where(self, rows: Mask | Codes) -> Rows:
        return Rows(
            self.labels.where(rows), self.tests.where(rows), self.verdicts[rows], self.seconds[rows]
        )

    def runs(self) -> list[Run]:
        """A run for each label, in the order in which the labels first appear."""
        names = np.array(self.tests.values, dtype=object)
        digests = name_digests(self.tests.values)
        runs = []
        for label, rows in groups(self.labels):
            codes, verdicts, seconds = (
                self.tests.codes[rows],
                self.verdicts[rows].tobytes(),
                self.seconds[rows],
            )
            identity = run_id(
                _WHOLE_NUMBER.sub(r"\1", label).encode(),
                digests[codes].tobytes(),
                verdicts,
                coarse(seconds),
            )
            runs.append(
                Run(identity, label, names[codes].tolist(), verdicts, array("d", seconds.tobytes()))
            )
        return runs


def groups(column: Column[str]) -> Iterator[tuple[str, Codes]]:
    """Each value with its rows, in the order of first appearance."""
    if len(column.codes):
        column = column.distinct()
        order = np.argsort(column.codes, kind="stable")
        starts = np.searchsorted(
            column.codes[order], np.arange(1, len(column.values), dtype=column.codes.dtype)
        )
        yield from zip(column.values, np.split(order, starts), strict=True)

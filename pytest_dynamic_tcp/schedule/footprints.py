"""The footprints of one run's tests, turned round: from a function to the tests that run it."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..history.footprint_tables import ENTRY_BYTES
from ..history.outlines import ANY_ROUTE, LAST_ROUTE, ROUTE_BITS
from .arrays import Floats, Ints

MOST_POSTINGS = 15_000
"""One likeness looks at no more than this many users of functions, those of the rarest first."""
_MOST_ROUTES = 4
"""That a test is expected to have in one function."""
_TIE_BREAK = 0.01
_CHUNK = 1 << 20
"""Entries at a time, so that no temporary array is as large as the index."""
_ROUTE = np.uint64(LAST_ROUTE)
_HIGH, _LOW = (1, 0) if sys.byteorder == "little" else (0, 1)


class FootprintIndex:
    """One sorted array of (entry, test) pairs, which is built only when it is first needed."""

    def __init__(self, footprints: Sequence[bytes]) -> None:
        self._footprints = footprints

    def tests_with(self, entries: Sequence[int]) -> Ints:
        """Each once, in collected order."""
        low = np.array(entries, dtype=np.uint64)
        high = low.copy()
        high[low & _ROUTE == ANY_ROUTE] |= _ROUTE
        has = np.zeros(len(self._footprints), dtype=bool)
        for start, end in zip(*self._spans(low, high), strict=True):
            has[self._tests[start:end]] = True
        return has.nonzero()[0]

    def only_run_by(self, tests: Ints) -> list[int]:
        """The numbers of the functions that the first of these tests runs, and no test but them."""
        own = np.frombuffer(self._footprints[tests[0]], dtype="<u4").astype(np.uint64)
        starts, ends = self._spans(own & ~_ROUTE, own | _ROUTE)
        rare = (ends - starts <= _MOST_ROUTES * len(tests)).nonzero()[0]
        among = set(tests.tolist())
        alone = [at for at in rare if among.issuperset(self._tests[starts[at] : ends[at]].tolist())]
        return sorted({int(own[at]) >> ROUTE_BITS for at in alone})

    def spread(self, candidates: Ints, count: int) -> list[int]:
        """So many of the candidates, each as unlike those before it as can be.

        Of equally unlike ones, the farthest from them in collected order comes first.
        """
        size = len(self._footprints)
        like_chosen, distance = np.zeros(size), np.full(size, size)
        chosen: list[int] = []
        for _ in range(min(count, len(candidates))):
            merit = distance[candidates] / size * _TIE_BREAK - like_chosen[candidates]
            chosen.append(test := int(candidates[merit.argmax()]))
            like_chosen = np.maximum(like_chosen, self.likeness(test))
            like_chosen[test] = 2
            distance = np.minimum(distance, abs(np.arange(size) - test))
        return chosen

    def likeness(self, test: int) -> Floats:
        """For every test: the squared cosine between its functions and this one's.

        A function weighs log(tests / tests that run it), so what all tests run counts for nothing.
        One whose closures ran too counts once for each, which is near enough.
        """
        size = len(self._footprints)
        own = np.frombuffer(self._footprints[test], dtype="<u4").astype(np.uint64)
        starts, ends = self._spans(own & ~_ROUTE, own | _ROUTE)
        rarest = (ends - starts).argsort(kind="stable")
        rarest = rarest[(ends - starts)[rarest].cumsum() <= MOST_POSTINGS]
        if not len(rarest):
            return np.zeros(size)
        starts, ends = starts[rarest], ends[rarest]
        spans = zip(starts.tolist(), ends.tolist(), strict=True)
        users = np.concatenate([self._tests[start:end] for start, end in spans])
        products = np.bincount(
            users, self._squared_weight(ends - starts).repeat(ends - starts), size
        )
        squares = self._squared_lengths
        likeness: Floats = np.minimum(products**2 / (squares * squares[test]), 1.0)
        return likeness

    @cached_property
    def _pairs(self) -> NDArray[np.uint64]:
        sizes = np.fromiter(map(len, self._footprints), np.intp) // ENTRY_BYTES
        pairs = np.empty(sizes.sum(), dtype=np.uint64)
        halves = pairs.view(np.uint32).reshape(-1, 2)
        halves[:, _HIGH] = np.frombuffer(b"".join(self._footprints), dtype="<u4")
        halves[:, _LOW] = np.arange(len(sizes), dtype=np.uint32).repeat(sizes)
        pairs.sort()
        return pairs

    @cached_property
    def _tests(self) -> NDArray[np.uint32]:
        return self._pairs.view(np.uint32)[_LOW::2]

    @cached_property
    def _squared_lengths(self) -> Floats:
        entries = self._pairs.view(np.uint32)[_HIGH::2]
        chunks = [slice(start, start + _CHUNK) for start in range(0, len(entries), _CHUNK)]
        users = np.zeros((int(entries[-1]) >> ROUTE_BITS) + 1, dtype=np.intp)
        for chunk in chunks:
            users += np.bincount(entries[chunk] >> ROUTE_BITS, minlength=len(users))
        weights = self._squared_weight(users)
        squares = np.full(len(self._footprints), 1e-9)  # So that an empty one is like no other.
        for chunk in chunks:
            functions = entries[chunk] >> ROUTE_BITS
            squares += np.bincount(self._tests[chunk], weights[functions], len(squares))
        return squares

    def _squared_weight(self, users: Ints) -> Floats:
        weights: Floats = np.log(len(self._footprints) / np.maximum(users, 1)) ** 2
        return weights

    def _spans(self, low: NDArray[np.uint64], high: NDArray[np.uint64]) -> tuple[Ints, Ints]:
        """Where the pairs with these ranges of entries start and end."""
        shift, any_test = np.uint64(32), np.uint64(0xFFFFFFFF)
        return self._pairs.searchsorted(low << shift), self._pairs.searchsorted(
            high << shift | any_test, side="right"
        )

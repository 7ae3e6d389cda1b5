"""Which tests write a file, and which others read it. A file is known by a digest of its path."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple


class Handover(NamedTuple):
    """A file that one test writes, and later ones read. Tests are positions in collected order."""

    writer: int
    readers: list[int]


class FileUses(NamedTuple):
    """By key, as last seen."""

    read: dict[str, list[str]]
    written: dict[str, list[str]]

    @classmethod
    def empty(cls) -> FileUses:
        return cls({}, {})

    @classmethod
    def from_note(cls, note: Mapping[str, Any]) -> FileUses:
        try:
            sides = [note[side].items() for side in cls._fields]
            return cls(*({key: list(map(str, files)) for key, files in side} for side in sides))
        except (KeyError, TypeError, AttributeError):
            return cls.empty()

    def add(self, key: str, read: Sequence[str], written: Sequence[str]) -> None:
        self.read[key] = list(read)
        self.written[key] = list(written)

    def updated(self, newer: FileUses) -> FileUses:
        """Without the reading of files that no test writes, which is nearly all reading."""
        written = {key: files for key, files in (self.written | newer.written).items() if files}
        shared = {file for files in written.values() for file in files}
        read = {}
        for key, files in (self.read | newer.read).items():
            if kept := sorted(shared.intersection(files)):
                read[key] = kept
        return FileUses(read, written)

    def handovers(self, keys: Sequence[str]) -> Iterator[Handover]:
        """Each reader goes with the nearest test before it that writes the file."""
        last_writer: dict[str, int] = {}
        readers: dict[tuple[int, str], list[int]] = defaultdict(list)
        for test, key in enumerate(keys if self.read else ()):
            for file in self.read.get(key, ()):
                if file in last_writer:
                    readers[last_writer[file], file].append(test)
            for file in self.written.get(key, ()):
                last_writer[file] = test
        return (Handover(writer, tests) for (writer, _), tests in readers.items())

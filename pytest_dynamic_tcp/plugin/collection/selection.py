"""Collecting, or running, only some of the files."""

from __future__ import annotations

from collections.abc import Generator, Sequence
from pathlib import Path

import pytest

from ...nodeids import file_of
from .keys import keys_of

SKIPPED_FILES = "dynamic_tcp_skipped_files"


class SkippedFiles:
    """For `--tcp-affected`. pytest still collects a file that the command line names."""

    def __init__(self, root: Path, files: Sequence[str]) -> None:
        self._files = {root / file: file for file in files}
        self._skipped: set[Path] = set()

    @pytest.hookimpl(wrapper=True)
    def pytest_ignore_collect(self, collection_path: Path) -> Generator[None, object, object]:
        result = yield
        if result or collection_path not in self._files:
            return result
        self._skipped.add(collection_path)
        return True

    def missed_by(self, session: pytest.Session) -> list[str]:
        """pytest also asks about the neighbours of the files that it is after."""
        folders = {path.parent for path in self._skipped}
        wanted = {each for each in folders if any(map(session.isinitpath, (each, *each.parents)))}
        return [self._files[path] for path in sorted(self._skipped) if path.parent in wanted]


class OnlyFiles:
    """For the guard's repeat of a run that has left tests out."""

    def __init__(self, files: Sequence[str]) -> None:
        self._files = frozenset(files)

    @pytest.hookimpl(trylast=True)
    def pytest_collection_modifyitems(
        self, config: pytest.Config, items: list[pytest.Item]
    ) -> None:
        kept: list[pytest.Item] = []
        others: list[pytest.Item] = []
        for item, key in zip(items, keys_of(items, config.rootpath), strict=True):
            (kept if file_of(key) in self._files else others).append(item)
        if others:
            items[:] = kept
            config.hook.pytest_deselected(items=others)

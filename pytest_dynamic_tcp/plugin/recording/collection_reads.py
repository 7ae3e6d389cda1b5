"""The data files that are read while tests are collected, when no test is being traced."""

from __future__ import annotations

import sys
from collections import defaultdict
from collections.abc import Generator
from contextlib import suppress
from types import FrameType
from typing import Any

import pytest

from ...source.file_access import Access, accesses
from ..unnoticed import HookHolder

NAME = "dynamic_tcp_collection_reads"
_MOST_FILES = 500
"""For one module. Each of them enters the footprint of each of its tests."""


class CollectionReads(HookHolder):
    def __init__(self) -> None:
        self.by_module: dict[str, set[str]] = defaultdict(set)
        """Absolute paths. A file counts for the one being collected, and for the one that is being
        imported just then."""
        self._collecting: list[str] = []
        sys.addaudithook(_audit_hook(self._collecting, self.by_module))

    @pytest.hookimpl(wrapper=True)
    def pytest_make_collect_report(
        self, collector: pytest.Collector
    ) -> Generator[None, pytest.CollectReport, pytest.CollectReport]:
        if isinstance(collector, pytest.Session | pytest.Directory):
            return (yield)
        self._collecting.append(str(collector.path))
        try:
            return (yield)
        finally:
            self._collecting.pop()


def _audit_hook(collecting: list[str], by_module: dict[str, set[str]]) -> Any:
    """It can never be removed, so it must be quick."""

    def hook(event: str, arguments: Any) -> None:
        if not collecting or event != "open":
            return
        with suppress(Exception):
            for path, access in accesses(event, arguments):
                if access is Access.READ and not path.endswith((".py", ".pyc")):
                    for module in collecting[-1], _importing(sys._getframe()):
                        if len(by_module[module]) < _MOST_FILES:
                            by_module[module].add(path)

    return hook


def _importing(frame: FrameType) -> str:
    while frame.f_code.co_name != "<module>" and frame.f_back is not None:
        frame = frame.f_back
    return frame.f_code.co_filename

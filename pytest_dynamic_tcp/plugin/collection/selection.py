"""Running only some of the collected files."""

from __future__ import annotations

from collections.abc import Sequence

import pytest

from ...nodeids import file_of
from ..unnoticed import HookHolder
from .keys import keys_of


class OnlyFiles(HookHolder):
    """For the guard's repeat of a run under a budget, which covers the files that ran."""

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

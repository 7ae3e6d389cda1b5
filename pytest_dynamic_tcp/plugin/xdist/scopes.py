"""What each of xdist's `--dist` modes keeps on one worker."""

from __future__ import annotations

from collections.abc import Sequence

import pytest

from ...nodeids import file_of, group_suffix_of, parent_of
from ...schedule.blocks import Group
from ..collection.collected import CollectedTests
from ..collection.keys import xdist_group
from ..collection.marks import bins


def with_worker_scopes(
    collected: CollectedTests, items: Sequence[pytest.Item], mode: str
) -> CollectedTests:
    def scope(test: int) -> str | None:
        if mode == "loadfile":
            return file_of(collected.keys[test])
        if mode == "loadscope":
            return parent_of(collected.keys[test])
        return _load_group(items[test]) if mode == "loadgroup" else None

    scopes = bins(range(len(items)), scope).values()
    # The pin holds whatever lies between them, so any test may, where the other choice is a larger
    # ordered block.
    groups = [
        Group(tests, False, f"--dist {mode}", pinned=True, room=range(len(items)))
        for tests in scopes
    ]
    return collected._replace(groups=[*collected.groups, *groups])


def _load_group(item: pytest.Item) -> str | None:
    """xdist goes by what follows the last `@` of the node id, and a conftest may put that there."""
    return xdist_group(item) or group_suffix_of(item.nodeid)

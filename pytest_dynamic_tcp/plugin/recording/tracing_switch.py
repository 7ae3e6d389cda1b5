"""Turns tracing on. A run that traces nothing does not even import it."""

from __future__ import annotations

from collections.abc import Sequence

import pytest

from ..notices import Notices
from .tracing import Tracing


def start_tracing(
    config: pytest.Config,
    notices: Notices,
    items: Sequence[pytest.Item],
    *,
    wanted: Sequence[int],
    spared: Sequence[int] = (),
    unlimited: bool,
) -> None:
    """`wanted` and `spared` are positions among the `items`."""
    if not wanted:
        return
    with notices.surviving("no test is traced"):
        tracing = Tracing(
            config,
            notices,
            [items[test] for test in wanted],
            spared=[items[test] for test in spared],
            unlimited=unlimited,
        )
        config.pluginmanager.register(tracing, "dynamic_tcp_tracing")

"""Turns tracing on. A run that traces nothing does not even import it."""

from __future__ import annotations

from collections.abc import Sequence

import pytest

from ..notices import Notices


def start_tracing(
    config: pytest.Config,
    notices: Notices,
    wanted: Sequence[pytest.Item],
    spared: Sequence[pytest.Item] = (),
    *,
    unlimited: bool,
) -> None:
    if wanted:
        with notices.surviving("no test is traced"):
            from .tracing import Tracing

            tracing = Tracing(config, notices, wanted, spared=spared, unlimited=unlimited)
            config.pluginmanager.register(tracing, "dynamic_tcp_tracing")

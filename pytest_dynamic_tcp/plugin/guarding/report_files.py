"""Noting which files a run creates in Allure's folder, so that a rerun can move just those."""

from __future__ import annotations

import os
import sys
from contextlib import suppress
from typing import Any

import pytest

from .. import third_party

_KEY = "dynamic_tcp_report_files"


def watch_report_files(config: pytest.Config) -> list[str]:
    """Return a list that grows by each file that this process or its xdist workers create there."""
    folder = third_party.allure_folder(config)
    if folder is None:
        return []
    watch = _ReportFiles(os.path.join(folder, ""))
    sys.addaudithook(watch.on_audit_event)
    config.pluginmanager.register(watch, _KEY)
    getattr(config, "workeroutput", {})[_KEY] = watch.files
    return watch.files


class _ReportFiles:
    def __init__(self, folder: str) -> None:
        self._folder = folder
        self.files: list[str] = []

    def on_audit_event(self, event: str, arguments: Any) -> None:
        if event == "os.rename":
            self._note(arguments[1])
        elif event == "open" and arguments[2] & os.O_CREAT:
            self._note(arguments[0])

    def _note(self, file: object) -> None:
        with suppress(Exception):  # It would be raised in the user's code.
            path = str(file)
            if path.startswith(self._folder) and not os.path.lexists(path):
                self.files.append(path)

    @pytest.hookimpl(optionalhook=True)
    def pytest_testnodedown(self, node: Any) -> None:
        self.files += getattr(node, "workeroutput", {}).get(_KEY, ())

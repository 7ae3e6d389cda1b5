"""Who tells the world of a run: hooks, and folders of reports.

None of them may hear of a check, and a repeat must replace what they wrote of the first attempt.
Most belong to plugins that we do not know, so they are told by what they look like.
"""

from __future__ import annotations

import dis
import inspect
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from types import CodeType
from typing import Any

import pytest

_HEARING_RESULTS = frozenset(
    {
        "pytest_collectreport",
        "pytest_report_teststatus",
        "pytest_runtest_logfinish",
        "pytest_runtest_logreport",
        "pytest_runtest_logstart",
    }
)
REPORTING_HOOKS = _HEARING_RESULTS | {
    "pytest_assertion_pass",
    "pytest_deselected",
    "pytest_exception_interact",
    "pytest_internalerror",
    "pytest_keyboard_interrupt",
    "pytest_report_collectionfinish",
    "pytest_report_header",
    "pytest_terminal_summary",
    "pytest_warning_recorded",
}
_ENDING = ("pytest_sessionfinish", "pytest_unconfigure")
_NAMES_OF_THE_RESULT = ("exitstatus", "testsfailed", "testscollected", "stats")
_OF_REPORTS = re.compile("report|result|artifact")
"""In the name of an option that may name a folder of reports."""


def leave_out_reporters(hook: str, implementations: Any, _arguments: object) -> None:
    """pluggy shows its monitors the very list that it is about to call."""
    if hook in REPORTING_HOOKS or hook in _ENDING:
        implementations[:] = [each for each in implementations if not _reports(hook, each)]


def _reports(hook: str, implementation: Any) -> bool:
    """The hooks that end a session serve both to publish and to clean up, so they are judged."""
    plugin = implementation.plugin
    home = plugin.__name__ if inspect.ismodule(plugin) else type(plugin).__module__
    if home.startswith(("_pytest.", "pytest_dynamic_tcp.")):
        return False
    if hook in REPORTING_HOOKS:
        return True
    code = getattr(inspect.unwrap(implementation.function), "__code__", None)
    if code is not None and reads_the_result(code):
        return True
    return hook == "pytest_sessionfinish" and _gathers_results(plugin)


def _gathers_results(plugin: object) -> bool:
    if any(hasattr(plugin, hook) for hook in _HEARING_RESULTS):
        return True
    # Many a conftest has this hook only to tell its fixtures how a test has ended.
    sees_reports = hasattr(plugin, "pytest_runtest_makereport")
    return sees_reports and not hasattr(plugin, "pytest_sessionstart")


def reads_the_result(code: CodeType) -> bool:
    """Whether a function looks at the exit code, or at how many tests have failed."""
    for instruction in dis.get_instructions(code):
        operand = instruction.argval
        names = operand if isinstance(operand, tuple) else (operand,)
        is_named = any(isinstance(name, str) and name in _NAMES_OF_THE_RESULT for name in names)
        if is_named and "LOAD" in instruction.opname:
            return True
    return False


def report_folders(config: pytest.Config) -> dict[Path, frozenset[str]]:
    """Folders that may get a new file for each result, with the names that they hold so far."""
    folders = {}
    for name, value in vars(config.option).items():
        if value and isinstance(value, str | Path) and _OF_REPORTS.search(name):
            folder = Path(os.path.normpath(config.invocation_params.dir / value))
            if not config.rootpath.is_relative_to(folder):
                folders[folder] = frozenset(_names_in(folder))
    return folders


def _names_in(folder: Path) -> list[str]:
    try:
        return os.listdir(folder)
    except (OSError, ValueError):
        return []


def remove_first_reports(folders: Mapping[Path, frozenset[str]]) -> None:
    """A report that is one file is simply written again. A folder would hold each test twice."""
    for folder, before in folders.items():
        for name in set(_names_in(folder)) - before:
            with suppress(OSError):
                (folder / name).unlink()

"""Asking git for the change before a run that has no history."""

from __future__ import annotations

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import pytest

from ...impact.base import Bases, Comparison
from ...impact.files import GitError, Survey

if TYPE_CHECKING:
    from ...impact.first_run import DiffOrder


@dataclass(frozen=True)
class FirstRun:
    """The comparison that stands in for a history. It is empty if there is a history, or no git."""

    comparison: Comparison | None = None
    missing: Sequence[str] = ()
    """The default bases that the clone lacks."""
    git_failure: str | None = None

    def order(self, root: Path, keys: Sequence[str]) -> DiffOrder | None:
        """Return the tests that the diff brings forward, or None if there is no diff."""
        if self.comparison is not None and self.comparison.has_changes:
            from ...impact.first_run import order_from_diff

            with suppress(GitError):
                return order_from_diff(root, self.comparison, keys)
        return None


def compare_with_base(root: Path, named: str | None, survey: Survey | None) -> FirstRun:
    """Compare the working tree with its base, if a `survey` of it is given.

    A `named` base is looked up in every run, so that a mistake in it does not show only on the day
    when the history is missing.
    """
    is_in_git = survey is not None and survey.snapshot is not None and survey.snapshot.in_git
    if not (named or is_in_git):
        return FirstRun(git_failure=survey.git_failure if survey else None)
    bases = Bases(root, os.environ)
    try:
        if named and not bases.find(named):
            raise pytest.UsageError(
                f"--tcp-base or dynamic_tcp_base: git finds no commit {named!r} in {root}; "
                "in a shallow clone, fetch it first"
            )
        return FirstRun(
            bases.compare(survey, named) if survey and is_in_git else None, bases.missing
        )
    except GitError as error:
        return FirstRun(git_failure=str(error))

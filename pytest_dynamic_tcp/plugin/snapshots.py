"""Snapshot tools take the snapshot of a test that did not run for one that is no longer used."""

from __future__ import annotations

import re

import pytest

from .settings import Settings

_SNAPSHOTS = r"snapshot|golden|approv|cassette"
_REMOVING = r"update|trim|prune|remove|delete|clean"


def refuse_to_lose_snapshots(config: pytest.Config, settings: Settings) -> None:
    """Goes by the names of the options that are set, so that it holds for tools we do not know."""
    flags = [name for name in ("budget", "replay", "affected") if getattr(settings, name)]
    if not flags:
        return
    for name, value in vars(config.option).items():
        if re.search(_SNAPSHOTS, name) and _removes(name, value):
            raise pytest.UsageError(
                f"--tcp-{flags[0]} may leave tests out, and the option {name} could then delete "
                "their snapshots; update snapshots in a run of all tests"
            )


def _removes(name: str, value: object) -> bool:
    """As `--snapshot-update` does, or `--inline-snapshot=fix,trim`."""
    if isinstance(value, str):
        return any(re.fullmatch(_REMOVING, word) for word in value.split(","))
    return value is True and re.search(_REMOVING, name) is not None


def excuse_unused_snapshots(config: pytest.Config) -> None:
    """For when tests were left out. syrupy would otherwise fail the run for them."""
    options = vars(config.option)
    for name in "warn_unused_snapshots", "disable_unused_snapshots":
        if name in options:
            options[name] = True

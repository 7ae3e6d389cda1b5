"""Reading and validating the options of one run."""

from __future__ import annotations

import argparse
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, NamedTuple

import pytest

from ..guard import DEFAULT_HANG_LIMIT, GuardMode
from ..schedule.strategy import Objective, Scheduler, Static, Strategy
from ..store import DEFAULT_DIR, DEFAULT_KEEP
from ..store.orders import is_order_file
from . import private
from .options import (
    DEFAULT_ANNOUNCED,
    OPTIONS,
    BadLineError,
    Budget,
    Granularity,
    Option,
    TraceMode,
)


class Settings(NamedTuple):
    """The validated value of each option in `OPTIONS`. `docs/reference.md` says what they mean."""

    dir: Path
    seed: int
    scheduler: Scheduler = Scheduler.ADAPTIVE
    static: Static | None = None
    """None stands for the order of the user's hook if that gives scores, and else for `learned`."""
    objective: Objective = Objective.TIME
    k: float | Literal["auto"] | None = None
    history_length: int | Literal["auto"] | None = None
    granularity: Granularity = Granularity.AUTO
    keep_order: tuple[str, ...] = ()
    run_first: tuple[str, ...] = ()
    run_last: tuple[str, ...] = ()
    guard: GuardMode = GuardMode.AUTO
    hang_limit: float = DEFAULT_HANG_LIMIT
    trace: TraceMode = TraceMode.AUTO
    depends: tuple[tuple[str, str], ...] = ()
    announce: int = DEFAULT_ANNOUNCED
    keep: int = DEFAULT_KEEP
    readonly: bool = False
    debug: bool = False
    order_file: Path | None = None
    base: str | None = None
    replay: str | None = None
    budget: Budget | None = None
    affected: bool = False
    runs_all_for: str | None = None
    """The name of another plugin's option that forces every test to run, if there is one.

    That option might delete the snapshots of tests that are left out. This field is not an option.
    """

    @property
    def traces_all(self) -> bool:
        """Whether every test that runs is traced, whatever that costs."""
        return self.affected or self.trace is TraceMode.ALL

    @property
    def ends(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """The globs of the tests that run first, and those of the tests that run last."""
        return self.run_first, self.run_last

    def globs(self) -> Iterator[tuple[str, str]]:
        """Yield the option's name and the glob, for each glob in the settings."""
        for name in "keep_order", "run_first", "run_last":
            yield from ((name, glob) for glob in getattr(self, name))
        yield from (
            ("depends", glob) for rule in self.depends for glob in rule if not glob.startswith("$")
        )

    def strategy(self, *, hooked: bool) -> Strategy:
        """Return the ordering strategy. `hooked` says whether the user's hook gives scores."""
        default = Static.GIVEN if hooked else Static.LEARNED
        static = self.static or default
        budgeted = self.budget is not None
        return Strategy(
            static, self.scheduler, self.objective, self.k, self.history_length, self.seed, budgeted
        )


def read_settings(config: pytest.Config, flags: argparse.Namespace) -> Settings:
    """Read all options from the flags and the ini file. Raises UsageError for an invalid value.

    `flags` is `config.option`, or what is known of that before conftests are loaded. Paths are made
    absolute, and a seed is drawn if none is given.
    """
    read = {option.name: _read(config, flags, option) for option in OPTIONS}
    values = {name: value for name, value in read.items() if value is not None}
    if "replay" in values:  # The replayed order alone decides which tests run.
        values["affected"] = False
    if values.get("affected") and values.get("trace") is TraceMode.OFF:
        raise pytest.UsageError(
            "--tcp-affected must trace tests, so it cannot have --tcp-trace=off"
        )
    values.setdefault("seed", int.from_bytes(os.urandom(4), "big"))
    values["dir"] = config.rootpath / os.path.expanduser(values.get("dir", DEFAULT_DIR))
    if "order_file" in values:
        base = config.invocation_params.dir if flags.dynamic_tcp_order_file else config.rootpath
        values["order_file"] = base / os.path.expanduser(values["order_file"])
        replayed = config.invocation_params.dir / values.get("replay", "")
        if is_order_file(replayed, values["order_file"]):  # A replay must not overwrite its order.
            del values["order_file"]
    return Settings(**values)


def _read(config: pytest.Config, flags: argparse.Namespace, option: Option) -> Any:
    """Return an option's parsed value from its flag or else its ini key, or None if unset."""
    name, raw = option.flag, getattr(flags, option.ini, None)
    if raw is None and option.has_ini:
        name, raw = option.ini, private.ini_value(config, option.ini)
        if raw == "":
            return None
    if raw is None:
        return None
    try:
        if isinstance(raw, list) != option.is_list:
            raise ValueError(raw)
        return option.parse(map(str, raw) if option.is_list else str(raw).strip())
    except ValueError as error:
        if isinstance(error, BadLineError):
            name, raw = f"{name} in {config.inipath}", str(error)
        raise pytest.UsageError(
            f"{name}: {raw!r} is not accepted; it takes {option.accepts}"
        ) from None
